/** Decides whether a check that an earlier leader knew is gone, or only missing because its source cannot be read. */
import { existsSync } from "node:fs";
import type { AutoConfig } from "../autodiscovery/auto-config.js";
import { identityStart } from "../integration/check.js";
import { fileSource, parseIdentity } from "../integration/origin.js";
import type { OpenSource } from "./open-sources.js";
import type { Settings } from "./settings/table.js";

type Test = (identity: string) => boolean;

/** Making the test scans every config, so the checks that are asked about within this time share one. */
const freshMs = 1000;

export function unreadTest(autoConfig: AutoConfig, sources: readonly OpenSource[], settings: Settings): Test {
  let last: { readonly atMs: number; readonly test: Test } | undefined;
  return (identity) => {
    if (last === undefined || performance.now() - last.atMs > freshMs) {
      last = { atMs: performance.now(), test: testOf(autoConfig, sources, settings) };
    }
    return last.test(identity);
  };
}

function testOf(autoConfig: AutoConfig, sources: readonly OpenSource[], settings: Settings): Test {
  const problems = autoConfig.getProblems();
  const broken = new Set(problems.filter(({ severity }) => severity === "error").map(({ source }) => source));
  // A default folder that nobody uses is missing too, but is not reported.
  const isMissing = (folder?: string): boolean =>
    folder !== undefined && !existsSync(folder) && problems.some(({ source }) => source === fileSource(folder));
  const doubtful = sources.flatMap(({ source: { gives, folder }, feeds }) => {
    const isGone = isMissing(folder?.(settings));
    const isUnread = (scope: string): boolean => isGone || feeds.some((feed) => feed.isUnread(scope));
    return isGone || feeds.some(({ hasUnread }) => hasUnread) ? { gives, isUnread } : [];
  });
  if (broken.size + doubtful.length === 0) return () => false;

  const loaded = new Set(autoConfig.getLoadedConfigs().map(identityStart));
  return (identity) => {
    const check = parseIdentity(identity);
    // Its config has been read, so the instance was removed on purpose.
    if (loaded.has(check.start)) return false;
    return broken.has(check.source) || doubtful.some(({ gives, isUnread }) => gives?.(check, isUnread) ?? true);
  };
}
