/** One stretch of leadership. */
export interface Term {
  /** A safe integer, greater than that of every earlier term of any replica. */
  readonly epoch: number;
  /** True when no replica has ever led, so no runner can hold anything. */
  readonly first: boolean;
  /** False once the lease may have run out, even if `signal` has not fired yet (after a freeze, say). */
  isCurrent(): boolean;
  /** Aborts when the term ends. */
  readonly signal: AbortSignal;
}

/** Where a leader serves, and the SHA-256 fingerprint of its certificate. */
export interface LeaderAddress {
  readonly url: string;
  readonly fingerprint: string;
}

export interface KnownLeader {
  readonly identity: string;
  readonly address: LeaderAddress | undefined;
}

export interface Election {
  /** Calls `lead` for each term won, and awaits it before it gives the lease up or campaigns again. */
  run(lead: (term: Term) => Promise<void>, signal: AbortSignal): Promise<void>;
  /** The replica that leads, as far as this one knows. */
  leader(): KnownLeader | undefined;
}

/** Epochs follow the wall clock, so that they go on rising when the record of the last one has been deleted. */
export function nextEpoch(last: number, wallMs: number): number {
  return Math.max(last + 1, Math.floor(wallMs));
}
