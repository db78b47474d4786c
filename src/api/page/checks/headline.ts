import type { Counts, ListReply } from "../../checks/list.js";
import type { RowState } from "../../placement-rows.js";
import { counted, number } from "../lib/format.js";
import { stateLabels } from "../lib/states.js";
import { dotted } from "../lib/title.js";

const states = Object.keys(stateLabels) as RowState[];

export function totalOf(counts: Counts): number {
  return states.reduce((sum, state) => sum + counts[state], 0);
}

export function failingOf({ critical, warning, unknown }: Counts): number {
  return critical + warning + unknown;
}

/** As in `2 critical · 1 warning`. */
export function describeCounts(counts: Counts): string {
  const words = { ...stateLabels, pending: "with no result" };
  const wordFor = (state: RowState): string => (state === "ok" ? "OK" : words[state].toLowerCase());
  return dotted(...states.map((state) => counts[state] > 0 && `${number(counts[state])} ${wordFor(state)}`));
}

/** The one sentence that someone on call reads first. It is about the checks that the search picks. */
export function headlineOf({ checks: all, matched, silenced }: ListReply): {
  title: string;
  detail: string;
  state: RowState;
} {
  const [total, failing] = [totalOf(matched), failingOf(matched)];
  const idle = matched.overdue + matched.waiting;
  const are = (count: number): string => `${counted(count, "check")} ${count === 1 ? "is" : "are"}`;
  const worst = states.find((state) => state !== "pending" && matched[state] > 0) ?? "pending";
  const detail = dotted(
    total < all && `${number(total)} of ${counted(all, "check")} ${total === 1 ? "matches" : "match"}`,
    describeCounts(matched),
    silenced > 0 && `${number(silenced)} acknowledged or in downtime`,
  );
  if (failing > 0) return { title: `${are(failing)} failing`, detail, state: worst };
  if (idle > 0) return { title: `${are(idle)} not running`, detail, state: worst };
  if (total === 0) return { title: all === 0 ? "No checks yet" : "No matches", detail, state: worst };
  if (matched.ok === total) return { title: `${total > 1 ? "All " : ""}${are(total)} OK`, detail, state: worst };
  return { title: matched.ok === 0 ? "No results yet" : "No check is failing", detail, state: worst };
}
