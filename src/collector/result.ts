// Reduces a run's report to its result: one status and one message, which is all that alerting needs.
import { hasValue, lengthOfTags, type RunReport, type RunResult, type Status } from "./report.js";
import { filterSamples, withPlainPoints } from "./samples.js";

/** By status: CRITICAL is the worst, then WARNING, then UNKNOWN, as among Nagios plugins. */
export const severity = [0, 2, 3, 1] as const;
const maxMessageLength = 1000;
const maxWatchedPoints = 1000;
/** The limit on the watched points of one result together, so that the result fits in a poll. */
const maxWatchedCharacters = 1_000_000;

export interface Verdict {
  readonly status: Status;
  readonly message: string;
}

/** The item with the worst status. Of several with that status, it is the first that has a message. */
export function worstOf<Item extends Verdict>(items: readonly Item[]): Item | undefined {
  let worst: Item | undefined;
  for (const item of items) {
    const worse = worst === undefined || severity[item.status] > severity[worst.status];
    if (worse || (item.status === worst?.status && worst.message === "" && item.message !== "")) worst = item;
  }
  return worst;
}

/** The worst service check. A failed run with no bad service check is UNKNOWN. */
export function verdictOf({ serviceChecks, error }: RunReport): Verdict {
  const worst = worstOf(serviceChecks);
  if (worst === undefined || worst.status === 0) {
    return error === undefined ? { status: 0, message: worst?.message ?? "" } : { status: 3, message: error };
  }
  return { status: worst.status, message: worst.message || error || "" };
}

export function resultOf(report: RunReport, slotMs: number, watched: ReadonlySet<string> | undefined): RunResult {
  const { startedAtMs, durationMs, error } = report;
  const { status, message } = verdictOf(report);
  const result = { slotMs, startedAtMs, durationMs, status, message: shorten(message), failed: error !== undefined };
  if (watched === undefined) return result;
  const metrics: NonNullable<RunResult["metrics"]>[number][] = [];
  let characters = 0;
  const samples = report.samples && filterSamples(report.samples, (name) => watched.has(name));
  for (const { name, tags, value } of withPlainPoints({ ...report, samples }).metrics.filter(hasValue)) {
    if (!watched.has(name)) continue;
    characters += name.length + lengthOfTags(tags);
    if (metrics.length === maxWatchedPoints || characters > maxWatchedCharacters) break;
    metrics.push({ name, tags, value });
  }
  return { ...result, metrics };
}

/** Cuts long text, and ends it with an ellipsis. It never splits a surrogate pair. */
export function shorten(text: string, maxLength = maxMessageLength): string {
  if (text.length <= maxLength) return text;
  // Going through a buffer copies the text. A mere slice would keep the whole long string in memory.
  return `${Buffer.from(text.slice(0, maxLength - 1).replace(/[\ud800-\udbff]$/, ""))}…`;
}
