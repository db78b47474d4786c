import { askLocalProcesses } from "../agent/local-sockets.js";
import { UserError } from "../runtime/errors.js";
import { type Invocation, WrongToken } from "./command.js";

interface Answers<Agent, Local> {
  /** Undefined where the cluster agent is out of reach, as it is from a runner's pod. */
  readonly agent: Agent | undefined;
  /** Why the cluster agent did not answer. Empty if it did. */
  readonly failure: string;
  readonly local: readonly Local[];
}

/** Adds a note when only the runners have answered, so that the user does not take their part for the whole. */
export function withFailure(text: string, failure: string): string {
  if (failure === "") return text;
  return `${text}\n\nOnly the runners here have answered, and not the cluster agent. ${failure}`;
}

/** Asks the cluster agent, and the processes of this state folder. It fails when nobody answers, or on a wrong token. */
export async function askEveryone<Agent, Local = Agent>(
  { admin, stateDir }: Invocation,
  path: string,
  localPath = path,
): Promise<Answers<Agent, Local>> {
  const local = await askLocalProcesses<Local>(await stateDir(), localPath);
  try {
    return { agent: await admin<Agent>("GET", path), failure: "", local };
  } catch (error) {
    if (local.length === 0 || error instanceof WrongToken || !(error instanceof UserError)) throw error;
    return { agent: undefined, failure: error.message, local };
  }
}
