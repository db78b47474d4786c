import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync, readlinkSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { platform, tmpdir } from "node:os";
import { join } from "node:path";
import { codeOf } from "../runtime/errors.js";

type Unlock = () => Promise<void>;

/**
 * Takes a lock that the system frees when its process ends, and keeps while the process is frozen.
 * It is a listening socket, so on Linux it needs no disk. Undefined means that someone holds it.
 */
export async function tryHostLock(name: string): Promise<Unlock | undefined> {
  const id = `muster-${shortHash(name)}`;
  // Node versions differ in how they pad a short name in the abstract namespace, so ours fills it.
  if (platform() === "linux") return listen(`\0${id}`.padEnd(107, "-"));
  if (platform() === "win32") return listen(`\\\\.\\pipe\\${id}`);
  const path = join(tmpdir(), id);
  if (await isAbandoned(path)) rmSync(path, { force: true });
  return listen(path);
}

/** Equal for two processes that see each other's locks: same boot, same network namespace. Linux only. */
export function hostLockScope(): string | undefined {
  try {
    return shortHash(readFileSync("/proc/sys/kernel/random/boot_id", "utf8") + readlinkSync("/proc/self/ns/net"));
  } catch {
    return undefined;
  }
}

async function listen(path: string): Promise<Unlock | undefined> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(path), "listening");
    return () => new Promise((resolve) => server.close(() => resolve()));
  } catch (error) {
    if (codeOf(error) === "EADDRINUSE") return undefined;
    throw error;
  }
}

function isAbandoned(path: string): Promise<boolean> {
  const socket = connect(path);
  return once(socket, "connect")
    .then(
      () => false,
      (error: unknown) => codeOf(error) === "ECONNREFUSED",
    )
    .finally(() => socket.destroy());
}

export function shortHash(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 24);
}
