import type { ResolveHook } from "node:module";

/** Lets a check import "muster-agent" from a folder in which that package is not installed. */
const aliases: ReadonlyMap<string, string> = new Map([
  ["muster-agent", new URL("../../collector/check-api.js", import.meta.url).href],
  ["muster-agent/testing", new URL("../../testing.js", import.meta.url).href],
]);

export const resolve: ResolveHook = (specifier, context, next) => {
  const url = aliases.get(specifier);
  return url === undefined ? next(specifier, context) : { url, shortCircuit: true };
};
