import type { RunResult, Status } from "../collector/report.js";
import { shorten } from "../collector/result.js";
import { type Check, intervalMs, isPassive } from "../integration/check.js";
import { scrubUrls } from "../integration/scrub.js";
import { type Entry, newId } from "./entry.js";
import { type Rules, rulesOf } from "./rules.js";
import { historyLength, nextState, type Weight } from "./state.js";
import { Windows } from "./windows.js";

/** A result as the state rules take it. */
export interface Reading {
  readonly status: Status;
  readonly output: string;
  /** It comes from a threshold. */
  readonly breached?: boolean;
}

const maxOutputLength = 1000;
/** A run that started this much before the latest is no repeat: its runner's clock differs. */
const repeatWindowMs = 60_000;
/** From OK through UNKNOWN and WARNING to CRITICAL. */
const severity = [0, 2, 3, 1] as const;

/** Runners resend results to a new leader, which may have inherited their effect. */
export function isRepeat(entry: Entry, { startedAtMs }: RunResult): boolean {
  return startedAtMs <= entry.startedMs && startedAtMs > entry.startedMs - repeatWindowMs;
}

/** Joins a run's own status with its thresholds. Undefined when it is too early to say. */
export function readingOf(
  entry: Entry,
  { thresholds }: Rules,
  { status, message, metrics = [] }: Pick<RunResult, "status" | "message" | "metrics">,
  nowMs: number,
): Reading | undefined {
  if (thresholds.length === 0) {
    entry.windows = undefined;
    return { status, output: message };
  }
  entry.windows ??= new Windows();
  const verdict = entry.windows.judge(thresholds, metrics, nowMs);
  if (severity[verdict.status] > severity[status]) {
    return { status: verdict.status, output: verdict.breaches.slice(0, 10).join("; "), breached: true };
  }
  if (status !== 0) return { status, output: message };
  if (verdict.missing !== undefined) {
    // A rate has no value on a runner's first run.
    if (verdict.missing.runs === 1) return undefined;
    const { metric } = verdict.missing;
    return { status: 3, output: `The check submits no ${metric}. Mend the name or the tags in metric_thresholds.` };
  }
  return entry.inheritedBreach && verdict.partial ? undefined : { status, output: message };
}

/** What a runner's failed result counts for. */
export function weightOf(entry: Entry, check: Check, masterFailed: boolean, nowMs: number): Weight {
  // A passive check would not come again to be counted afresh.
  if (isPassive(check)) return "attempt";
  if (masterFailed && !entry.isPaged) return "excused";
  // The check goes on at its own interval. With a longer retry interval, the run nearest to each retry counts.
  const { retryMs = 0 } = rulesOf(check);
  const everyMs = intervalMs(check);
  return retryMs > everyMs && nowMs < entry.attemptMs + retryMs - everyMs / 2 ? "early" : "attempt";
}

/** Moves the entry on by one result. True when a new leader would need to know. */
export function applyReading(entry: Entry, rules: Rules, reading: Reading, weight: Weight, nowMs: number): boolean {
  const before = entry.state;
  const after = nextState(before, reading.status, nowMs, rules, weight);
  entry.state = after;
  entry.output = shorten(scrubUrls(reading.output), maxOutputLength);
  entry.breached = reading.breached ?? false;
  entry.inheritedBreach &&= entry.breached;
  if (weight !== "early" || before.status === 0) entry.attemptMs = nowMs;

  // A reaction that has not heard of the recovery sees one problem that goes on.
  if (after.status !== 0 && before.status === 0 && !entry.isPaged) entry.problem = { id: newId(), sinceMs: nowMs };
  if (after.status !== before.status && (after.status === 0 || !entry.acknowledgement?.sticky)) {
    entry.acknowledgement = undefined;
  }

  // While the history only ages, every fifth step is enough: this keeps the writes of a storm down.
  const aged = after.history !== before.history && (after.streak % 5 === 0 || /^(.)\1*$/.test(after.history));
  const changed = (["status", "hard", "attempt", "flapping"] as const).some((key) => after[key] !== before[key]);
  return changed || aged || after.streak === historyLength;
}
