import type { StatesReply } from "../../api/routes/alerts.js";
import type { DowntimeRow, DowntimesReply } from "../../api/routes/downtimes.js";
import { UserError } from "../../runtime/errors.js";
import type { CommandAction, Invocation } from "../command.js";
import { count } from "../terminal.js";
import { confinementOf, describeDowntime, labelOf } from "./alerts.js";

const downtimesPath = "/muster/v1/downtimes";

export const recheck: CommandAction = (invocation) =>
  change(invocation, "POST", "recheck", {}, (who) => `Asked for a run of ${who}.`);

export const setState: CommandAction = (invocation) => {
  const fields = { state: invocation.args[1], output: invocation.flags.output };
  return change(invocation, "POST", "state", fields, (who) => `Set the state of ${who}, until the next result.`);
};

export const acknowledge: CommandAction = (invocation) => {
  const fields = { ...signature(invocation), sticky: invocation.flags.sticky };
  return change(invocation, "POST", "acknowledgement", fields, (who) => `Acknowledged the problem of ${who}.`);
};

export const unacknowledge: CommandAction = (invocation) =>
  change(invocation, "DELETE", "acknowledgement", {}, (who) => `Took back the acknowledgement of ${who}.`);

export const scheduleDowntime: CommandAction = (invocation) => {
  const { start, end, flexible, match } = invocation.flags;
  if (match !== undefined) return scheduleBySelector(invocation);
  if (invocation.args[0] === undefined) throw new UserError("Name a check, or give --match with a selector.");
  const fields = { ...signature(invocation), duration: invocation.args[1], start, end, flexible };
  return change(invocation, "POST", "downtime", fields, (who, { checks }) => {
    const downtime = checks[0]?.downtimes.at(-1);
    return `Scheduled downtime for ${who}${downtime === undefined ? "" : `: ${describeDowntime(downtime)}`}.`;
  });
};

export const cancelDowntime: CommandAction = async (invocation) => {
  const { args, flags, admin, print } = invocation;
  const [target = "", id] = args;
  // A check may have a name that looks like an id, so the list decides which is meant.
  const mayBeId = id === undefined && /^[\da-f]{12}$/.test(target);
  const listed = mayBeId ? (await admin<DowntimesReply>("GET", downtimesPath)).downtimes : [];
  if (!listed.some((downtime) => downtime.id === target)) {
    return change(invocation, "DELETE", "downtime", { id }, (who) => `Cancelled downtime for ${who}.`);
  }
  const row = await admin<DowntimeRow>("DELETE", `${downtimesPath}/${target}`);
  print(flags.json ? JSON.stringify(row, null, 2) : `Cancelled downtime for ${row.match}.`);
};

async function scheduleBySelector(invocation: Invocation): Promise<undefined> {
  const { args, flags, admin, print } = invocation;
  const { match, start, end, flexible } = flags;
  if (args[1] !== undefined) throw new UserError("Give either a check or --match, and then the duration.");
  if (flexible !== undefined) throw new UserError("A downtime by selector cannot be flexible. Remove --flexible.");
  const fields = { ...signature(invocation), match, duration: args[0], start, end };
  const row = await admin<DowntimeRow>("POST", downtimesPath, fields);
  const times = describeDowntime({ id: row.id, startMs: Date.parse(row.start), endMs: Date.parse(row.end) });
  const covered = `It covers ${count(row.checks, "check")} now, and any that match later.`;
  const confirmation = `Scheduled downtime for ${row.match}${confinementOf(row.namespaces)}: ${times}. ${covered}`;
  print(flags.json ? JSON.stringify(row, null, 2) : confirmation);
}

function signature({ flags }: Invocation): object {
  return { author: flags.author ?? process.env.USER ?? process.env.LOGNAME, comment: flags.comment };
}

async function change(
  { args, flags, admin, print }: Invocation,
  method: "POST" | "DELETE",
  route: string,
  fields: object,
  confirm: (who: string, reply: StatesReply) => string,
): Promise<undefined> {
  const request = { check: args[0], all: flags.all, ...fields };
  const query = new URLSearchParams();
  for (const [key, value] of Object.entries(request)) if (value !== undefined) query.set(key, String(value));
  const path = `/muster/v1/alerts/${route}${method === "DELETE" ? `?${query}` : ""}`;
  const reply = await admin<StatesReply>(method, path, method === "POST" ? request : undefined);
  const [first] = reply.checks;
  const who = first !== undefined && reply.total === 1 ? labelOf(first) : count(reply.total, "check");
  print(flags.json ? JSON.stringify(reply, null, 2) : confirm(who, reply));
}
