import { type Check, intervalMs, isPassive } from "../../integration/check.js";
import { isMapping } from "../../integration/value.js";
import type { Dispatcher } from "../dispatcher.js";
import type { Entry, Runner } from "../model.js";
import { type Placement, type RunnerView, reportDelayMs } from "../view.js";

export function placementOf(dispatcher: Dispatcher, entry: Entry): Placement {
  const { check, owner, past, move, isolated, cost } = entry;
  const unrevealed = owner !== undefined && owner.kind !== "muster" && !owner.list?.has(check.digest);
  let waiting = "";
  if (unrevealed)
    waiting = `Its secrets must be resolved for the stock Agent ${owner.id}. "muster configcheck" shows any failure.`;
  else if (owner === undefined && !isPassive(check)) waiting = dispatcher.explain(entry);
  return {
    check,
    runner: unrevealed ? "" : (owner?.id ?? ""),
    waiting,
    reports: !isPassive(check) && (owner === undefined || owner.kind === "muster"),
    isolated,
    overdue: isOverdue(entry, dispatcher.options.clock.wall()),
    cost,
    lastResult: past?.outdated ? undefined : past?.result,
    history: past?.history ?? "",
    lastMove: move,
  };
}

/** A check that no dispatcher has. */
export function unplaced(check: Check, waiting: string): Placement {
  const unknown = { cost: undefined, lastResult: undefined, history: "", lastMove: undefined };
  return {
    check,
    runner: "",
    waiting: isPassive(check) ? "" : waiting,
    reports: !isPassive(check),
    isolated: false,
    overdue: false,
    ...unknown,
  };
}

/** Stock Agents report no results, and a check with a period is meant to pause. */
export function isOverdue({ check, live, past, move }: Entry, wallMs: number): boolean {
  const { instance, initConfig } = check;
  if (!live || "check_period" in instance || (isMapping(initConfig) && "check_period" in initConfig)) return false;
  const finishedAtMs = past?.result ? past.result.startedAtMs + past.result.durationMs : (past?.lastSlotMs ?? 0);
  return wallMs - Math.max(finishedAtMs, move?.atMs ?? 0) > 2 * intervalMs(check) + reportDelayMs;
}

export function runnerViewOf({ options }: Dispatcher, runner: Runner): RunnerView {
  const lastSeenAgoMs = Math.round(options.clock.now() - runner.lastSeenMs);
  return {
    id: runner.id,
    kind: runner.kind === "muster" ? "muster" : "stock",
    nodeName: runner.node,
    state: !runner.reachable ? "silent" : runner.draining ? "draining" : "ready",
    checkCount: runner.entries.size,
    load: Math.max(runner.load, 0),
    capacity: runner.capacity || options.capacity,
    lastSeenAgoMs,
    reachesDatadog: runner.kind !== "muster" || runner.reachesDatadog,
  };
}
