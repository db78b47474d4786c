import type { ResolveHook } from "node:module";

/** Where the package's names lead, for code in a folder where it is not installed. */
const aliases: ReadonlyMap<string, string> = new Map([
  ["muster-agent", new URL("../../collector/check-api.js", import.meta.url).href],
  ["muster-agent/testing", new URL("../../testing.js", import.meta.url).href],
]);

export const resolve: ResolveHook = (specifier, context, next) => {
  const url = aliases.get(specifier);
  return url === undefined ? next(specifier, context) : { url, shortCircuit: true };
};
