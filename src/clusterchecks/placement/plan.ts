import { Heap } from "../../runtime/heap.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Job } from "../job-queue.js";
import type { Runner } from "../runner.js";
import type { Pool, Pools } from "./pools.js";

export interface PlannedMove {
  readonly check: ClusterCheck;
  readonly from: Runner;
  readonly to: Runner;
}

export interface Plan {
  readonly moves: readonly PlannedMove[];
  /** The largest change to any runner's weight, as a share of the mean. */
  readonly effect: number;
}

interface Rules {
  mayReceive(runner: Runner): boolean;
  mayMove(check: ClusterCheck): boolean;
  /** It cannot move yet. Such a move is planned last, but it is planned, so that other runners do not give in its stead. */
  mustWait(check: ClusterCheck): boolean;
}

/** A runner as the plan would leave it. */
interface Projection {
  readonly runner: Runner;
  /** Its pool, if it may receive checks. */
  readonly pool: Pool | undefined;
  readonly weightBefore: number;
  weight: number;
  room: number;
  /** The checks that it has yet to try to give away, with the next one last. They are sorted when it first gives. */
  candidates?: ClusterCheck[];
  lightestCandidate: number;
}

/** A move must narrow a gap that is this much wider than the check, or it would only swap the two runners' roles. */
const margin = 1.1;

/**
 * Plans few moves: the heaviest runner gives its heaviest check that helps to the lightest runner that can take it,
 * until none helps. Each check moves once at most. Equal checks end up spread to within one.
 */
export function* planMoves(runners: readonly Runner[], pools: Pools, rules: Rules): Job<Plan> {
  const givers = new Heap(isHeavier);
  const takers = new Map<Pool, Heap<Projection>>();
  function shift(one: Projection, weight: number, count: number): void {
    one.weight += weight;
    one.room -= count;
    givers.put(one);
    if (one.pool === undefined) return;
    if (!takers.has(one.pool)) takers.set(one.pool, new Heap(isLighter));
    takers.get(one.pool)?.put(one);
  }
  const all = runners.map((runner): Projection => {
    const { weight, capacity, checks } = runner;
    const pool = rules.mayReceive(runner) ? pools.poolOf(runner) : undefined;
    return { runner, pool, weightBefore: weight, weight, room: capacity - checks.size, lightestCandidate: 0 };
  });
  for (const one of all) shift(one, 0, 0);

  const moves: PlannedMove[] = [];
  for (let giver = givers.top; giver !== undefined; giver = givers.top) {
    if (giver.candidates === undefined) {
      const checks = [...giver.runner.checks].sort((a, b) => a.weight - b.weight);
      giver.candidates = [...checks.filter(rules.mustWait), ...checks.filter((check) => !rules.mustWait(check))];
      giver.lightestCandidate = checks[0]?.weight ?? 0;
      yield checks.length;
    }
    const check = giver.candidates.at(-1);
    let taker: Projection | undefined;
    let lightest = giver.weight;
    for (const [{ offer }, { top }] of takers) {
      if (top === undefined || top.room <= 0) continue;
      lightest = Math.min(lightest, top.weight);
      if (check !== undefined && (taker === undefined || isLighter(top, taker)) && pools.mayTake(offer, check))
        taker = top;
    }
    if (check === undefined || giver.weight - lightest <= margin * giver.lightestCandidate) {
      givers.delete(giver);
      continue;
    }
    giver.candidates.pop();
    if (taker !== undefined && giver.weight - taker.weight > margin * check.weight && rules.mayMove(check)) {
      moves.push({ check, from: giver.runner, to: taker.runner });
      shift(giver, -check.weight, -1);
      shift(taker, check.weight, 1);
    }
    yield;
  }
  const mean = all.reduce((sum, { weightBefore }) => sum + weightBefore, 0) / all.length;
  const largest = all.reduce((most, { weightBefore, weight }) => Math.max(most, Math.abs(weight - weightBefore)), 0);
  return { moves, effect: largest === 0 ? 0 : largest / mean };
}

function isHeavier(a: Projection, b: Projection): boolean {
  return a.weight === b.weight ? a.runner.id < b.runner.id : a.weight > b.weight;
}

/** Full runners come last. */
function isLighter(a: Projection, b: Projection): boolean {
  if (a.room > 0 !== b.room > 0) return a.room > 0;
  return a.weight === b.weight ? a.runner.id < b.runner.id : a.weight < b.weight;
}
