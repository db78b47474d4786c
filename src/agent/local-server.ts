import { once } from "node:events";
import { chmod, mkdir, rm } from "node:fs/promises";
import { connect } from "node:net";
import { dirname } from "node:path";
import { codeOf, messageOf } from "../runtime/errors.js";
import { ApiServer } from "../transport/server.js";
import type { AgentContext } from "./context.js";
import { agentSocketName, socketPath } from "./local-sockets.js";

/** Listens on the local socket of `name`. Undefined when a live process of this state folder has that name. */
export async function openLocalServer({ settings, log }: AgentContext, name: string): Promise<ApiServer | undefined> {
  const path = socketPath(settings.state_dir, name);
  const server = new ApiServer();
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    // This also fails on a folder that another user has put in the way.
    await chmod(dirname(path), 0o700);
    const failure = await knock(path);
    if (failure === undefined) return undefined;
    if (failure === "ECONNREFUSED") await rm(path, { force: true });
    await server.listen({ path });
  } catch (error) {
    if (codeOf(error) === "EADDRINUSE") return undefined;
    log.warn({ error: messageOf(error) }, '"muster status" will not see this process: it needs a writable --state-dir');
  }
  return server;
}

export async function isAgentAlive(stateDir: string, url: string): Promise<boolean> {
  return (await knock(socketPath(stateDir, agentSocketName(url)))) === undefined;
}

/** Undefined when a process listens there, else the error's code. */
async function knock(path: string): Promise<string | undefined> {
  const probe = connect(path);
  const failure = await once(probe, "connect").then(() => undefined, codeOf);
  probe.destroy();
  return failure;
}
