import { choice, duration, flag, integer, list, period, port, string } from "./setting.js";

const noEffect = "Accepted for Datadog's sake. It has no effect:";

export const dispatchSettings = {
  "cluster_checks.enabled": flag(true, "Hand out cluster checks. When off, the routes for that answer 404."),
  "cluster_checks.partition_policy": choice(
    ["keep_running", "stop"],
    "What a Muster runner does when it cannot reach a leader: go on with its plan, or stop when its lease ends. The leader's value holds for all.",
  ),
  "cluster_checks.runner_timeout": duration(
    15,
    "The silence after which a Muster runner is lost, unless others of its group are still coming back. Also the length of its lease under `stop`.",
    3,
  ),
  "cluster_checks.node_expiration_timeout": duration(30, "The silence after which a stock Agent is lost.", 1),
  "cluster_checks.node_disconnect_timeout": duration(
    12,
    "The silence after which a stock Agent is lost once it has closed its connection. Keep it above the Agents' `ad_config_poll_interval`. 0 turns this off.",
  ),
  "cluster_checks.stock_agent_namespaces": list(
    [],
    "The namespaces of stock runners' pods, which the leader watches so that it can move their checks at once. By default it looks for them wherever it may list pods.",
  ),
  "cluster_checks.warmup_duration": duration(2, "How long a leader that knows of no runner waits for some to report."),
  "cluster_checks.max_checks_per_runner": integer(
    20_000,
    "The most checks that one runner gets. The excess waits.",
    1,
    50_000,
  ),
  clc_runner_capacity: integer(
    0,
    "The most checks that this runner takes, if fewer than the leader's limit. 0 sets none.",
  ),
  "cluster_checks.max_runners": integer(
    10_000,
    "The most runners and stock Agents that may join. Stock node Agents that fetch endpoints checks are counted apart, to the same limit.",
    1,
  ),
  "cluster_checks.endpoints_on_any_runner": flag(
    false,
    "Let any runner take a pod-backed endpoints check while its pod's node has none that can.",
  ),
  extra_tags: list([], "More tags for every check, beside `tags`."),
  "cluster_checks.extra_tags": list([], "Tags added to every dispatched check."),
  "cluster_checks.cluster_tag_name": string(
    "cluster_name",
    "The key of the tag that carries `cluster_name`, beside `kube_cluster_name`. Empty leaves it out.",
  ),
  disable_cluster_name_tag_key: flag(false, "Leave that tag out."),
  "cluster_checks.exclude_checks": list([], "Names of checks that are not dispatched at all."),
  "cluster_checks.exclude_checks_from_dispatching": list([], "Names of checks that balancing never moves."),
  "cluster_checks.advanced_dispatching_enabled": flag(
    true,
    "Balance by measured cost, which is run time over interval. When off, balance by the number of checks.",
  ),
  "cluster_checks.rebalance_period": period(600, "The time between rebalances. 0 leaves them to the command."),
  "cluster_checks.rebalance_min_percentage_improvement": integer(
    10,
    "A rebalance moves checks only if it changes some runner's load by more than this percentage of the mean.",
    0,
    100,
  ),
  "cluster_checks.clc_runners_port": port(5005, "The port on which stock runners serve their stats."),
  "cluster_checks.unscheduled_check_threshold": duration(
    60,
    "How long a check may go without a result, beside missing three runs, before it is [UNKNOWN](alerting.md#silence).",
  ),
  "cluster_checks.rebalance_with_utilization": flag(true, `${noEffect} cost is always run time over interval.`),
  "cluster_checks.stickiness_enabled": flag(true, `${noEffect} a check always stays unless moving it helps.`),
  "cluster_checks.ksm_sharding_enabled": flag(false, `${noEffect} write an instance for each shard instead.`),
  metrics_max_checks: integer(
    5000,
    "How many checks have [series of their own](prometheus.md#series) on the leader, failing ones first.",
    0,
    1_000_000,
  ),
};
