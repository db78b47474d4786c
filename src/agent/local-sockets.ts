import { createHash } from "node:crypto";
import { readdir } from "node:fs/promises";

import { tmpdir } from "node:os";
import { join } from "node:path";
import { HttpClient, readBody } from "../transport/http-client.js";

/**
 * Each process answers commands about itself on a Unix socket that only its user can open. A runner has no
 * admin token and opens no port unless asked to, so this is how `muster status` reaches it.
 */
function socketFolder(stateDir: string): string {
  const folder = join(stateDir, "sockets");
  // A socket's whole path must fit in about 100 bytes.
  return Buffer.byteLength(folder) <= 80 ? folder : join(tmpdir(), `muster-${shortHash(stateDir)}`);
}

export function socketPath(stateDir: string, name: string): string {
  return join(socketFolder(stateDir), `${shortHash(name)}.sock`);
}

/** The name of the local socket of the cluster agent that has this address. */
export function agentSocketName(url: string): string {
  return `agent ${url}`;
}

function shortHash(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 12);
}

/** The replies of the live processes of this state folder that have this route. */
export async function askLocalProcesses<T>(stateDir: string, path: string): Promise<T[]> {
  const folder = socketFolder(stateDir);
  const names = await readdir(folder).catch(() => []);
  const replies = await Promise.all(names.map((name) => ask(join(folder, name), path).catch(() => undefined)));
  return replies.flatMap((reply) => (reply === undefined ? [] : [JSON.parse(reply) as T]));
}

async function ask(socketPath: string, path: string): Promise<string | undefined> {
  const client = new HttpClient();
  try {
    const request = { connect: { socketPath }, timeoutMs: 10_000, timeoutOf: "silence" } as const;
    const response = await client.request(new URL(path, "http://localhost"), request);
    return response.status === 200 ? String(await readBody(response)) : undefined;
  } finally {
    client.close();
  }
}
