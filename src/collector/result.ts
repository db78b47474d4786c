import { lengthOfTags, type RunReport, type RunResult, type Status } from "./report.js";

/** By status: CRITICAL is the worst, then WARNING, then UNKNOWN, as among Nagios plugins. */
const severity = [0, 2, 3, 1] as const;
const longestMessage = 1000;
const mostWatchedPoints = 1000;
/** Of those points together. A result must fit in a poll. */
const mostWatchedCharacters = 1_000_000;

export interface Verdict {
  readonly status: Status;
  readonly message: string;
}

/** Among equals, the first that has a message. */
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
  for (const { name, tags, value } of report.metrics) {
    if (!watched.has(name)) continue;
    characters += name.length + lengthOfTags(tags);
    if (metrics.length === mostWatchedPoints || characters > mostWatchedCharacters) break;
    metrics.push({ name, tags, value });
  }
  return { ...result, metrics };
}

/** Never splits a surrogate pair. */
export function shorten(text: string, longest = longestMessage): string {
  if (text.length <= longest) return text;
  // The copy lets go of the long text, which a slice would keep alive.
  return `${Buffer.from(text.slice(0, longest - 1).replace(/[\ud800-\udbff]$/, ""))}…`;
}
