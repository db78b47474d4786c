import type { DrainReply, IsolateReply, RebalanceMove } from "../../api/routes/balance.js";
import { UserError } from "../../runtime/errors.js";
import type { CommandAction } from "../command.js";
import { count } from "../terminal.js";

// What rebalance and isolate print is Datadog's wording, which scripts may read.

export const rebalance: CommandAction = async ({ flags, print, admin }) => {
  const request = { force: flags.force === true };
  const moves = await admin<RebalanceMove[]>("POST", "/api/v1/clusterchecks/rebalance", request);
  print("Requesting a cluster check rebalance...");
  print(`${moves.length} cluster checks rebalanced successfully`);
  for (const move of moves) {
    const path = `moved from node ${move.source_node_name} to ${move.dest_node_name}`;
    const diffs = `source diff: ${move.source_diff}, dest diff: ${move.dest_diff}`;
    print(`Check ${move.check_id} with weight ${move.check_weight} ${path}. ${diffs}`);
  }
};

export const isolate: CommandAction = async ({ flags: { checkID: id, undo }, print, admin }) => {
  const path = `/api/v1/clusterchecks/isolate/check/${encodeURIComponent(givenId(id))}`;
  const { check_node: runner, reason } = await admin<IsolateReply>(undo ? "DELETE" : "POST", path);
  // A refusal exits with 0, as in Datadog.
  if (reason !== "") print(`Check ${id} could not be ${undo ? "released" : "isolated"}: ${reason}`);
  else print(undo ? `Check ${id} is no longer isolated` : `Check ${id} isolated successfully on node ${runner}`);
};

export const release: CommandAction = async ({ flags: { checkID: id }, print, admin }) => {
  await admin("POST", "/muster/v1/quarantine/release", { id: givenId(id) });
  print(`Check ${id} is tried again. If it kills that runner too, it goes back into quarantine.`);
};

function givenId(id: unknown): string {
  if (typeof id === "string" && id !== "") return id;
  throw new UserError('checkID must be specified: give --checkID an ID that "muster clusterchecks" shows.');
}

export const drain: CommandAction = async ({ args: [runner = ""], flags: { undo }, print, admin }) => {
  const path = `/muster/v1/runners/${encodeURIComponent(runner)}/drain`;
  const { moved, left } = await admin<DrainReply>(undo ? "DELETE" : "POST", path);
  if (undo) {
    print(`Runner ${runner} takes checks again`);
    return 0;
  }
  const effect = "It takes no more until you repeat this with --undo.";
  print(`Runner ${runner} is drained: ${count(moved, "check")} moved. ${effect}`);
  if (left === 0) return 0;
  print(`It keeps ${count(left, "check")} until another runner can take over. Add one before you stop it.`);
  return 1;
};
