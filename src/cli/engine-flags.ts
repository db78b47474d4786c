import { setFlagsFromString } from "node:v8";

/**
 * A cluster agent runs a lot of code a moderate number of times, and keeps most of what it makes. V8's defaults suit
 * the opposite, and spend a fifth of a large start on compiling and on collecting in parallel.
 */
const flags: Readonly<Record<string, string | boolean>> = {
  "max-inlined-bytecode-size": "60",
  "max-inlined-bytecode-size-cumulative": "100",
  // Inlined, `map` gives another kind of array, and all that was compiled for the first kind is thrown away.
  "turbo-inline-array-builtins": false,
  "turbo-loop-peeling": false,
  "parallel-scavenge": false,
  "semi-space-growth-factor": "16",
};

/** Those of Node 20, 22 and 24. They have these flags, and read them at each use and not only at their start. */
const knownEngines = /^(11\.3|12\.4|13\.6)\./;

/** The flags to set, given V8's version and Node's own arguments, which win. */
export function engineFlags(version: string, nodeArguments: readonly string[]): string[] {
  if (!knownEngines.test(version)) return [];
  const given = nodeArguments.map((argument) => argument.replaceAll("_", "-").replace(/^--?(no-?)?|=.*/g, ""));
  return Object.entries(flags)
    .filter(([name]) => !given.includes(name))
    .map(([name, value]) => (value === false ? `--no-${name}` : `--${name}=${value}`));
}

/** Call it once the modules are loaded: with other flags, Node compiles its own afresh. */
export function tuneEngine(): void {
  for (const flag of engineFlags(process.versions.v8, process.execArgv)) setFlagsFromString(flag);
}
