import * as v from "valibot";

const noteVersion = 1;

const noteSchema = v.object({
  version: v.literal(noteVersion),
  epoch: v.pipe(v.number(), v.safeInteger()),
  identity: v.string(),
  /** Tells apart two processes with one identity. Its process holds the host lock of this name. */
  instance: v.string(),
  /** Where that lock can be seen. */
  lockScope: v.optional(v.string()),
  address: v.object({ url: v.string(), fingerprint: v.string() }),
});

/** What a replica writes on the lease about its term. */
export type TermNote = Omit<v.InferOutput<typeof noteSchema>, "version">;

export function storedNote(note: TermNote): v.InferOutput<typeof noteSchema> {
  return { version: noteVersion, ...note };
}

/** Undefined when the note is missing or damaged, or comes from a newer Muster. */
export function readNote(stored: unknown): TermNote | undefined {
  return v.is(noteSchema, stored) ? stored : undefined;
}

/** A lease as it was read or written. A store adds what it needs for the next compare-and-swap. */
export interface Lease {
  /** Empty when the lease is free. */
  readonly holder: string;
  /** How long the holder asked the others to wait, or 0 if it did not say. */
  readonly durationMs: number;
  readonly wasEverHeld: boolean;
  /** The note on the last term of a Muster replica. Another holder may leave it in place: see `holderNote`. */
  readonly lastNote: TermNote | undefined;
  /** Changes with each renewal. */
  readonly renewal: string;
}

/** Undefined when the lease is free, or its holder is not a Muster replica whose note this one can read. */
export function holderNote(lease: Lease | undefined): TermNote | undefined {
  return lease?.lastNote?.identity === lease?.holder ? lease?.lastNote : undefined;
}

export interface LeaseCall {
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
}

/** What a replica writes to take or renew a lease. */
export interface Claim {
  readonly note: TermNote;
  readonly leaseMs: number;
  readonly wallMs: number;
}

/** Where a lease is kept: in Kubernetes or in etcd. Each error names its fix. */
export interface LeaseStore<Stored extends Lease = Lease> {
  /** Such as `the Lease muster/leader`, for messages. */
  readonly description: string;
  /** The source under which the election's problems are shown. */
  readonly source: string;
  /** What a failure of the store means. */
  readonly failureEffect: string;
  /** The problem to show while another program holds the lease. */
  describeStranger(holder: string): string;
  read(call: LeaseCall): Promise<Stored | undefined>;
  /** Replaces `before`, or creates the lease. Undefined when another writer came first. */
  hold(before: Stored | undefined, claim: Claim, call: LeaseCall): Promise<Stored | undefined>;
  /** False when another writer came first. */
  release(before: Stored, wallMs: number, call: LeaseCall): Promise<boolean>;
  /** Reports changes until the abort, and a deletion as undefined. It may miss some, and never rejects. */
  watch(onChange: (lease: Lease | undefined) => void, signal: AbortSignal): Promise<void>;
  /** How long the server asked callers to wait after this failure. */
  retryAfterMs?(error: unknown): number;
  close(): void;
}
