import { askLocalProcesses } from "../agent/local-sockets.js";
import { UserError } from "../runtime/errors.js";
import type { Invocation } from "./command.js";

export interface Answers<Agent, Local> {
  /** Undefined where the cluster agent is out of reach, as it is from a runner's pod. */
  readonly agent: Agent | undefined;
  /** Why it is. */
  readonly failure: string;
  readonly local: readonly Local[];
}

/** Asks the cluster agent, and the processes of this state folder. It fails only when nobody answers. */
export async function askEveryone<Agent, Local = Agent>(
  { admin, stateDir }: Invocation,
  path: string,
  localPath = path,
): Promise<Answers<Agent, Local>> {
  const local = await askLocalProcesses<Local>(await stateDir(), localPath);
  try {
    return { agent: await (await admin()).call<Agent>("GET", path), failure: "", local };
  } catch (error) {
    if (local.length === 0 || !(error instanceof UserError)) throw error;
    return { agent: undefined, failure: error.message, local };
  }
}
