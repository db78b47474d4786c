import { setFlagsFromString } from "node:v8";

/**
 * Each compilation copies this budget as it begins, so it may change while V8's threads are at work. That is not so of
 * every flag: lowering `--max-inlined-bytecode-size` under a compilation aborts the process.
 */
const flag = "--max-inlined-bytecode-size-cumulative";
const usualBudget = 920;
/** The engines of Node 20, 22 and 24, where that default and that safety have been tested. */
const knownEngines = /^(11\.3|12\.4|13\.6)\./;

/**
 * Has V8 inline only the smallest functions, until the returned function is called. A start takes each Service once
 * down a long path, and compiling every step again into its callers costs more than it saves. Later requests gain by it.
 * An operator's own value for the flag stands.
 */
export function pauseInlining(): () => void {
  const isGiven = process.execArgv.some((argument) => argument.replaceAll("_", "-").includes(flag.slice(1)));
  if (isGiven || !knownEngines.test(process.versions.v8)) return () => {};
  setFlagsFromString(`${flag}=0`);
  return () => setFlagsFromString(`${flag}=${usualBudget}`);
}
