import type { AutoConfig } from "../autodiscovery/auto-config.js";
import { hostsFolderOf } from "./nagios.js";
import type { Settings } from "./settings/table.js";

/** One look at every config serves all the checks that are asked about together. */
const freshMs = 1000;

/** Tells whether a check with this identity may stand in a source that has an error and gives no check at all. */
export function unreadTest(autoConfig: AutoConfig, settings: Settings): (identity: string) => boolean {
  const hosts = `file:${hostsFolderOf(settings)}/`;
  let unread = { atMs: -Infinity, sources: [] as string[] };
  return (identity) => {
    if (performance.now() - unread.atMs > freshMs)
      unread = { atMs: performance.now(), sources: unreadSources(autoConfig) };
    return unread.sources.some((source) => {
      // Nothing tells which hosts or objects such a file has.
      if (source.startsWith(hosts)) return identity.includes("|host://");
      if (source.startsWith("manifests:")) return identity.includes("|kube_");
      return identity.startsWith(`${source}|`) || identity.startsWith(`${source}/`);
    });
  };
}

function unreadSources(autoConfig: AutoConfig): string[] {
  const errors = autoConfig.getProblems().filter(({ severity }) => severity === "error");
  const sources = new Set(errors.map(({ source }) => source));
  if (sources.size > 0) for (const { source } of autoConfig.getLoadedConfigs()) sources.delete(source);
  return [...sources];
}
