import type { ClusterChecksReply } from "../../api/routes/status.js";
import type { CommandAction } from "../command.js";
import { formatClusterChecks, sortedRows } from "../format/clusterchecks.js";

const linesPerWrite = 200;

export const clusterchecks: CommandAction = async ({ admin, flags, print }) => {
  const query = typeof flags.check === "string" ? `?check=${encodeURIComponent(flags.check)}` : "";
  const reply = await (await admin()).call<ClusterChecksReply>("GET", `/muster/v1/clusterchecks${query}`);
  if (flags.json) print(JSON.stringify({ ...reply, placements: sortedRows(reply.placements) }));
  else {
    const lines: string[] = [];
    for (const line of formatClusterChecks(reply))
      if (lines.push(line) === linesPerWrite) print(lines.splice(0).join("\n"));
    if (lines.length > 0) print(lines.join("\n"));
  }
  if (query !== "" && !flags.json && reply.placements.length === 0)
    print(
      `\nNo dispatched check is named ${JSON.stringify(flags.check)}. For one instance, use "muster explain NAME".`,
    );
  return 0;
};
