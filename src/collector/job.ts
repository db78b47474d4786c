import type { Check } from "../integration/check.js";
import type { CheckFactory } from "./check-factory.js";
import { Executor } from "./executor.js";
import type { RunPolicy } from "./host.js";
import type { StopCause } from "./report.js";
import { type Cadence, cadenceOf, dueAfter, latestSlot, nearestSlot } from "./slots.js";
import { RunHistory } from "./stats.js";

/** One check that a collector holds. At any time it either waits for its slot, waits in the run queue, or runs. */
export class Job {
  /** The check as it first arrived. Outputs use this object as a key, so it never changes. */
  readonly check: Check;
  /** The same check with its current identity and source, which change when, say, its file is renamed. */
  current: Check;
  readonly fromLeader: boolean;
  readonly cadence: Cadence;
  readonly executor: Executor;
  readonly inPeriod: ((wallMs: number) => boolean) | undefined;
  readonly watchedMetrics: ReadonlySet<string> | undefined;
  readonly history = new RunHistory();
  dueMs = 0;
  lastSlotMs: number | undefined;
  /** Why it is in the run queue: it has just arrived, its slot has come, or someone asked for a run. */
  cause: "start" | "slot" | "request" = "start";
  lastDurationMs: number | undefined;
  running = false;
  /** Why it was withdrawn, once it has been. */
  withdrawn: StopCause | undefined;
  /** When it arrived, last finished a run, or last skipped a slot outside its period. On the monotonic clock. */
  freshAtMs: number;

  constructor(check: Check, fromLeader: boolean, factory: CheckFactory, policy: RunPolicy | undefined) {
    this.check = check;
    this.current = check;
    this.fromLeader = fromLeader;
    this.cadence = cadenceOf(check);
    this.executor = new Executor(check, factory);
    this.inPeriod = policy?.period(check);
    this.watchedMetrics = policy?.watchedMetrics(check);
    this.freshAtMs = factory.clock.now();
  }

  /** When it is next due. If the clock was set back, so that the last slot lies far ahead, that slot is forgotten. */
  nextDue(wallMs: number): number {
    if (this.lastSlotMs === undefined) return wallMs;
    const dueMs = dueAfter(this.cadence, this.lastSlotMs, wallMs);
    if (dueMs <= this.lastSlotMs) this.lastSlotMs = latestSlot(this.cadence, wallMs);
    return dueMs;
  }

  /** The slot that a run starting now would count for. Undefined if that slot has had its run. */
  openSlot(wallMs: number): number | undefined {
    if (this.lastSlotMs === undefined) return nearestSlot(this.cadence, wallMs);
    const slotMs = latestSlot(this.cadence, wallMs);
    return slotMs > this.lastSlotMs ? slotMs : undefined;
  }

  isOverdue(nowMs: number): boolean {
    return nowMs - this.freshAtMs > 2 * this.cadence.intervalMs;
  }
}
