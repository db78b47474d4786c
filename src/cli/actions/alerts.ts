import type { CheckState } from "../../alerting/describe.js";
import type { Downtime } from "../../alerting/downtimes/downtime.js";
import type { AlertsReply } from "../../api/routes/alerts.js";
import type { DowntimeRow } from "../../api/routes/downtimes.js";
import { shorten } from "../../collector/result.js";
import { formatDuration } from "../../runtime/duration.js";
import type { CommandAction } from "../command.js";
import { columns, count } from "../terminal.js";

export const alerts: CommandAction = async ({ args: [check], flags, admin, print }) => {
  const query = check === undefined ? "" : `?${new URLSearchParams({ check })}`;
  const reply = await admin<AlertsReply>("GET", `/muster/v1/alerts${query}`);
  const [only] = reply.checks;
  if (flags.json) print(JSON.stringify(reply, null, 2));
  else if (check !== undefined && only !== undefined && reply.total === 1) print(details(only));
  else print([table(reply), ...(check === undefined ? setup(reply) : [])].join("\n\n"));
};

export function labelOf({ name, service }: Pick<CheckState, "name" | "service">): string {
  return oneLine(service === "" ? name : `${service}/${name}`);
}

export function describeDowntime({
  id,
  startMs,
  endMs,
  flexibleMs,
  match,
}: Omit<Downtime, "author" | "comment">): string {
  const length = flexibleMs === undefined ? "" : `${formatDuration(flexibleMs)} from the first problem, `;
  return `${length}${instant(startMs)} to ${instant(endMs)} (id ${id}${match === undefined ? "" : `, for ${match}`})`;
}

function table({ checks, total }: AlertsReply): string {
  if (total === 0) return "No check has a problem.";
  const rows = checks.map((check) => {
    return [check.state, labelOf(check), age(check.sinceMs), oneLine(check.notes), shorten(oneLine(check.output), 100)];
  });
  const rest = total > checks.length ? `\nand ${count(total - checks.length, "check")} more` : "";
  return columns([["STATE", "CHECK", "FOR", "NOTES", "OUTPUT"], ...rows]) + rest;
}

function downtimeTable(downtimes: readonly DowntimeRow[]): string {
  const rows = downtimes.map(({ id, match, namespaces, start, end, checks, author, comment }) => {
    const times = [start, end].map((time) => instant(Date.parse(time)));
    return [id, match + confinementOf(namespaces), ...times, String(checks), author, shorten(comment, 60)].map(oneLine);
  });
  return rows.length === 0 ? "" : columns([["DOWNTIME", "MATCH", "START", "END", "CHECKS", "BY", "WHY"], ...rows]);
}

export function confinementOf(namespaces: DowntimeRow["namespaces"]): string {
  return namespaces === null ? "" : ` in ${shorten(namespaces.join(", "), 60)}`;
}

function setup({ downtimes = [], reactions, problems }: AlertsReply): string[] {
  const rows = reactions.map(({ name, type, done, failed, skipped, backlog }) =>
    [name, type, done, failed, skipped, backlog].map(String),
  );
  return [
    downtimeTable(downtimes),
    rows.length === 0
      ? "No reactions are set, so nobody is told of a problem. See the `reactions` setting."
      : columns([["REACTION", "TYPE", "DONE", "FAILED", "SKIPPED", "WAITING"], ...rows]),
    problems.map(({ severity, source, message }) => oneLine(`${severity}: ${source}: ${message}`)).join("\n"),
  ].filter((section) => section !== "");
}

function details(check: CheckState): string {
  const { state, type, attempt, maxAttempts, sinceMs, acknowledgement: ack } = check;
  const depth = state === "PENDING" ? "" : ` (${type}, attempt ${attempt} of ${maxAttempts})`;
  const rows = [
    ["Check", `${labelOf(check)} (${check.id})`],
    ["State", state + depth + (sinceMs === null ? "" : ` for ${age(sinceMs)}`)],
    ["Output", check.output],
    ["Problem", check.problemId ?? ""],
    ["Notes", check.notes],
    ["Change", check.percentChange === 0 ? "" : `${check.percentChange}% over the last 21 results`],
    ["Acknowledged", ack === null ? "" : `${instant(ack.atMs)}${ack.sticky ? " until OK" : ""}${signed(ack)}`],
    ...check.downtimes.map((downtime) => ["Downtime", describeDowntime(downtime) + signed(downtime)]),
    ...check.reactions.map(({ name, pending, last }) => {
      const ended = last && `${last.type} ${last.result} ${age(last.atMs)} ago${last.detail && ` (${last.detail})`}`;
      const parts = [ended, pending > 0 && `${count(pending, "notice")} waiting`].filter(Boolean);
      return ["Reaction", `${name}: ${parts.join(", ") || "nothing waiting"}`];
    }),
  ];
  return columns(rows.filter(([, value]) => value !== "").map((row) => row.map(oneLine)));
}

function oneLine(text: string): string {
  return text.replace(/\s+/g, " ");
}

function age(sinceMs: number | null): string {
  return sinceMs === null ? "-" : formatDuration(Math.round((Date.now() - sinceMs) / 1000) * 1000);
}

export function signed({ author, comment }: Pick<Downtime, "author" | "comment">): string {
  return (author && ` by ${author}`) + (comment && `: ${comment}`);
}

export function instant(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+Z$/, "Z");
}
