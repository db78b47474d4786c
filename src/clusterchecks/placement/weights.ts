import { intervalMs } from "../../integration/check.js";
import type { Entry } from "../model.js";
import type { Job } from "../worklist.js";
import type { Board } from "./board.js";

/** A weight is a cost in millionths: a whole number, so that sums are exact and ties are ties. */
const weightPerCost = 1e6;
const heaviest = 1e9;
/** A check keeps its weight until its cost has changed by more than this share. */
const stickiness = 0.25;

export interface Scale {
  /** Shorter runs count as this long, since their differences are noise. */
  readonly floorMs: number;
  /** Whether a first run, which also loads code and opens connections, is believed. */
  readonly trustFirstRun: boolean;
}

/** Brings weights up to date with costs. Unmeasured checks weigh what is typical. Tells whether any is measured. */
export function* reweigh(entries: ReadonlyMap<string, Entry>, board: Board, scale: Scale): Job<boolean> {
  let measured = 0;
  let sumOfLogs = 0;
  for (const entry of entries.values()) {
    const { past, check } = entry;
    if (past?.runMs !== undefined) {
      const runMs = past.warm || scale.trustFirstRun ? Math.max(past.runMs, scale.floorMs) : scale.floorMs;
      const weight = Math.min(Math.ceil((weightPerCost * runMs) / intervalMs(check)), heaviest);
      // Those at the floor must all weigh exactly the same.
      if (runMs === scale.floorMs || Math.abs(weight - entry.weight) > stickiness * weight) board.weigh(entry, weight);
      measured++;
      sumOfLogs += Math.log(entry.weight);
    }
    yield;
  }
  if (measured === 0) return false;
  // The geometric mean, which a few heavy checks hardly shift.
  board.ordinaryWeight = Math.round(Math.exp(sumOfLogs / measured));
  if (measured === entries.size) return true;
  for (const entry of entries.values()) {
    if (entry.past?.runMs === undefined) board.weigh(entry, board.ordinaryWeight);
    yield;
  }
  return true;
}
