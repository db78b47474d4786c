import { type PlacementRow, rowStates } from "../../api/placement-rows.js";
import type { ClusterChecksReply } from "../../api/routes/status.js";
import { shorten } from "../../collector/result.js";
import { parseServiceId } from "../../integration/origin.js";
import { groupBy } from "../../runtime/group-by.js";
import { columns, compare, count } from "../terminal.js";
import { ago } from "./results.js";

const longestReason = 120;

/** One line for each check, worst first, and then the counts. */
export function formatCheckTable({ summary, placements }: ClusterChecksReply, onlyFailing: boolean): string {
  const { enabled, phase, problems, nowMs } = summary;
  if (!enabled) return "Cluster checks are not enabled.";
  // An empty table would pass for good news.
  if (phase === "starting" || phase === "follower")
    return "No leader is dispatching, so the checks' states are not known.";
  const none = onlyFailing ? "No check that was asked for is failing." : "No check matches.";
  const note = problems === 0 ? "" : `\n${count(problems, "problem")}: see "muster configcheck".`;
  return (placements.length === 0 ? none : table(placements, nowMs)) + note;
}

function table(rows: readonly PlacementRow[], nowMs: number): string {
  const rank = ({ state }: PlacementRow): number => rowStates.indexOf(state);
  const sorted = rows.toSorted((a, b) => rank(a) - rank(b) || compare(a.service, b.service) || compare(a.id, b.id));
  const lines = sorted.map((row) => [
    row.state.toUpperCase(),
    row.check,
    row.name || "-",
    parseServiceId(row.service).path || "-",
    row.runner || "-",
    row.lastResult === null ? "-" : ago(row.lastResult.startedAtMs, nowMs),
    reasonOf(row),
  ]);
  const counts = Array.from(
    groupBy(sorted, ({ state }) => state),
    ([state, { length }]) => `${length.toLocaleString("en-US")} ${state}`,
  );
  const text = columns([["STATE", "CHECK", "NAME", "SERVICE", "RUNNER", "LAST RUN", "WHY"], ...lines]);
  return `${text}\n\n${count(rows.length, "check")}: ${counts.join(", ")}.`;
}

function reasonOf({ state, alert, waiting, message }: PlacementRow): string {
  const reason = shorten(waiting || (state === "ok" ? "" : message), longestReason);
  return alert === "" ? reason : `(${alert}) ${reason}`;
}
