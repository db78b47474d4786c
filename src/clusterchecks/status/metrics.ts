import { checkId } from "../../integration/check.js";
import type { MetricFamily, MetricSample } from "../../runtime/telemetry.js";
import type { Dispatcher } from "../dispatcher.js";
import type { Runner } from "../model.js";
import type { Leading } from "../service.js";
import { isOverdue } from "./describe.js";

/** Datadog has a series for each check. Beyond this many, they would cost more than all else in a scrape. */
const mostCheckSeries = 5000;
const datadogLabels = { join_leader: "true" };

/** The leader's metrics: Datadog's, under its names, and then ours. A follower has none, so sums over replicas hold. */
export function* dispatchMetrics({ dispatcher, commands }: Leading): Iterable<MetricFamily> {
  const { roster, board, balancer, entries, options } = dispatcher;
  const runners = [...roster.runners.values()];
  const one = (value: number): MetricSample[] => [{ labels: datadogLabels, value }];
  const each = (of: readonly Runner[], value: (runner: Runner) => number): MetricSample[] =>
    of.map((runner) => ({ labels: { node: runner.id, ...datadogLabels }, value: value(runner) }));
  const family = (
    name: string,
    help: string,
    samples: Iterable<MetricSample>,
    type: MetricFamily["type"] = "gauge",
  ): MetricFamily => ({ name, help, type, samples });

  const byNode = new Map<string, number>();
  let overdue = 0;
  const wallMs = options.clock.wall();
  for (const entry of entries.values()) {
    const { nodeName } = entry.check;
    if (nodeName !== "" && entry.owner !== undefined) byNode.set(nodeName, (byNode.get(nodeName) ?? 0) + 1);
    if (isOverdue(entry, wallMs)) overdue++;
  }
  const perNode = Array.from(byNode, ([node, value]) => ({ labels: { node, ...datadogLabels }, value }));
  const pulled = runners.filter((runner) => commands.failedPulls.has(runner));

  yield family("cluster_checks_nodes_reporting", "Runners and stock Agents that report.", one(runners.length));
  yield family("cluster_checks_configs_dangling", "Checks that have no runner.", one(board.waitingCount));
  yield family(
    "cluster_checks_configs_dispatched",
    "Checks on each runner.",
    each(runners, (runner) => runner.entries.size),
  );
  yield family(
    "endpoint_checks_configs_dispatched",
    "Pod-backed checks that have a runner, by their pod's node.",
    perNode,
  );
  yield family(
    "cluster_checks_busyness",
    "The weight of each runner's checks, as balancing last saw it.",
    each(runners, (runner) => runner.weight),
  );
  yield family(
    "cluster_checks_predicted_utilization",
    "The sum of run time over interval on each runner.",
    each(runners, (runner) => Math.max(runner.load, 0)),
  );
  yield family(
    "cluster_checks_configs_info",
    "Where each check runs.",
    entries.size <= mostCheckSeries ? checkSeries(dispatcher) : [],
  );
  yield family(
    "cluster_checks_rebalancing_decisions",
    "Moves that balancing planned.",
    one(balancer.decisions),
    "counter",
  );
  yield family(
    "cluster_checks_successful_rebalancing_moves",
    "Moves that balancing made.",
    one(balancer.movesMade),
    "counter",
  );
  yield family(
    "cluster_checks_rebalancing_duration_seconds",
    "How long the last rebalance took.",
    one(commands.lastRebalanceMs / 1000),
  );
  yield family(
    "cluster_checks_updating_stats_duration_seconds",
    "How long the last pull of stock Agents' stats took.",
    one(commands.lastPullMs / 1000),
  );
  yield family(
    "cluster_checks_failed_stats_collection",
    "Pulls of a stock Agent's stats that failed.",
    each(pulled, (runner) => commands.failedPulls.get(runner) ?? 0),
    "counter",
  );
  yield family("muster_dispatch_checks", "Checks that the leader knows.", [{ value: entries.size }]);
  yield family("muster_dispatch_checks_overdue", "Checks on Muster runners with no result for two intervals.", [
    { value: overdue },
  ]);
  yield family(
    "muster_dispatch_results_total",
    "Results that runners reported to this leader.",
    [{ value: dispatcher.results.count }],
    "counter",
  );
  yield family(
    "muster_dispatch_runners_lost_total",
    "Runners that went without a handover.",
    [{ value: roster.lostCount }],
    "counter",
  );
}

function* checkSeries({ entries, lists }: Dispatcher): Iterable<MetricSample> {
  for (const entry of [...entries.values()]) {
    const { check, owner } = entry;
    if (owner === undefined || owner.kind === "node") continue;
    const id = lists.checkId(entry) ?? checkId(check);
    yield { labels: { node: owner.id, check_name: check.name, check_id: id, ...datadogLabels }, value: 1 };
  }
}
