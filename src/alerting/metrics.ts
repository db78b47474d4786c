import { statusNames } from "../collector/report.js";
import type { MetricFamily, MetricSample } from "../runtime/telemetry.js";
import type { TermContext } from "./alerting.js";

export interface ReactionStatus {
  readonly name: string;
  readonly type: string;
  /** Since this process started. `failed` counts every try. */
  readonly done: number;
  readonly failed: number;
  readonly skipped: number;
  /** Checks with a notice that has not ended. */
  readonly backlog: number;
  /** Why the latest call failed, or null. */
  readonly error: string | null;
}

export function* stateMetrics({ engine, store, clock }: TermContext): Iterable<MetricFamily> {
  const { alerts, failures, silent, dependencies } = engine;
  const attached = [...alerts.all].filter(({ check }) => check !== undefined);
  const own = attached.filter(({ check }) => check && !failures.failedMaster(check) && !silent.has(check.identity));
  const problems = ([1, 2, 3] as const).flatMap((status) =>
    [false, true].map((hard) => {
      const labels = { state: statusNames[status].toLowerCase(), type: hard ? "hard" : "soft" };
      const value = own.filter(({ state }) => state.status === status && state.hard === hard).length;
      return { labels, value: status === 3 && hard ? value + silent.size : value };
    }),
  );
  const silenced = {
    acknowledged: attached.filter(({ acknowledgement }) => acknowledgement !== undefined),
    downtime: attached.filter(({ check }) => check && engine.downtimeOf(check, clock.wall())),
    flapping: attached.filter(({ state }) => state.flapping),
    dependency: [...new Set([...dependencies.dependents.values(), ...attached.map(({ check }) => check)])].filter(
      (check) => check && failures.failedMaster(check),
    ),
  };
  const reasons = Object.entries(silenced).map(([reason, checks]) => ({ labels: { reason }, value: checks.length }));
  const storeUp = [{ value: Number(store.fault === undefined) }];
  yield gauge("muster_alert_problems", "Checks with a problem of their own.", problems);
  yield gauge("muster_alert_silenced", "Checks whose reactions are held.", reasons);
  yield gauge("muster_alert_store_up", "0 while alert states cannot be read or stored.", storeUp);
}

export function* reactionMetrics(reactions: readonly ReactionStatus[]): Iterable<MetricFamily> {
  if (reactions.length === 0) return;
  const results = ["done", "failed", "skipped"] as const;
  const samples = reactions.flatMap((reaction) =>
    results.map((result) => ({ labels: { reaction: reaction.name, result }, value: reaction[result] })),
  );
  yield { name: "muster_reactions_total", help: "How the tries of each reaction ended.", type: "counter", samples };
  const backlogs = reactions.map(({ name, backlog }) => ({ labels: { reaction: name }, value: backlog }));
  yield gauge("muster_reaction_backlog", "Checks with a notice that a reaction has yet to deliver.", backlogs);
}

function gauge(name: string, help: string, samples: MetricSample[]): MetricFamily {
  return { name, help, type: "gauge", samples };
}
