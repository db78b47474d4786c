import type { MetricFamily, MetricSample } from "../../runtime/telemetry.js";
import type { Dispatcher } from "../dispatcher.js";
import type { Leading } from "../service.js";
import { isOverdue } from "./describe.js";

/** Datadog has a series for each check. Beyond this many, they would cost more than all else in a scrape. */
const mostCheckSeries = 5000;
const datadogLabels = { join_leader: "true" };

/** The leader's metrics: Datadog's, under its names, and then ours. A follower has none, so sums over replicas hold. */
export function* dispatchMetrics({ dispatcher, commands }: Leading): Iterable<MetricFamily> {
  const { membership, placer, balancer, checks, muster, options, quarantine, blames, secondOpinions } = dispatcher;
  const runners = [...membership.runners.values()];
  const byNode = new Map<string, number>();
  let overdue = 0;
  const wallMs = options.clock.wall();
  for (const check of checks.values()) {
    const { nodeName } = check.spec;
    if (nodeName !== "" && check.owner !== undefined) byNode.set(nodeName, (byNode.get(nodeName) ?? 0) + 1);
    if (isOverdue(check, wallMs)) overdue++;
  }
  const one = (value: number): MetricSample[] => [{ labels: datadogLabels, value }];
  const ofNode = (node: string, value: number): MetricSample => ({ labels: { node, ...datadogLabels }, value });
  const counts = runners.map(({ id, checks }) => ofNode(id, checks.size));
  const weights = runners.map(({ id, weight }) => ofNode(id, weight));
  const loads = runners.map(({ id, load }) => ofNode(id, Math.max(load, 0)));
  const pods = Array.from(byNode, ([node, value]) => ofNode(node, value));
  const failures = runners.map((runner) => ofNode(runner.id, commands.failedPulls.get(runner) ?? 0));
  const failedPulls = failures.filter(({ value }) => value > 0);
  const rebalanceTime = one(commands.lastRebalanceMs / 1000);
  const pullTime = one(commands.lastPullMs / 1000);

  yield gauge("cluster_checks_nodes_reporting", "Runners and stock Agents that report.", one(runners.length));
  yield gauge("cluster_checks_configs_dangling", "Checks that have no runner.", one(placer.waitingCount));
  yield gauge("cluster_checks_configs_dispatched", "Checks on each runner.", counts);
  yield gauge("endpoint_checks_configs_dispatched", "Pod-backed checks that have a runner, by their pod's node.", pods);
  yield gauge("cluster_checks_busyness", "The weight of each runner's checks, as balancing last saw it.", weights);
  yield gauge("cluster_checks_predicted_utilization", "The sum of run time over interval on each runner.", loads);
  yield gauge("cluster_checks_configs_info", "Where each check runs.", checkSeries(dispatcher));
  yield counter("cluster_checks_rebalancing_decisions", "Moves that balancing planned.", one(balancer.movesPlanned));
  yield counter("cluster_checks_successful_rebalancing_moves", "Moves that balancing made.", one(balancer.movesMade));
  yield gauge("cluster_checks_rebalancing_duration_seconds", "How long the last rebalance took.", rebalanceTime);
  yield gauge(
    "cluster_checks_updating_stats_duration_seconds",
    "How long the last pull of stock Agents' stats took.",
    pullTime,
  );
  yield counter("cluster_checks_failed_stats_collection", "Pulls of a stock Agent's stats that failed.", failedPulls);

  yield gauge("muster_dispatch_checks", "Checks that the leader knows.", checks.size);
  yield gauge("muster_dispatch_checks_overdue", "Checks on Muster runners with no result for two intervals.", overdue);
  yield counter("muster_dispatch_results_total", "Results that runners reported to this leader.", muster.results.count);
  yield counter("muster_dispatch_runners_lost_total", "Runners that went without a handover.", membership.lostCount);
  yield gauge("muster_dispatch_checks_quarantined", "Checks that kill their runners.", [...quarantine.checks()].length);
  yield gauge(
    "muster_dispatch_checks_unreachable",
    "Checks that moved off a runner at fault.",
    [...blames.all()].length,
  );
  const opinions = Object.entries(secondOpinions.counts).map(([outcome, value]) => ({ labels: { outcome }, value }));
  yield counter("muster_dispatch_second_opinions_total", "Second opinions, by how they ended.", opinions);
}

function* checkSeries({ checks }: Dispatcher): Iterable<MetricSample> {
  for (const check of checks.size > mostCheckSeries ? [] : [...checks.values()]) {
    const { spec, owner } = check;
    if (owner === undefined || owner.offer.ownNodeOnly) continue;
    const labels = { node: owner.id, check_name: spec.name, check_id: owner.idOf(check), ...datadogLabels };
    yield { labels, value: 1 };
  }
}

/** A number stands for one sample without labels. */
function gauge(name: string, help: string, samples: Iterable<MetricSample> | number): MetricFamily {
  return { name, help, type: "gauge", samples: typeof samples === "number" ? [{ value: samples }] : samples };
}

function counter(name: string, help: string, samples: Iterable<MetricSample> | number): MetricFamily {
  return { ...gauge(name, help, samples), type: "counter" };
}
