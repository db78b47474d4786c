import { existsSync } from "node:fs";
import type { AutoConfig } from "../autodiscovery/auto-config.js";
import { identityStart } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { hostsFolderOf } from "./nagios.js";
import type { Settings } from "./settings/table.js";

type Test = (identity: string) => boolean;

/** One look at every config serves all the checks that are asked about together. */
const freshMs = 1000;

/** Tells whether the check with this identity may be missing only because its source could not be read. */
export function unreadTest(autoConfig: AutoConfig, settings: Settings, otherProblems: () => readonly Problem[]): Test {
  let last: { readonly atMs: number; readonly test: Test } | undefined;
  return (identity) => {
    if (last === undefined || performance.now() - last.atMs > freshMs) {
      const test = testOf(autoConfig, [...autoConfig.getProblems(), ...otherProblems()], hostsFolderOf(settings));
      last = { atMs: performance.now(), test };
    }
    return last.test(identity);
  };
}

function testOf(autoConfig: AutoConfig, problems: readonly Problem[], hostsFolder: string): Test {
  // A folder that is missing is only a warning.
  const unread = problems.filter(({ severity, source }) => severity === "error" || isMissingFile(source));
  const sources = [...new Set(unread.map(({ source }) => source))];
  const loaded = new Set(sources.length === 0 ? [] : autoConfig.getLoadedConfigs().map(identityStart));
  const hasConfig: Test = (identity) =>
    [...identity.matchAll(/\|/g)].some(({ index }) => loaded.has(identity.slice(0, index + 1)));
  return (identity) => !hasConfig(identity) && sources.some((source) => mayGive(source, identity, hostsFolder));
}

function isMissingFile(source: string): boolean {
  return source.startsWith("file:") && !existsSync(source.slice("file:".length));
}

function mayGive(source: string, identity: string, hostsFolder: string): boolean {
  // Nothing tells which hosts or objects these have.
  if (`${source}/`.startsWith(`file:${hostsFolder}/`)) return identity.includes("|host://");
  if (/^(manifests:|kubernetes:Service\b)/.test(source)) return identity.includes("|kube_");
  if (source.startsWith("kubernetes:EndpointSlice")) return identity.includes("|kube_endpoint");
  return identity.startsWith(`${source}|`) || (source.startsWith("file:") && identity.startsWith(`${source}/`));
}
