/**
 * The result of a lookup. If it has both fields, the value is an earlier one that could not be refreshed. `error` is a
 * clause that follows "cannot be resolved:", and says how to fix it.
 */
export type Outcome =
  { readonly value: string; readonly error?: string } | { readonly value?: never; readonly error: string };

export interface SecretRequest {
  readonly handle: string;
  /** The digests of a few checks that use it. */
  readonly digests: readonly string[];
  /** This source failed on it last time, so it is likely to spoil a batch. */
  readonly failedBefore: boolean;
  /** A check that uses it has just failed, so a cached value will not do. */
  readonly fresh: boolean;
  /** Only the first call counts. */
  settle(outcome: Outcome): void;
}

/** One place where secrets live. */
export interface SecretSource {
  /** How often its values are read again. 0 is never. */
  readonly refreshMs: number;
  accepts(handle: string): boolean;
  /** Settles each request as soon as it can, so that a slow one holds up no other. A rejection fails the rest. */
  lookup(requests: readonly SecretRequest[], signal: AbortSignal): Promise<void>;
}

export function inBatches<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

export function withoutTrailingBreaks(value: string): string {
  let end = value.length;
  while (value[end - 1] === "\n" || value[end - 1] === "\r") end--;
  return value.slice(0, end);
}
