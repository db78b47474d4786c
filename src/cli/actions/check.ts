import PQueue from "p-queue";
import type { Cluster } from "../../agent/cluster.js";
import { createCollector } from "../../agent/collection.js";
import type { AgentContext } from "../../agent/context.js";
import { type Discovered, discoverOffline } from "../../agent/offline.js";
import { createSecrets } from "../../agent/secrets.js";
import { judgeSingleRun } from "../../alerting/single-run.js";
import { whyMissing } from "../../collector/executor.js";
import { statusNames } from "../../collector/report.js";
import { type Check, checkId, checksOf, instanceName } from "../../integration/check.js";
import type { Problem } from "../../integration/problem.js";
import { scrubUrls } from "../../integration/scrub.js";
import { patchCheck } from "../../runner/patch.js";
import { sleep } from "../../runtime/clock.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { childController, runTogether } from "../../runtime/loops.js";
import { didYouMean } from "../../runtime/suggest.js";
import type { ReadKubeSecret } from "../../secrets/builtin.js";
import type { CommandAction, Invocation } from "../command.js";
import { formatPlugin, pluginFailure } from "../format/plugin.js";
import { formatRun, type JudgedRun } from "../format/run-report.js";

const ratePauseMs = 1000;
const maxConcurrentRuns = 64;

export const check: CommandAction = async (invocation) => {
  const { args, flags, print } = invocation;
  const [name = ""] = args;
  if (flags.nagios) {
    // Errors are printed as a plugin's result, since Nagios reads only standard output and takes exit code 1 for
    // WARNING.
    const { status, output } = flags.json
      ? pluginFailure(name, "Choose one of --json and --nagios.")
      : await runInstances(name, invocation).then(
          (runs) => formatPlugin(name, runs),
          (error) => pluginFailure(name, messageOf(error)),
        );
    print(output);
    return status;
  }
  const runs = await runInstances(name, invocation);
  if (flags.json) {
    const entries = runs.map(({ check, status, message, report }) => {
      return { id: checkId(check), check: name, source: check.source, status: statusNames[status], message, ...report };
    });
    print(JSON.stringify(entries, undefined, 2));
  } else {
    print(runs.map(formatRun).join("\n\n"));
    const unseen = runs.some(({ report }) => (report.metricSamples ?? 0) > report.metrics.length);
    if (unseen && !flags.checkRate) print("\nA rate or a monotonic count needs two runs: add --check-rate to see any.");
  }
  return runs.some(({ report }) => report.error !== undefined) ? 1 : 0;
};

async function runInstances(name: string, { flags, signal, context: loadContext }: Invocation): Promise<JudgedRun[]> {
  const context = await loadContext();
  const discovered = await discoverOffline(context, { only: name });
  const { catalog } = discovered;
  const checks = findInstances(context, discovered, name, flags.instance);
  const secrets = createSecrets(context, { readKubeSecret: kubeSecretReader(context) });
  const collector = createCollector(context, { catalog, secrets: secrets.access });
  const done = childController(signal);
  const background = runTogether([(stop) => secrets.run(stop), (stop) => collector.run(stop)], done.signal);

  const runOne = async (check: Check): Promise<JudgedRun> => {
    if (signal.aborted) throw new UserError("Interrupted.");
    let repeats = flags.checkRate ? 1 : 0;
    const report = await collector.tryOnce(check, async () => {
      if (repeats-- === 0) return false;
      await sleep(ratePauseMs, signal);
      return !signal.aborted;
    });
    return { ...judgeSingleRun(check, report), check, report };
  };
  try {
    return await new PQueue({ concurrency: maxConcurrentRuns }).addAll(checks.map((check) => () => runOne(check)));
  } finally {
    done.abort();
    await background;
    await catalog.python?.stop();
  }
}

/** Connects to the cluster only when a `k8s_secret@` handle is read, since most checks have none. */
function kubeSecretReader(context: AgentContext): ReadKubeSecret {
  let connecting: Promise<Cluster | undefined> | undefined;
  return async (...path) => {
    connecting ??= import("../../agent/cluster.js").then(({ connectCluster }) => connectCluster(context));
    const cluster = await connecting;
    if (cluster === undefined) throw new UserError("no Kubernetes cluster is known here; name one with --kubeconfig");
    return cluster.readSecret(...path);
  };
}

function findInstances(context: AgentContext, discovered: Discovered, name: string, wanted: unknown): Check[] {
  const { configs, problems, catalog } = discovered;
  const all = configs
    .filter((config) => config.name === name)
    .flatMap((config) => checksOf(config).map((check) => (config.clusterCheck ? patchCheck(check, [], "") : check)));
  const related = problems.filter(({ source }) => mentions(source, name));
  const causes = related.map(textOf);
  if (catalog.find(name) === undefined && !catalog.python?.checks.has(name)) {
    throw new UserError(causes[0] ?? whyMissing(catalog, { name, instance: {}, initConfig: null, tenant: "" }));
  }
  if (all.length === 0) {
    const file = `${context.settings.confd_path || "conf.d"}/${name}.yaml`;
    const fix = `Add one under "instances" in ${file}, or name another folder with --confd. A template needs a host.`;
    throw new UserError(`The check ${name} has no instance. ${causes[0] ?? fix}`);
  }
  // Only errors are logged here, since each run prints its own warnings.
  for (const problem of related) if (problem.severity === "error") context.log.warn({}, textOf(problem));
  const checks = [...new Map(all.map((check) => [check.digest, check])).values()];
  if (typeof wanted !== "string") return checks;
  const wantedName = scrubUrls(wanted);
  const chosen = checks.filter((check) => instanceName(check.instance) === wantedName || checkId(check) === wanted);
  if (chosen.length > 0) return chosen;
  const names = checks.map((check) => instanceName(check.instance));
  throw new UserError(`No instance of ${name} has the name or ID "${wanted}".${didYouMean(wanted, names)}`);
}

function textOf({ source, message }: Problem): string {
  return `${source}: ${message}`;
}

/** Whether a file is the check's config or module, or lies in its folder. */
function mentions(source: string, name: string): boolean {
  const folderAndFile = source.split(/[\\/]/).slice(-2);
  return folderAndFile.some((part) => part === name || part.startsWith(`${name}.`));
}
