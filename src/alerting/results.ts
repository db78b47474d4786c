// Applies one result to an alert: thresholds first, then the count of attempts, then the rules of state.ts.

import type { RunResult, Status } from "../collector/report.js";
import { severity, shorten } from "../collector/result.js";
import { type Check, intervalMs, isPassive } from "../integration/check.js";
import { scrubText } from "../integration/scrub.js";
import { type Alert, newId } from "./alert.js";
import type { ProblemRef } from "./notices/channel.js";
import { type Rules, rulesOf } from "./rules.js";
import { historyLength, nextState, type Weight } from "./state.js";
import { ThresholdWindows } from "./windows.js";

/** A run's status after its thresholds have been applied. */
export interface Reading {
  readonly status: Status;
  readonly output: string;
  /** It comes from a threshold. */
  readonly breached?: boolean;
  /** The runners that saw it. Undefined leaves the problem's as they are. */
  readonly from?: ProblemRef["from"];
}

export type SitedResult = RunResult & Pick<Reading, "from">;

const maxOutputLength = 1000;
/**
 * A result that is older than the latest by more than this is no repeat: it comes from a runner with a different clock.
 */
const repeatWindowMs = 60_000;

/** Runners send their results again to a new leader, whose stored alert may already include them. */
export function isRepeat(alert: Alert, { startedAtMs }: RunResult): boolean {
  return startedAtMs <= alert.startedMs && startedAtMs > alert.startedMs - repeatWindowMs;
}

/** Joins a run's own status with its thresholds. Undefined when it is too early to say. */
export function readingOf(
  alert: Alert,
  { thresholds }: Rules,
  { status, message, metrics = [], from }: Pick<SitedResult, "status" | "message" | "metrics" | "from">,
  nowMs: number,
): Reading | undefined {
  if (thresholds.length === 0) {
    alert.windows = undefined;
    return { status, output: message, from };
  }
  alert.windows ??= new ThresholdWindows();
  const verdict = alert.windows.judge(thresholds, metrics, nowMs);
  if (severity[verdict.status] > severity[status]) return { ...breachOf(verdict), from };
  if (status !== 0) return { status, output: message, from };
  if (verdict.missing !== undefined) {
    // A rate has no value on a runner's first run.
    if (verdict.missing.runs === 1) return undefined;
    const { metric } = verdict.missing;
    return { status: 3, output: `The check submits no ${metric}. Mend the name or the tags in metric_thresholds.` };
  }
  return alert.inheritedBreach && verdict.partial ? undefined : { status, output: message };
}

export function breachOf({ status, breaches }: ReturnType<ThresholdWindows["judge"]>): Reading {
  return { status, output: breaches.slice(0, 10).join("; "), breached: true };
}

/** Whether a failed result counts as an attempt. */
export function weightOf(alert: Alert, check: Check, masterFailed: boolean, nowMs: number): Weight {
  // A passive result always counts, since it may not come again after its master has recovered.
  if (isPassive(check)) return "attempt";
  if (masterFailed && !alert.isPaged) return "excused";
  // The check goes on at its own interval. With a longer retry interval, the run nearest to each retry counts.
  const { retryMs = 0 } = rulesOf(check);
  const everyMs = intervalMs(check);
  return retryMs > everyMs && nowMs < alert.attemptMs + retryMs - everyMs / 2 ? "early" : "attempt";
}

/** Applies one reading. Returns true if a new leader would need to know of the change, so that it must be stored. */
export function applyReading(alert: Alert, rules: Rules, reading: Reading, weight: Weight, nowMs: number): boolean {
  const before = alert.state;
  const after = nextState(before, reading.status, nowMs, rules, weight);
  alert.state = after;
  alert.output = shorten(scrubText(reading.output), maxOutputLength);
  alert.breached = reading.breached ?? false;
  alert.inheritedBreach &&= alert.breached;
  if (weight !== "early" || before.status === 0) alert.attemptMs = nowMs;

  // If a reaction has not been told of the recovery yet, the new failure continues the old problem under its id.
  if (after.status !== 0 && before.status === 0 && !alert.isPaged) alert.problem = { id: newId(), sinceMs: nowMs };
  const isNews = after.status !== 0 && (after.status !== before.status || after.hard !== before.hard);
  if (isNews && alert.problem && reading.from) alert.problem = { ...alert.problem, from: reading.from };
  if (after.status !== before.status && (after.status === 0 || !alert.acknowledgement?.sticky)) {
    alert.acknowledgement = undefined;
  }

  // When only the flap history has moved, every fifth step is stored, which keeps writes down during a storm.
  const aged = after.history !== before.history && (after.streak % 5 === 0 || /^(.)\1*$/.test(after.history));
  const changed = (["status", "hard", "attempt", "flapping"] as const).some((key) => after[key] !== before[key]);
  return changed || aged || after.streak === historyLength;
}
