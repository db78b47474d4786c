import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { delimiter, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";

const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/usr/lib/nagios/plugins"];

/**
 * Finds a real program, for `describe.skipIf(!findPeer("nginx"))`.
 * CI sets REQUIRE_PEERS, under which a missing one fails the suite instead of skipping it.
 */
export function findPeer(name: string): string | undefined {
  const found = folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
  if (!found && process.env.REQUIRE_PEERS) throw new Error(`${name} is not installed, and REQUIRE_PEERS is set`);
  return found;
}

/** For a target that must stay down. A free port may be given to another test's server at any moment. */
export const closedPort = 1;

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export interface Peer {
  readonly child: ChildProcess;
  output(): string;
  stop(): Promise<void>;
}

/** Starts a server and waits until it accepts TCP connections. */
export async function startPeer(program: string, args: string[], port: number, host = "127.0.0.1"): Promise<Peer> {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"] });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  const exited = once(child, "exit");
  const stop = async () => {
    child.kill();
    // The NRPE daemon can miss a signal, and go on waiting for a connection.
    const again = setInterval(() => child.kill(), 1000);
    await exited.finally(() => clearInterval(again));
  };
  for (const deadline = Date.now() + 60_000; !(await accepts(host, port)); await delay(25)) {
    if (child.exitCode === null && Date.now() < deadline) continue;
    await stop();
    throw new Error(`${program} did not start:\n${output}`);
  }
  return { child, output: () => output, stop };
}

function accepts(host: string, port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, host, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on("error", () => resolve(false));
  });
}
