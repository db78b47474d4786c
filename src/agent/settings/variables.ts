import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { Environment } from "../context.js";

export function variableSuffix(key: string): string {
  return key.toUpperCase().replaceAll(".", "_");
}

/** The variable that sets `key`. `MUSTER_*` beats `DD_*`, and an empty one counts as unset. */
export function variableFor(key: string, env: Environment): { name: string; text: string } | undefined {
  for (const name of [`MUSTER_${variableSuffix(key)}`, `DD_${variableSuffix(key)}`]) {
    const text = env[name];
    if (text) return { name, text };
  }
  return undefined;
}

/** No shell expands the `~` of a file or of `--flag=~/x`. */
export function absolutePath(folder: string, path: string, env: Environment): string {
  return resolve(
    folder,
    path.replace(/^~(?=\/|$)/, () => env.HOME || homedir()),
  );
}

export function defaultStateDir(env: Environment): string {
  return join(env.XDG_STATE_HOME || join(env.HOME || homedir(), ".local", "state"), "muster");
}
