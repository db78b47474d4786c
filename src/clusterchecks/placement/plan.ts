import type { Entry, Pool, Runner } from "../model.js";
import type { Job } from "../worklist.js";
import { Heap, type HeapNode } from "./heap.js";

export interface PlannedMove {
  readonly entry: Entry;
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
  mayMove(entry: Entry): boolean;
  /** It cannot move yet. Such a move is planned last, but it is planned, so that other runners do not give in its stead. */
  mustWait(entry: Entry): boolean;
  canRun(pool: Pool, entry: Entry): boolean;
}

/** A runner as the plan would leave it. */
interface Side {
  readonly runner: Runner;
  readonly before: number;
  weight: number;
  room: number;
  /** The checks that it has yet to offer, next last. Sorted when it first gives. */
  offers: Entry[] | undefined;
  lightestOffer: number;
  giving: HeapNode<Side> | undefined;
  taking: HeapNode<Side> | undefined;
}

/** A move must narrow a gap that is this much wider than the check, or it would only swap the two runners' roles. */
const margin = 1.1;

/**
 * Plans few moves: the heaviest runner gives its heaviest check that helps to the lightest runner that can take it,
 * until none helps. Each check moves once at most. Equal checks end up spread to within one.
 */
export function* planMoves(runners: readonly Runner[], rules: Rules): Job<Plan> {
  const givers = new Heap<Side>((a, b) => (a.weight === b.weight ? a.runner.id < b.runner.id : a.weight > b.weight));
  const takers = new Map<Pool, Heap<Side>>();
  const sides = runners.map((runner) => {
    const { weight, pool } = runner;
    const room = runner.capacity - runner.entries.size;
    const side: Side = {
      runner,
      before: weight,
      weight,
      room,
      offers: undefined,
      lightestOffer: 0,
      giving: undefined,
      taking: undefined,
    };
    side.giving = givers.add(side);
    const heap = pool && rules.mayReceive(runner) ? (takers.get(pool) ?? new Heap(lighter)) : undefined;
    if (pool !== undefined && heap !== undefined) takers.set(pool, heap);
    side.taking = heap?.add(side);
    return side;
  });
  const heapOf = new Map(runners.map((runner) => [runner, runner.pool && takers.get(runner.pool)]));
  const shift = (side: Side, weight: number, checks: number): void => {
    side.weight += weight;
    side.room -= checks;
    if (side.giving === undefined) side.giving = givers.add(side);
    else givers.update(side.giving);
    if (side.taking !== undefined) heapOf.get(side.runner)?.update(side.taking);
  };

  const moves: PlannedMove[] = [];
  for (let giver = givers.top; giver?.giving !== undefined; giver = givers.top) {
    if (giver.offers === undefined) {
      const all = [...giver.runner.entries].sort((a, b) => a.weight - b.weight);
      const waiting = new Set(all.filter((entry) => rules.mustWait(entry)));
      giver.offers = waiting.size === 0 ? all : [...waiting, ...all.filter((entry) => !waiting.has(entry))];
      giver.lightestOffer = all[0]?.weight ?? 0;
      yield giver.offers.length;
      continue;
    }
    const entry = giver.offers.at(-1);
    let taker: Side | undefined;
    let lightest = giver.weight;
    for (const [pool, { top }] of takers) {
      if (top === undefined || top.room <= 0) continue;
      lightest = Math.min(lightest, top.weight);
      if (entry !== undefined && (taker === undefined || lighter(top, taker)) && rules.canRun(pool, entry)) taker = top;
    }
    if (entry === undefined || giver.weight - lightest <= margin * giver.lightestOffer) {
      givers.remove(giver.giving);
      giver.giving = undefined;
      continue;
    }
    giver.offers.pop();
    if (taker !== undefined && giver.weight - taker.weight > margin * entry.weight && rules.mayMove(entry)) {
      moves.push({ entry, from: giver.runner, to: taker.runner });
      shift(giver, -entry.weight, -1);
      shift(taker, entry.weight, 1);
    }
    yield;
  }
  const mean = sides.reduce((sum, { before }) => sum + before, 0) / sides.length;
  const largest = sides.reduce((most, { before, weight }) => Math.max(most, Math.abs(weight - before)), 0);
  return { moves, effect: largest === 0 ? 0 : largest / mean };
}

/** Full runners come last. */
function lighter(a: Side, b: Side): boolean {
  if (a.room > 0 !== b.room > 0) return a.room > 0;
  return a.weight === b.weight ? a.runner.id < b.runner.id : a.weight < b.weight;
}
