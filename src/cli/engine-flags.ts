import { setFlagsFromString } from "node:v8";

type Setting = number | boolean;

/**
 * A large start runs a lot of code a moderate number of times, and keeps most of what it makes. V8's defaults then
 * spend a fifth of its CPU on compiling and on collecting in parallel. They are the better ones afterwards.
 */
const flags: Readonly<Record<string, { readonly start: Setting; readonly usual: Setting }>> = {
  "max-inlined-bytecode-size": { start: 60, usual: 460 },
  "max-inlined-bytecode-size-cumulative": { start: 100, usual: 920 },
  // Inlined, `map` gives another kind of array, and all that was compiled for the first kind is thrown away.
  "turbo-inline-array-builtins": { start: false, usual: true },
  "turbo-loop-peeling": { start: false, usual: true },
  "parallel-scavenge": { start: false, usual: true },
  "semi-space-growth-factor": { start: 16, usual: 2 },
  "heap-growing-percent": { start: 300, usual: 0 },
};

/** With no middle tier of compiler, Node 20 stays too long in slow code. */
const flagsOfNode20: typeof flags = { ...flags, "interrupt-budget": { start: 20_000, usual: 67_584 } };

/** Those of Node 20, 22 and 24. They have these flags and defaults, and read them at each use. */
const knownEngines = /^(11\.3|12\.4|13\.6)\./;

/** The flags to set, given V8's version and Node's own arguments, which win. */
export function engineFlags(stage: "start" | "usual", version: string, nodeArguments: readonly string[]): string[] {
  if (!knownEngines.test(version)) return [];
  const given = nodeArguments.map((argument) => argument.replaceAll("_", "-").replace(/^--?(no-?)?|=.*/g, ""));
  return Object.entries(version.startsWith("11.") ? flagsOfNode20 : flags)
    .filter(([name]) => !given.includes(name))
    .map(([name, { [stage]: value }]) =>
      typeof value === "number" ? `--${name}=${value}` : `--${value ? "" : "no-"}${name}`,
    );
}

/** Call it once the modules are loaded: with other flags, Node compiles its own afresh. */
export async function tuneEngineUntil(started: Promise<void>): Promise<void> {
  const set = (stage: "start" | "usual"): void => {
    for (const flag of engineFlags(stage, process.versions.v8, process.execArgv)) setFlagsFromString(flag);
  };
  set("start");
  await started;
  set("usual");
}
