import { type Check, intervalMs, isPassive } from "../../integration/check.js";
import { isMapping } from "../../integration/value.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Dispatcher } from "../dispatcher.js";
import type { DispatchOptions } from "../options.js";
import { usesPython } from "../placement/eligibility.js";
import { remarkOn, whyThere } from "../placement/reasons.js";
import type { Runner } from "../runner.js";
import { type Placement, type RunnerView, reportDelayMs } from "../view.js";

/** `spec` is the check as discovery has it now, which the dispatcher may have yet to take up after a renumbering. */
export function placementOf(dispatcher: Dispatcher, check: ClusterCheck, spec: Check): Placement {
  const { owner, runs, lastMove, isolated, cost } = check;
  const { pools } = dispatcher.placer;
  const waiting = dispatcher.explain(check);
  return {
    check: spec,
    runner: waiting === "" ? (owner?.id ?? "") : "",
    waiting,
    reports: !isPassive(spec) && (owner?.offer.reportsResults ?? true),
    inPython: owner !== undefined && usesPython(owner.offer, pools.requirementOf(check)),
    remark: owner && remarkOn(check, owner, pools),
    why: owner === undefined || waiting !== "" ? "" : whyThere(check, owner, pools),
    quarantined: dispatcher.quarantine.has(check),
    triedOn: check.triedOn?.id,
    isolated,
    overdue: isOverdue(check, dispatcher.options.clock.wall()),
    cost,
    lastResult: runs.outdated ? undefined : runs.result,
    history: runs.statuses,
    recent: runs.recent,
    lastMove,
  };
}

/** A check that no dispatcher has. */
export function unplaced(check: Check, waiting: string): Placement {
  const reports = !isPassive(check);
  return { check, runner: "", waiting: reports ? waiting : "", reports, isolated: false, overdue: false, history: "" };
}

/** Stock Agents report no results, and a check with a period is meant to pause, so neither is ever overdue. */
export function isOverdue({ spec, started, runs, lastMove }: ClusterCheck, wallMs: number): boolean {
  const { instance, initConfig } = spec;
  if (!started || "check_period" in instance || (isMapping(initConfig) && "check_period" in initConfig)) return false;
  const finishedAtMs = runs.result ? runs.result.startedAtMs + runs.result.durationMs : (runs.lastSlotMs ?? 0);
  return wallMs - Math.max(finishedAtMs, lastMove?.atMs ?? 0) > 2 * intervalMs(spec) + reportDelayMs;
}

export function runnerViewOf(runner: Runner, options: DispatchOptions): RunnerView {
  return {
    id: runner.id,
    kind: runner.kind,
    nodeName: runner.offer.node,
    state: !runner.reachable ? "silent" : runner.draining ? "draining" : "ready",
    checkCount: runner.checks.size,
    load: Math.max(runner.load, 0),
    capacity: runner.capacity || options.capacity,
    lastSeenAgoMs: Math.round(options.clock.now() - runner.lastSeenMs),
    reachesDatadog: runner.offer.reachesDatadog === true,
    keyRefused: runner.offer.keyRefused,
    labels: runner.offer.labels ?? {},
    zone: runner.zone,
    reserved: runner.offer.reserved === true,
  };
}
