import { intervalMs } from "../../integration/check.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Job } from "../job-queue.js";
import type { Placer } from "./placer.js";

/** A weight is a cost in millionths: a whole number, so that sums are exact and ties are ties. */
const weightPerCost = 1e6;
const heaviest = 1e9;
/** A check keeps its weight until its cost has changed by more than this share. */
const stickiness = 0.25;

export interface WeighingOptions {
  /** Shorter runs count as this long, since their differences are noise. */
  readonly floorMs: number;
  /** Whether a first run, which also loads code and opens connections, is believed. */
  readonly trustFirstRun: boolean;
}

/** Brings weights up to date with costs. Unmeasured checks weigh what is typical. Tells whether any is measured. */
export function* reweigh(
  checks: ReadonlyMap<string, ClusterCheck>,
  placer: Placer,
  { floorMs, trustFirstRun }: WeighingOptions,
): Job<boolean> {
  let measured = 0;
  let sumOfLogs = 0;
  for (const check of checks.values()) {
    const { runs, spec } = check;
    if (runs.runMs !== undefined) {
      const runMs = runs.warm || trustFirstRun ? Math.max(runs.runMs, floorMs) : floorMs;
      const weight = Math.min(Math.ceil((weightPerCost * runMs) / intervalMs(spec)), heaviest);
      // Those at the floor must all weigh exactly the same.
      if (runMs === floorMs || Math.abs(weight - check.weight) > stickiness * weight) placer.weigh(check, weight);
      measured++;
      sumOfLogs += Math.log(check.weight);
    }
    yield;
  }
  if (measured === 0) return false;
  // The geometric mean, which a few heavy checks hardly shift.
  placer.pools.ordinaryWeight = Math.round(Math.exp(sumOfLogs / measured));
  for (const check of checks.values()) {
    if (check.runs.runMs === undefined) placer.weigh(check, placer.pools.ordinaryWeight);
    yield;
  }
  return true;
}
