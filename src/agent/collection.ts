import { dirname, join, resolve } from "node:path";
import { alertOptions, passiveSchema } from "../alerting/options.js";
import { alertFaults } from "../alerting/rules.js";
import { type BuiltinCheck, CheckCatalog } from "../collector/catalog.js";
import { Collector, type CollectorOptions } from "../collector/collector.js";
import { ChecksFolder } from "../collector/isolation/custom-checks.js";
import { histogramAggregates } from "../collector/samplers.js";
import type { AgentContext } from "./context.js";
import { createPythonChecks } from "./python.js";
import type { Settings } from "./settings/table.js";

const declared = { passive: { schema: passiveSchema } };

/** The names that no custom check may have. */
export function reservedNames(builtins: Readonly<Record<string, BuiltinCheck>>): string[] {
  return Object.keys({ ...builtins, ...declared });
}

export function checksFolderOf({ additional_checksd, confd_path }: Settings): string {
  return additional_checksd || join(dirname(resolve(confd_path || "conf.d")), "checks.d");
}

interface CatalogLoading {
  /** No other module is loaded for its schema. */
  readonly only?: string;
  /** A module that takes longer is left for the catalog's `run`, so that it holds up no other check. */
  readonly waitMs?: number;
}

/** The built-in checks and those of `checks.d`. The catalog's `run` follows that folder. */
export async function loadCatalog(
  context: AgentContext,
  builtins: Readonly<Record<string, BuiltinCheck>>,
  { only, waitMs }: CatalogLoading = {},
): Promise<CheckCatalog> {
  // `muster check` prints the logs that a check sends.
  const showsLogs = only !== undefined;
  const { settings, system, log: logger } = context;
  // A check has no use for Muster's tokens, its password for etcd or the API key, and might print its environment.
  const isCredential = (name: string): boolean => /^(MUSTER|DD)_(.*TOKEN|API_KEY|ETCD_PASSWORD)$/.test(name);
  const env = Object.fromEntries(Object.entries(context.env).filter(([name]) => !isCredential(name)));
  const memoryLimitBytes = settings.check_memory_limit_mb * 2 ** 20;
  const custom = new ChecksFolder({
    folder: checksFolderOf(settings),
    launcher: { nodePath: system.nodePath, kill: system.kill, env, memoryLimitBytes },
    reserved: reservedNames(builtins),
    describes: (name) => only === undefined || name === only,
    logger,
  });
  const isTaken = (name: string): boolean => reservedNames(builtins).includes(name) || custom.checks.has(name);
  const python = settings["python.enabled"]
    ? createPythonChecks(context, checksFolderOf(settings), { isTaken, showsLogs })
    : undefined;
  await custom.load(waitMs === undefined ? undefined : AbortSignal.timeout(waitMs));
  // A runner that said hello without its Python checks would lose those that it has, so this has no time limit.
  await python?.load();
  return new CheckCatalog({ builtins, custom, python, declared, extraOptions: alertOptions, extraFaults: alertFaults });
}

export function createCollector(
  { settings, log: logger }: AgentContext,
  parts: Pick<CollectorOptions, "catalog" | "outputs" | "secrets" | "policy" | "clock">,
): Collector {
  const chosen = settings.histogram_aggregates.map((name) => name.toLowerCase());
  return new Collector({
    ...parts,
    hostname: settings.hostname,
    tags: [...settings.tags, ...settings.extra_tags],
    histogram: {
      aggregates: histogramAggregates.filter((name) => chosen.includes(name)),
      percentiles: [...new Set(settings.histogram_percentiles.map((text) => Math.round(Number(text) * 100)))],
    },
    cacheFolder: join(settings.state_dir, "check-cache"),
    runTimeoutMs: settings.check_run_timeout,
    maxConcurrentRuns: settings.check_max_concurrent_runs,
    startsPerTurn: settings.check_runners,
    checkStatus: settings.integration_check_status_enabled,
    logger,
  });
}
