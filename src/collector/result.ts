import type { RunReport, RunResult, ServiceCheckPoint, Status } from "./report.js";

/** By status: CRITICAL is the worst, then WARNING, then UNKNOWN, as among Nagios plugins. */
const severity = [0, 2, 3, 1] as const;
const longestMessage = 1000;
const mostWatchedPoints = 1000;

/** The worst service check. A failed run with no bad service check is UNKNOWN. */
export function verdictOf({ serviceChecks, error }: RunReport): { readonly status: Status; readonly message: string } {
  let worst: ServiceCheckPoint | undefined;
  for (const point of serviceChecks) {
    const worse = worst === undefined || severity[point.status] > severity[worst.status];
    if (worse || (point.status === worst?.status && worst.message === "")) worst = point;
  }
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
  const points = report.metrics.filter(({ name }) => watched.has(name)).slice(0, mostWatchedPoints);
  return { ...result, metrics: points.map(({ name, tags, value }) => ({ name, tags, value })) };
}

export function shorten(text: string, longest = longestMessage): string {
  if (text.length <= longest) return text;
  // The copy lets go of the long text, which a slice would keep alive.
  return `${Buffer.from(text.slice(0, longest - 1).replace(/[\ud800-\udbff]$/, ""))}…`;
}
