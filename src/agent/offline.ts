import { existsSync } from "node:fs";
import { loadProblems, moduleProblems, offlineProblems } from "../alerting/setup-problems.js";
import { templateProblems } from "../autodiscovery/template-audit.js";
import type { CheckCatalog } from "../collector/catalog.js";
import { type Check, checksOf, instanceSubject } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import { fileSource } from "../integration/origin.js";
import { distinctProblems, type Problem } from "../integration/problem.js";
import type { AgentAddress } from "../listeners/cluster-agent.js";
import { messageOf } from "../runtime/errors.js";
import { alertSetupOf, reactionsFolderOf, teamProblems } from "./alerting.js";
import { builtinsOf } from "./builtins.js";
import { loadCatalog } from "./collection.js";
import type { AgentContext } from "./context.js";
import { createDiscovery } from "./discovery.js";
import { defaultPort, preferredPort } from "./listening.js";
import { loadRelabel } from "./outputs.js";
import type { Settings } from "./settings/table.js";

export interface Discovered {
  readonly configs: readonly Config[];
  readonly unresolved: readonly Config[];
  readonly problems: readonly Problem[];
  readonly catalog: CheckCatalog;
}

interface OfflineOptions {
  /** What `--manifests -` stands for. */
  readonly stdin?: Uint8Array | undefined;
  /** The one custom check that matters, so that no other module is loaded. */
  readonly only?: string;
}

/** Reads check files, hosts and manifests once, as the cluster agent would, and runs nothing. */
export async function discoverOffline(
  context: AgentContext,
  { stdin, only }: OfflineOptions = {},
): Promise<Discovered> {
  const catalog = await loadCatalog(context, builtinsOf(context), { only });
  const ownAddress = (): AgentAddress => ({ host: "127.0.0.1", port: likelyPort(context.settings) });
  const { autoConfig, review, objectTags } = createDiscovery(context, { role: "validate", catalog, stdin, ownAddress });
  try {
    await autoConfig.loadAndRun();
    await autoConfig.whenTried();
    // A running agent waits for a folder to appear. Here none will, and a misspelt one must not pass in CI.
    const { confd_path: named } = context.settings;
    const missing = named === "" || existsSync(named) ? undefined : fileSource(named);
    const found = autoConfig
      .getProblems()
      .map((problem): Problem => (problem.source === missing ? { ...problem, severity: "error" } : problem));
    const [configs, unresolved] = [autoConfig.getLoadedConfigs(), autoConfig.getUnresolvedTemplates()];
    // One that has failed for a service has its error already.
    const failed = new Set(found.flatMap(({ severity, source }) => (severity === "error" ? source : [])));
    const unmatched = unresolved.filter(({ source }) => !failed.has(source));
    const setup = alertSetupOf(context.settings, objectTags);
    const hasTenants = configs.some(({ tenant }) => tenant !== "");
    const problems = distinctProblems([
      ...teamProblems(context.settings, setup, hasTenants),
      ...(context.settingProblems ?? []),
      ...catalog.problems(),
      ...found,
      ...unmatched.flatMap((template) => templateProblems(template, (config) => review.optionProblemsOf(config))),
      ...offlineProblems(
        configs.flatMap((config) => checksOf(config)),
        unresolved.flatMap((config) => checksOf(config)),
        // The key is usually in the environment of the cluster agent alone.
        { ...setup, hasPassiveKey: true },
      ),
    ]);
    return { configs, unresolved, problems, catalog };
  } finally {
    await autoConfig.stop();
  }
}

/** What a cluster agent would say of its reaction modules and its relabel module. */
export async function moduleFaults({ settings }: AgentContext): Promise<Problem[]> {
  const [reactions, folder] = [alertSetupOf(settings).reactions, reactionsFolderOf(settings)];
  const problems = await moduleProblems(reactions, folder);
  for await (const problem of loadProblems(reactions, folder)) problems.push(problem);
  try {
    loadRelabel(settings["outputs.relabel_module"]);
  } catch (error) {
    problems.push({ severity: "error", source: "setting:outputs.relabel_module", message: messageOf(error) });
  }
  return problems;
}

/** What the integrations' own config models say of the checks that would run in Python. */
export async function pythonFaults(catalog: CheckCatalog, checks: readonly Check[]): Promise<Problem[]> {
  const inPython = checks.filter((check) => catalog.runsInPython(check));
  const faults = (await catalog.python?.validate(inPython)) ?? [];
  await catalog.python?.stop();
  const problems = inPython.flatMap(({ name, instance, source }, index) =>
    (faults[index] ?? []).map(({ kind, message }): Problem => {
      const subject = instanceSubject({ name, instance });
      return { severity: kind === "invalid" ? "error" : "warning", source, message: `${subject}: ${message}` };
    }),
  );
  return distinctProblems(problems);
}

/** Files can be checked by someone who cannot read the state folder. */
function likelyPort(settings: Settings): number {
  try {
    return preferredPort(settings);
  } catch {
    return settings["cluster_agent.cmd_port"] || defaultPort;
  }
}
