import { runRunner } from "../../agent/runner.js";
import type { CommandAction } from "../command.js";
import { reloadOnHangup } from "../reload.js";

export const runner: CommandAction = async (invocation) => {
  const agent = await invocation.context();
  reloadOnHangup(agent, invocation);
  await runRunner(agent, invocation.signal);
  agent.log.info({}, "The runner has stopped");
};
