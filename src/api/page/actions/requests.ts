// The changes that the page can ask for. Each resolves to a toast, which carries the request that undoes it.
import type { Acknowledgement } from "../../../alerting/alert.js";
import type { Downtime } from "../../../alerting/downtimes/downtime.js";
import type { CheckRow } from "../../checks/rows.js";
import type { StatesReply } from "../../routes/alerts.js";
import type { DowntimeRow } from "../../routes/downtimes.js";
import { call, withQuery } from "../lib/api.js";
import { counted } from "../lib/format.js";
import type { Toast } from "../lib/session.js";
import { titleOf } from "../lib/title.js";

export interface DowntimeDetails {
  readonly author: string;
  readonly comment: string;
  /** ISO times. Give `duration` or `end`. */
  readonly start?: string | undefined;
  readonly end?: string;
  readonly duration?: string;
  readonly flexible?: number | undefined;
}

export async function acknowledge(
  check: CheckRow,
  { author, comment, sticky }: Omit<Acknowledgement, "atMs">,
): Promise<Toast> {
  const body = { check: check.identity, author, comment, sticky };
  const { total } = await call<StatesReply>("POST", "alerts/acknowledgement", { body });
  const others = total > 1 ? ` on the ${counted(total, "endpoint")} that failed together` : "";
  return { text: `Acknowledged ${titleOf(check)}${others}.`, undo: () => unacknowledge(check) };
}

export async function unacknowledge(check: CheckRow): Promise<Toast> {
  const { identity, acknowledgement } = check;
  await call("DELETE", withQuery("alerts/acknowledgement", { check: identity }));
  const text = `${titleOf(check)} is no longer acknowledged.`;
  return acknowledgement ? { text, undo: () => acknowledge(check, acknowledgement) } : { text };
}

export async function scheduleDowntime(check: CheckRow, details: DowntimeDetails): Promise<Toast> {
  const { checks } = await call<StatesReply>("POST", "alerts/downtime", {
    body: { check: check.identity, ...details },
  });
  const text = `Scheduled a downtime for ${titleOf(check)}.`;
  const added = checks[0]?.downtimes.at(-1);
  return added ? { text, undo: () => cancelDowntime(check, added) } : { text };
}

export async function cancelDowntime(check: CheckRow, downtime: Downtime): Promise<Toast> {
  const { id, author, comment, startMs, endMs, flexibleMs } = downtime;
  await call("DELETE", withQuery("alerts/downtime", { check: check.identity, id }));
  const [start, end] = [new Date(startMs).toISOString(), new Date(endMs).toISOString()];
  const details = { author, comment, start, end, flexible: flexibleMs && flexibleMs / 1000 };
  return { text: `Ended the downtime of ${titleOf(check)}.`, undo: () => scheduleDowntime(check, details) };
}

export async function scheduleSelectorDowntime(match: string, details: DowntimeDetails): Promise<Toast> {
  const added = await call<DowntimeRow>("POST", "downtimes", { body: { match, ...details } });
  const text = `Scheduled a downtime for ${match}, which now has ${counted(added.checks, "check")}.`;
  return { text, undo: () => cancelSelectorDowntime(added) };
}

export async function cancelSelectorDowntime(downtime: DowntimeRow): Promise<Toast> {
  const { id, match, author, comment, start, end } = downtime;
  await call("DELETE", `downtimes/${encodeURIComponent(id)}`);
  const undo = (): Promise<Toast> => scheduleSelectorDowntime(match, { author, comment, start, end });
  // One that was confined to some namespaces would come back wider, if someone with more rights made it again.
  return { text: `Ended the downtime of ${match}.`, ...(downtime.namespaces === null && { undo }) };
}

export async function runNow(check: CheckRow): Promise<Toast> {
  await call("POST", "alerts/recheck", { body: { check: check.identity } });
  return { text: `Asked ${check.runner} to run ${titleOf(check)} now.` };
}

export async function release(check: CheckRow): Promise<Toast> {
  await call("POST", "quarantine/release", { body: { id: check.id } });
  return { text: `Released ${titleOf(check)} from quarantine.` };
}
