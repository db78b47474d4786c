import type { PlacementRow } from "../../api/placement-rows.js";
import { statusNames } from "../../collector/report.js";
import { formatDuration } from "../../runtime/duration.js";

export function ago(thenMs: number, nowMs: number): string {
  return `${formatDuration(Math.max(1000, nowMs - thenMs))} ago`;
}

/** `CRITICAL (soft 2/3), 4s ago, in 12 ms: connection refused`. */
export function formatResult(row: PlacementRow, nowMs: number, onStockAgent = false): string {
  const { state, alert, message, lastResult } = row;
  const said = message === "" ? "" : `: ${message}`;
  const remarks = [state === "overdue" ? "overdue" : "", alert].filter((remark) => remark !== "").join(", ");
  const suffix = remarks === "" ? "" : ` (${remarks})`;
  const known = statusNames.find((name) => name === state.toUpperCase());
  const noResult = onStockAgent ? "not reported by a Datadog Agent" : "none yet";
  if (lastResult === null) return (known ?? noResult) + suffix + said;
  const { status, startedAtMs, durationMs } = lastResult;
  return `${known ?? statusNames[status]}${suffix}, ${ago(startedAtMs, nowMs)}, in ${Math.round(durationMs)} ms${said}`;
}
