import type { ClusterChecksReply } from "../../api/routes/status.js";
import type { CommandAction } from "../command.js";
import { formatCheckTable } from "../format/check-table.js";
import { formatClusterChecks, sortedRows } from "../format/clusterchecks.js";

export const clusterchecks: CommandAction = async ({ admin, flags, print }) => {
  const isTable = Boolean(flags.table || flags.failing || flags.match !== undefined) && !flags.json;
  const query = new URLSearchParams();
  for (const [key, value] of Object.entries({
    check: flags.check,
    match: flags.match,
    failing: flags.failing,
    brief: isTable,
  })) {
    if (value) query.set(key, String(value));
  }
  const reply = await admin<ClusterChecksReply>("GET", `/muster/v1/clusterchecks?${query}`);
  if (flags.json) return void print(JSON.stringify({ ...reply, placements: sortedRows(reply.placements) }));
  if (isTable) return void print(formatCheckTable(reply, flags.failing === true));
  print(formatClusterChecks(reply));
  if (query.has("check") && reply.placements.length === 0) {
    print(
      `\nNo dispatched check is named ${JSON.stringify(flags.check)}. For one instance, use "muster explain NAME".`,
    );
  }
};
