import { homedir } from "node:os";
import { join } from "node:path";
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

export function defaultStateDir(env: Environment): string {
  return join(env.XDG_STATE_HOME || join(env.HOME || homedir(), ".local", "state"), "muster");
}
