import { join } from "node:path";
import { onTestFinished } from "vitest";
import { builtinsOf } from "../../src/agent/builtins.js";
import { createCollector, loadCatalog } from "../../src/agent/collection.js";
import type { Settings } from "../../src/agent/settings/table.js";
import type { RunReport } from "../../src/collector/report.js";
import { type Check, checksOf } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";
import type { Mapping } from "../../src/integration/value.js";
import { toLogger } from "../../src/runtime/logger.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";
import { python } from "../support/python.js";

/** A module whose check has this body. */
export const moduleWith = (body: string, rest = ""): string => `import ctypes, os, re, signal, sys, threading, time
from datadog_checks.base import AgentCheck

class TestCheck(AgentCheck):
    def check(self, instance):
${body.trim().replace(/^/gm, "        ")}
${rest.replace(/^(?=.)/gm, "    ")}
`;

/** A real collector, with the real interpreter and these files in checks.d. */
export async function pythonRunner(
  files: Record<string, string | Uint8Array>,
  settings: Partial<Settings> = {},
  env = {},
) {
  const [folder, stateDir] = [tempFolder(files), tempFolder()];
  const logged: { level: string; check?: string; message: string }[] = [];
  const at = (level: string) => (fields: object, message: string) => void logged.push({ ...fields, level, message });
  const context = testContext(
    {
      "python.enabled": true,
      "python.command": python,
      "outputs.json_lines.path": join(stateDir, "out"),
      additional_checksd: folder,
      state_dir: stateDir,
      ...settings,
    },
    {
      env: { PATH: process.env.PATH, MUSTER_CLUSTER_AGENT_AUTH_TOKEN: "t", DD_API_KEY: "k", PLAIN: "p", ...env },
      log: toLogger({ debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") }),
    },
  );
  const catalog = await loadCatalog(context, builtinsOf(context));
  const waiting = new Map<string, (report: RunReport) => void>();
  const outputs = [{ name: "test", write: ({ digest }: Check, report: RunReport) => waiting.get(digest)?.(report) }];
  const collector = createCollector(context, { catalog, outputs });
  const done = new AbortController();
  const running = collector.run(done.signal);
  const following = new AbortController();
  const followed = catalog.run(following.signal);
  const stop = async () => {
    done.abort();
    await running;
    following.abort();
    await followed;
  };
  onTestFinished(stop);

  /** An instance that runs only when asked, and keeps its object in between. */
  function instance(name: string, options: Mapping = {}, { initConfig = null as Mapping | null, tenant = "" } = {}) {
    const instances = [{ min_collection_interval: 3e9, ...options }];
    const check = checksOf(buildConfig({ name, instances, initConfig, tenant, source: "test" }))[0]!;
    let isHeld = false;
    const run = () =>
      new Promise<RunReport>((resolve) => {
        // The next run can be asked for once this one's end has been handled.
        waiting.set(check.digest, (report) => setImmediate(resolve, report));
        if (isHeld) collector.runNow(check.digest);
        else collector.start(check);
        isHeld = true;
      });
    return { check, run, stop: () => collector.stop(check.digest) };
  }
  return { folder, stateDir, catalog, collector, logged, instance, stop };
}

/** A report's metrics as `name type value tags`. */
export const metricLines = ({ metrics }: RunReport): string[] =>
  metrics.map(({ name, type, value, tags }) => [name, type, value, ...tags].join(" "));
