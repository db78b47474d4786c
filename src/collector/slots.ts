import { type Check, intervalMs } from "../integration/check.js";
import { hashNumber } from "../integration/hash.js";

/** A check's slots: the Unix milliseconds that lie whole intervals from its phase. */
export interface Cadence {
  readonly intervalMs: number;
  readonly phaseMs: number;
}

/** Phases are multiples of this, so that a runner starts its runs in at most 40 batches a second. */
const phaseStepMs = 25;
/** Clocks of two runners may differ by this much without a slot being repeated. */
const skewMs = 2000;
/** A run that is later than this was delayed by a pause or a clock jump, along with every other check's. */
const graceMs = 2000;
const maxCatchUpMs = 60_000;

export function cadenceOf(check: Pick<Check, "identity" | "instance" | "initConfig">): Cadence {
  const interval = intervalMs(check);
  return { intervalMs: interval, phaseMs: (hashNumber(check.identity) % (interval / phaseStepMs)) * phaseStepMs };
}

/** The last slot at or before `wallMs`. */
export function latestSlot({ intervalMs, phaseMs }: Cadence, wallMs: number): number {
  return Math.floor((wallMs - phaseMs) / intervalMs) * intervalMs + phaseMs;
}

/** The first slot after `wallMs`. */
export function nextSlot(cadence: Cadence, wallMs: number): number {
  return latestSlot(cadence, wallMs) + cadence.intervalMs;
}

/** The slot that a check's very first run counts for. It may lie ahead. */
export function nearestSlot(cadence: Cadence, wallMs: number): number {
  return latestSlot(cadence, wallMs + cadence.intervalMs / 2);
}

/**
 * When a check is next due, given the last slot that it ran; a time in the past means at once.
 * A last slot so far ahead that only a wrong clock explains it is ignored, since waiting for it would stall the check.
 */
export function dueAfter(cadence: Cadence, lastSlotMs: number, wallMs: number): number {
  if (lastSlotMs > wallMs + cadence.intervalMs / 2 + skewMs) return nextSlot(cadence, wallMs);
  return Math.max(nextSlot(cadence, lastSlotMs), latestSlot(cadence, wallMs));
}

/**
 * When to make up a run that was due at `dueMs` and is long late, or undefined if it can simply run now.
 * The times are spread by phase over at most a minute, so a pause ends in neither a burst nor a long gap.
 */
export function catchUpAt(cadence: Cadence, dueMs: number, wallMs: number): number | undefined {
  if (wallMs - dueMs <= graceMs) return undefined;
  const window = { intervalMs: Math.min(cadence.intervalMs, maxCatchUpMs), phaseMs: cadence.phaseMs };
  return Math.min(nextSlot(window, wallMs), nextSlot(cadence, wallMs));
}
