import { runRunner } from "../../agent/runner.js";
import type { CommandAction } from "../command.js";

export const runner: CommandAction = async ({ context, signal }) => {
  const agent = await context();
  await runRunner(agent, signal);
  agent.log.info({}, "The runner has stopped");
  return 0;
};
