import { statusNames } from "../collector/report.js";
import type { MetricFamily, MetricSample } from "../runtime/telemetry.js";
import { isInEffect } from "./downtime.js";
import type { AlertEngine } from "./engine.js";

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

export function* stateMetrics(engine: AlertEngine, storeWorks: boolean, nowMs: number): Iterable<MetricFamily> {
  const problems = ([1, 2, 3] as const).flatMap((status) =>
    ["soft", "hard"].map((type) => ({ labels: { state: statusNames[status].toLowerCase(), type }, value: 0 })),
  );
  const count = (status: number, hard: boolean, checks: number): void => {
    const sample = problems[(status - 1) * 2 + Number(hard)];
    if (sample !== undefined) sample.value += checks;
  };
  count(3, true, engine.silent.size);
  const silenced = { acknowledged: 0, downtime: 0, flapping: 0, dependency: 0 };
  for (const { check, state, acknowledgement, downtimes } of engine.alerts.all) {
    if (check === undefined) continue;
    if (engine.failures.failedMaster(check) === undefined && !engine.silent.has(check.identity))
      count(state.status, state.hard, 1);
    if (acknowledgement !== undefined) silenced.acknowledged++;
    if (downtimes.some((downtime) => isInEffect(downtime, nowMs))) silenced.downtime++;
    if (state.flapping) silenced.flapping++;
  }
  for (const check of engine.dependencies.dependents.values())
    if (engine.failures.failedMaster(check)) silenced.dependency++;
  const reasons = Object.entries(silenced).map(([reason, value]) => ({ labels: { reason }, value }));
  yield gauge("muster_alert_problems", "Checks with a problem of their own.", problems);
  yield gauge("muster_alert_silenced", "Checks whose reactions are held.", reasons);
  yield gauge("muster_alert_store_up", "0 while alert states cannot be read or stored.", [
    { value: Number(storeWorks) },
  ]);
}

export function* reactionMetrics(reactions: readonly ReactionStatus[]): Iterable<MetricFamily> {
  if (reactions.length === 0) return;
  yield {
    name: "muster_reactions_total",
    help: "How the tries of each reaction ended.",
    type: "counter",
    samples: reactions.flatMap((reaction) =>
      (["done", "failed", "skipped"] as const).map((result) => ({
        labels: { reaction: reaction.name, result },
        value: reaction[result],
      })),
    ),
  };
  const backlogs = reactions.map(({ name, backlog }) => ({ labels: { reaction: name }, value: backlog }));
  yield gauge("muster_reaction_backlog", "Checks with a notice that a reaction has yet to deliver.", backlogs);
}

function gauge(name: string, help: string, samples: MetricSample[]): MetricFamily {
  return { name, help, type: "gauge", samples };
}
