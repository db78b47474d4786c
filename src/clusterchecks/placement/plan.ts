import { Heap } from "../../runtime/heap.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Job } from "../job-queue.js";
import type { Runner } from "../runner.js";
import type { OfferGroup } from "./pool.js";
import type { Pools } from "./pools.js";
import { ZonedHeap } from "./zoned-heap.js";
import { isOverloaded } from "./zones.js";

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
  /** Its group in each of its pools. Empty unless it may receive checks. */
  readonly groups: readonly OfferGroup[];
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
  const takers = new Takers(pools);
  function shift(one: Projection, weight: number, count: number): void {
    one.weight += weight;
    one.room -= count;
    givers.put(one);
    takers.put(one);
  }
  const all = runners.map((runner): Projection => {
    const { weight, capacity, checks } = runner;
    const groups = rules.mayReceive(runner) ? [...pools.groupsOf(runner)] : [];
    return { runner, groups, weightBefore: weight, weight, room: capacity - checks.size, lightestCandidate: 0 };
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
    const lightest = takers.lightest?.weight ?? giver.weight;
    if (check === undefined || giver.weight - lightest <= margin * giver.lightestCandidate) {
      givers.delete(giver);
      continue;
    }
    giver.candidates.pop();
    const taker = takers.for(check, giver);
    if (taker !== undefined && rules.mayMove(check)) {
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

/** The runners that may receive checks, lightest first. */
class Takers {
  readonly #pools: Pools;
  readonly #all = new Heap(isLighter);
  readonly #byGroup = new Map<OfferGroup, ZonedHeap<Projection>>();

  constructor(pools: Pools) {
    this.#pools = pools;
  }

  /** Of any pool. */
  get lightest(): Projection | undefined {
    const { top } = this.#all;
    return top !== undefined && top.room > 0 ? top : undefined;
  }

  put(one: Projection): void {
    if (one.groups.length > 0) this.#all.put(one);
    for (const group of one.groups) {
      if (!this.#byGroup.has(group)) this.#byGroup.set(group, new ZonedHeap(isLighter));
      this.#byGroup.get(group)?.put(one, one.runner.zone);
    }
  }

  /** The runner that should take this check from the giver, if that helps. Only overload takes a check out of its zone. */
  for(check: ClusterCheck, giver: Projection): Projection | undefined {
    const { zone } = check.spec;
    if (zone !== giver.runner.zone) {
      const taker = this.#thatHelps(check, giver);
      // `ZoneReturns` brings a check back, once the runner there has proved steady.
      return taker?.runner.zone === zone ? undefined : taker;
    }
    const near = this.#thatHelps(check, giver, zone);
    if (near !== undefined || !isOverloaded(giver.weight - check.weight, this.#pools.loadOf(check))) return near;
    return this.#thatHelps(check, giver);
  }

  #thatHelps(check: ClusterCheck, giver: Projection, zone?: string): Projection | undefined {
    let taker: Projection | undefined;
    for (const group of check.pool.groups.values()) {
      const heaps = this.#byGroup.get(group);
      const top = (zone === undefined ? heaps?.all : heaps?.byZone.get(zone))?.top;
      if (top === undefined || top.room <= 0 || (taker !== undefined && !isLighter(top, taker))) continue;
      if (this.#pools.mayTake(group.offer, check)) taker = top;
    }
    return taker !== undefined && giver.weight - taker.weight > margin * check.weight ? taker : undefined;
  }
}

function isHeavier(a: Projection, b: Projection): boolean {
  return a.weight === b.weight ? a.runner.id < b.runner.id : a.weight > b.weight;
}

/** Full runners come last. */
function isLighter(a: Projection, b: Projection): boolean {
  if (a.room > 0 !== b.room > 0) return a.room > 0;
  return a.weight === b.weight ? a.runner.id < b.runner.id : a.weight < b.weight;
}
