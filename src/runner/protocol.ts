import type { RunResult, Status } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { mapStrings, type Value } from "../integration/value.js";

// What Muster runners and the leader say to each other. docs/architecture.md has the order. Any message may be
// lost, repeated or late, so each is numbered and each is sent until the other side shows that it arrived.
// poll-schema.ts has the runner's polls.

export const pollPath = "/muster/v1/runners/:id/poll";

export type PartitionPolicy = "keep_running" | "stop";

/** How long a closed connection may stay closed, and how long a runner asks before it trusts its own plan. */
export const graceMs = 2000;

/** How often each runner polls: every second, and less often in a fleet of more than 500. */
export function beatMsOf(runners: number): number {
  return Math.max(1000, 2 * runners);
}

/** The longest that the leader holds a poll. */
export function holdMs(leaseMs: number): number {
  return leaseMs / 3;
}

/** A `RunResult` as a row, since a leader reads thousands a second. */
export type ResultRow = readonly [
  digest: string,
  slotMs: number,
  startedAtMs: number,
  durationMs: number,
  status: Status,
  message: string,
  failed: boolean,
  metrics?: RunResult["metrics"],
];

/** A check that a runner has, or had last. `reported` is its last result that a leader acknowledged. */
export type Holding = readonly [
  digest: string,
  identityHash: string,
  lastSlotMs: number | null,
  reported: ResultRow | null,
];

/** The prefix of the digest in a result of a check that the runner found itself, in its own files or on its node's pods. */
export const localMark = "@";

export interface Start {
  readonly check: Check;
  readonly lastSlotMs?: number | undefined;
  /** Earlier versions that the same batch stops. The check goes on from their last slot. */
  readonly follows?: readonly string[] | undefined;
}

/** Stops come first. The leader sends no other batch until this one is done. */
export interface Batch {
  readonly number: number;
  readonly stop: readonly string[];
  /** Those of `stop` that no runner will take up. */
  readonly removed?: readonly string[] | undefined;
  /** Those of `stop` whose new version stays on this runner. */
  readonly edited?: readonly string[] | undefined;
  readonly start: readonly Start[];
  readonly runNow: readonly string[];
  readonly trials: readonly {
    readonly id: number;
    readonly check: Check;
    /** The check runs as if it were placed here, and its report holds only its worst service check and these metrics. */
    readonly verdictOnly?: { readonly metrics: readonly string[] } | undefined;
  }[];
}

export interface Terms {
  readonly policy: PartitionPolicy;
  readonly leaseMs: number;
  /** Added to every check. */
  readonly tags: readonly string[];
  /** The checks that tenants may run in Python. `*` stands for all. */
  readonly tenantPythonChecks?: readonly string[] | undefined;
}

export interface Orders {
  readonly kind: "orders";
  readonly epoch: number;
  readonly link: string;
  /** The newest poll that arrived. The runner's lease counts from when it sent that one. */
  readonly heard: number;
  /** How many of the session's results arrived. */
  readonly results: number;
  /** When to poll again, if this poll is still held. */
  readonly beatMs: number;
  /** In the answer to a hello. */
  readonly terms?: Terms | undefined;
  readonly batch?: Batch | undefined;
}

export type Answer =
  | Orders
  /** The leader does not know this link, and asks for a hello. */
  | { readonly kind: "introduce"; readonly epoch: number }
  | { readonly kind: "refused"; readonly epoch: number; readonly reason: string }
  | { readonly kind: "goodbye"; readonly epoch: number; readonly results: number };

export function rowOf(digest: string, result: RunResult): ResultRow {
  const { slotMs, startedAtMs, durationMs, status, message, failed, metrics } = result;
  const row = [digest, slotMs, startedAtMs, Math.round(durationMs * 100) / 100, status, message, failed] as const;
  // JSON cannot hold NaN or an infinity.
  return metrics === undefined ? row : [...row, metrics.filter(({ value }) => Number.isFinite(value))];
}

export function resultOf([, slotMs, startedAtMs, durationMs, status, message, failed, metrics]: ResultRow): RunResult {
  const result = { slotMs, startedAtMs, durationMs, status, message, failed };
  return metrics === undefined ? result : { ...result, metrics };
}

/** JSON that `fromWire` reads back exactly. Data with a big integer is wrapped, and each string gets a type letter. */
export function toWire(data: unknown): string {
  try {
    return JSON.stringify(data);
  } catch {
    const typed = JSON.stringify(data, (_key, value: unknown) =>
      typeof value === "string" ? `s${value}` : typeof value === "bigint" ? `i${value}` : value,
    );
    return `{"typed":${typed}}`;
  }
}

export function fromWire(text: string): unknown {
  const data: unknown = JSON.parse(text);
  if (!text.startsWith('{"typed":')) return data;
  const { typed } = data as { typed: Value };
  return mapStrings(typed, (word) => (word.startsWith("i") ? BigInt(word.slice(1)) : word.slice(1)));
}
