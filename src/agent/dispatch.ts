import { runRules } from "../alerting/run-verdict.js";
import { balanceRoutes } from "../api/routes/balance.js";
import { datadogRoutes, versionRoute } from "../api/routes/datadog.js";
import { runnerRoutes } from "../api/routes/runner.js";
import type { LocalChecks } from "../clusterchecks/local/local-checks.js";
import type { DispatchOptions } from "../clusterchecks/options.js";
import type { InstanceRequirement } from "../clusterchecks/placement/eligibility.js";
import { DispatchService } from "../clusterchecks/service.js";
import { dispatchMetrics } from "../clusterchecks/status/metrics.js";
import { pullRunTimes } from "../clusterchecks/stock/stats.js";
import type { StockAgent } from "../clusterchecks/stock/stock-agent.js";
import type { DispatchView, StockSecrets } from "../clusterchecks/view.js";
import type { Check } from "../integration/check.js";
import { AgentPods } from "../kubernetes/agent-pods.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import type { MetricSource } from "../runtime/telemetry.js";
import type { Scheduler } from "../scheduler/scheduler.js";
import type { Term } from "../state/leadership.js";
import type { OpenRecords } from "../state/records.js";
import type { Route } from "../transport/route.js";
import type { Upstream } from "../transport/upstream.js";
import type { Cluster } from "./cluster.js";
import { findToken } from "./connection.js";
import type { AgentContext } from "./context.js";
import { verifyingAuthority } from "./trust-chain.js";

interface DispatchParts {
  readonly records: OpenRecords;
  requirementOf(check: Check): InstanceRequirement;
  /** The longest that a run of the check may take. By default it is `check_run_timeout`. */
  readonly runTimeoutMs?: (check: Check) => number;
  readonly stockSecrets?: StockSecrets;
  readonly hasUnreadSource?: () => boolean;
  /** Where stock Agents' pods are seen to go. */
  readonly cluster?: Cluster | undefined;
  readonly upstream?: Upstream | undefined;
  /** Opens stock runners' stats. By default it comes from the settings, else the state folder. */
  readonly runnerToken?: () => string;
  /** More keys to mask in Datadog's state routes. */
  readonly scrubKeys?: readonly string[];
  readonly clock?: Clock;
}

interface Dispatch {
  /** For the configs that are cluster checks, on every replica. */
  readonly scheduler: Scheduler;
  readonly view: DispatchView;
  readonly local: LocalChecks;
  /** Adds a tag to every dispatched check. Call it before the first term. */
  addTag(tag: string): void;
  /** Call it once the scheduler has handled the first full sync. */
  synced(): void;
  lead(term: Term): Promise<void>;
  /** The stock Agents that poll for cluster checks. A follower has none. */
  stockAgents(): ReadonlySet<StockAgent>;
  readonly routes: Route[];
  readonly metrics: MetricSource;
}

const noScheduler: Scheduler = { schedule() {}, unschedule() {}, stop() {} };

export function createDispatch(context: AgentContext, parts: DispatchParts): Dispatch {
  const { settings } = context;
  const tags = dispatchTags(context);
  const { cluster } = parts;
  const namespaces = settings["cluster_checks.stock_agent_namespaces"];
  let pods: AgentPods | undefined;
  cluster?.addProblems(() => pods?.problems() ?? []);
  const findStockPod: DispatchOptions["findStockPod"] = (name, address) => pods?.find(name, address);
  // A bad setting stops the start, and not the first rebalance.
  verifyingAuthority(settings);
  const options = { ...optionsOf(context, parts, tags), findStockPod };
  const service = new DispatchService(options, parts.records, async (address, signal) => {
    const token = parts.runnerToken?.() ?? findToken(settings, "runner") ?? "";
    const port = settings["cluster_checks.clc_runners_port"];
    return pullRunTimes(address, port, token, signal, verifyingAuthority(settings));
  });
  const enabled = settings["cluster_checks.enabled"];
  const routes = [
    ...runnerRoutes(service),
    ...datadogRoutes(service, parts.scrubKeys ?? []),
    ...balanceRoutes(service),
  ];
  return {
    scheduler: enabled ? service.scheduler : noScheduler,
    view: service,
    local: service.local,
    addTag: (tag) => void tags.splice(0, Infinity, ...[...new Set([...tags, tag])].sort()),
    synced: () => service.synced(),
    async lead(term) {
      pods = cluster && new AgentPods({ ...cluster, namespaces, log: context.log }, term.signal);
      await Promise.all([service.lead(term), pods?.ended()]);
      pods = undefined;
    },
    stockAgents: () => service.leading?.dispatcher.stockAgents.workers ?? new Set(),
    routes: [versionRoute(parts.upstream), ...(enabled ? routes : [])],
    metrics: () => (service.leading ? dispatchMetrics(service.leading) : []),
  };
}

function optionsOf(
  context: AgentContext,
  { requirementOf, runTimeoutMs, stockSecrets, hasUnreadSource, clock = systemClock }: DispatchParts,
  tags: readonly string[],
): DispatchOptions {
  const { settings, log } = context;
  return {
    clock,
    log,
    requirementOf,
    runRules: runRules(runTimeoutMs ?? (() => settings.check_run_timeout)),
    stockSecrets,
    hasUnreadSource,
    terms: {
      policy: settings["cluster_checks.partition_policy"],
      leaseMs: settings["cluster_checks.runner_timeout"],
      tenantPythonChecks: settings["annotations.allowed_python_checks"],
      tags,
    },
    stockExpiryMs: settings["cluster_checks.node_expiration_timeout"],
    stockDisconnectMs: settings["cluster_checks.node_disconnect_timeout"],
    warmupMs: settings["cluster_checks.warmup_duration"],
    capacity: settings["cluster_checks.max_checks_per_runner"],
    maxRunners: settings["cluster_checks.max_runners"],
    anyNode: settings["cluster_checks.endpoints_on_any_runner"],
    byCost: settings["cluster_checks.advanced_dispatching_enabled"],
    rebalanceEveryMs: settings["cluster_checks.rebalance_period"],
    minImprovement: settings["cluster_checks.rebalance_min_percentage_improvement"] / 100,
    unmovable: new Set(settings["cluster_checks.exclude_checks_from_dispatching"]),
    excluded: new Set(settings["cluster_checks.exclude_checks"]),
    maxSecondOpinions: settings["cluster_checks.max_second_opinions"],
    quarantineMs: settings["cluster_checks.quarantine_duration"],
    warnWaitingAfterMs: settings["cluster_checks.unscheduled_check_threshold"],
  };
}

/** The tags that the settings add to every dispatched check. */
export function dispatchTags({ settings, log }: AgentContext): string[] {
  const name = settings.cluster_name.toLowerCase();
  if (name !== "" && clusterTags(settings).length === 0) {
    const rule = "Write letters, digits and hyphens, in parts between dots that each begin with a letter.";
    log.warn({}, `cluster_name ${JSON.stringify(name)} gives no tags, since Datadog would not accept it. ${rule}`);
  }
  return [...new Set([...globalTags(settings), ...settings["cluster_checks.extra_tags"]])].sort();
}

/** The cluster's name, and the tags that the settings give to every check. */
export function globalTags(settings: AgentContext["settings"]): string[] {
  return [...clusterTags(settings), ...settings.tags, ...settings.extra_tags];
}

function clusterTags(settings: AgentContext["settings"]): string[] {
  const name = settings.cluster_name.toLowerCase();
  if (!name.split(".").every((part) => /^[a-z]([a-z0-9_-]*[a-z0-9])?$/.test(part))) return [];
  const key = settings.disable_cluster_name_tag_key ? "" : settings["cluster_checks.cluster_tag_name"];
  return [`kube_cluster_name:${name}`, ...(key === "" ? [] : [`${key}:${name}`])];
}
