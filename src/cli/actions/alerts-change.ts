import type { StatesReply } from "../../api/routes/alerts.js";
import type { CommandAction, Invocation } from "../command.js";
import { count } from "../terminal.js";
import { describeDowntime, labelOf } from "./alerts.js";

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
  const { start, end, flexible } = invocation.flags;
  const fields = { ...signature(invocation), duration: invocation.args[1], start, end, flexible };
  return change(invocation, "POST", "downtime", fields, (who, { checks }) => {
    const downtime = checks[0]?.downtimes.at(-1);
    return `Scheduled downtime for ${who}${downtime === undefined ? "" : `: ${describeDowntime(downtime)}`}.`;
  });
};

export const cancelDowntime: CommandAction = (invocation) =>
  change(invocation, "DELETE", "downtime", { id: invocation.args[1] }, (who) => `Cancelled downtime for ${who}.`);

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
