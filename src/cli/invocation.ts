import { lstatSync, readdirSync } from "node:fs";
import { resolve } from "node:path";
import type { AgentContext } from "../agent/context.js";
import type { SettingSources } from "../agent/settings/load.js";
import type { Kill } from "../runtime/subprocess.js";
import { adminCaller, connectionSettings } from "./admin.js";
import type { Flags, Invocation } from "./command.js";
import { printable } from "./terminal.js";

export function createInvocation(
  args: readonly string[],
  flags: Flags,
  overrides: SettingSources["flags"],
  signal: AbortSignal,
): Invocation {
  const { env } = process;
  const named = typeof flags.config === "string" ? flags.config : env.MUSTER_CONFIG;
  const settingSources = (): SettingSources => {
    const file = named || settingsFileHere();
    return { file: file && resolve(file), env, flags: overrides };
  };
  const sources = settingSources();
  let context: Promise<AgentContext> | undefined;
  return {
    args,
    flags,
    signal,
    print: (text) => void process.stdout.write(`${printable(text)}\n`),
    context: () => (context ??= createContext(sources)),
    settingSources,
    admin: adminCaller(sources, signal),
    stateDir: async () => (await connectionSettings(sources)).state_dir,
  };
}

/** The settings file in the current folder. A broken link counts too, so that reading it reports the cause. */
function settingsFileHere(): string | undefined {
  const usual = "muster.yaml";
  try {
    if (lstatSync(usual, { throwIfNoEntry: false }) !== undefined) return usual;
    return readdirSync(".").find((name) => /^muster\.ya?ml$/i.test(name));
  } catch {
    // A user who may not list the folder has no settings in it.
    return undefined;
  }
}

async function createContext(sources: SettingSources): Promise<AgentContext> {
  const { loadSettings } = await import("../agent/settings/load.js");
  const { createLogger } = await import("./logger.js");
  const { settings, problems } = await loadSettings(sources);
  const kill: Kill = (pid, signal) => void process.kill(pid, signal);
  const system = { kill, pid: process.pid, nodePath: process.execPath, stdout: process.stdout };
  return { settings, settingProblems: problems, env: sources.env, ...(await createLogger(settings)), system };
}
