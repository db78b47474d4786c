import type { ClusterChecksReply } from "../../api/routes/status.js";
import type { CommandAction } from "../command.js";
import { formatClusterChecks, sortedRows } from "../format/clusterchecks.js";

export const clusterchecks: CommandAction = async ({ admin, flags, print }) => {
  const query = typeof flags.check === "string" ? `?check=${encodeURIComponent(flags.check)}` : "";
  const reply = await (await admin()).call<ClusterChecksReply>("GET", `/muster/v1/clusterchecks${query}`);
  if (flags.json) print(JSON.stringify({ ...reply, placements: sortedRows(reply.placements) }));
  else print([...formatClusterChecks(reply)].join("\n"));
  if (query !== "" && !flags.json && reply.placements.length === 0)
    print(
      `\nNo dispatched check is named ${JSON.stringify(flags.check)}. For one instance, use "muster explain NAME".`,
    );
  return 0;
};
