import type { Incident, IncidentsReply, UptimeReply } from "../../alerting/history/types.js";
import type { AdminCall, CommandAction } from "../command.js";
import { formatIncident, formatIncidents, formatUptime } from "../format/history.js";

const problemId = /^[0-9a-f]{12}$/;
const defaultLimit = 20;

export const history: CommandAction = async ({ args: [target], flags, admin, print }) => {
  const incident =
    target !== undefined && problemId.test(target) ? await incidentUnlessCheck(target, admin) : undefined;
  if (incident !== undefined) {
    print(flags.json ? JSON.stringify(incident, null, 2) : formatIncident(incident));
    return;
  }
  const filter = { check: target ?? "", match: String(flags.match ?? ""), limit: String(flags.limit ?? defaultLimit) };
  const query = new URLSearchParams(filter);
  const incidents = await admin<IncidentsReply>("GET", `/muster/v1/incidents?${query}`);
  const uptime = await admin<UptimeReply>("GET", `/muster/v1/uptime?${query}`);
  if (flags.json) print(JSON.stringify({ uptime, incidents }, null, 2));
  else print([formatUptime(uptime), formatIncidents(incidents)].filter(Boolean).join("\n\n"));
};

/** A check may have a name that looks like a problem's ID, as a container's does. */
async function incidentUnlessCheck(target: string, admin: AdminCall): Promise<Incident | undefined> {
  try {
    return await admin<Incident>("GET", `/muster/v1/incidents/${target}`);
  } catch (error) {
    return admin("GET", `/muster/v1/incidents?check=${target}&limit=1`).then(
      () => undefined,
      () => Promise.reject(error),
    );
  }
}
