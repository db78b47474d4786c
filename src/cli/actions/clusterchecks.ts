import type { ClusterChecksReply } from "../../api/routes/status.js";
import type { CommandAction } from "../command.js";
import { formatClusterChecks, sortedRows } from "../format/clusterchecks.js";

export const clusterchecks: CommandAction = async ({ admin, flags, print }) => {
  const query = typeof flags.check === "string" ? `?check=${encodeURIComponent(flags.check)}` : "";
  const reply = await admin<ClusterChecksReply>("GET", `/muster/v1/clusterchecks${query}`);
  if (flags.json) return void print(JSON.stringify({ ...reply, placements: sortedRows(reply.placements) }));
  print(formatClusterChecks(reply));
  if (query !== "" && reply.placements.length === 0) {
    print(
      `\nNo dispatched check is named ${JSON.stringify(flags.check)}. For one instance, use "muster explain NAME".`,
    );
  }
};
