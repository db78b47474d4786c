import type { Check } from "../integration/check.js";
import type { Pace } from "./admission.js";
import { Executor, type Workshop } from "./executor.js";
import type { RunPolicy } from "./host.js";
import type { RunReport } from "./report.js";
import type { RunOwner } from "./runs.js";
import { type Cadence, cadenceOf, dueAfter, latestSlot, nearestSlot } from "./slots.js";
import { type CheckStats, RunHistory } from "./stats.js";
import type { Timed } from "./timetable.js";

export interface JobEvents {
  reported(job: Job, report: RunReport | undefined, timedOut: boolean): void;
  ended(job: Job): void;
}

/** A run this long is taken to have waited for a target that does not answer. */
const slowRunMs = 1000;

/** One check that a collector holds. It is in the timetable, or waits to start, or runs: never two of these. */
export class Job implements Timed, RunOwner {
  /** The object that outputs know it by. */
  readonly check: Check;
  /** The same check, under its present identity and source. */
  labelled: Check;
  /** Whether it came from the leader. */
  readonly linked: boolean;
  readonly cadence: Cadence;
  readonly executor: Executor;
  readonly timeoutMs: number;
  readonly inPeriod: ((wallMs: number) => boolean) | undefined;
  readonly watchedMetrics: ReadonlySet<string> | undefined;
  readonly history = new RunHistory();
  dueMs = 0;
  position = -1;
  lastSlotMs: number | undefined;
  /** Why it waits to start. */
  cause: "start" | "slot" | "request" = "start";
  lastDurationMs: number | undefined;
  running = false;
  withdrawn = false;
  /** On the monotonic clock: its last finished run, or a slot outside its period, or its arrival. */
  freshAtMs: number;
  readonly #events: JobEvents;

  constructor(check: Check, linked: boolean, workshop: Workshop, policy: RunPolicy | undefined, events: JobEvents) {
    this.check = check;
    this.labelled = check;
    this.linked = linked;
    this.cadence = cadenceOf(check);
    this.executor = new Executor(check, workshop);
    this.timeoutMs = workshop.timeoutMs(check);
    this.inPeriod = policy?.period(check);
    this.watchedMetrics = policy?.watchedMetrics(check);
    this.freshAtMs = workshop.clock.now();
    this.#events = events;
  }

  get pace(): Pace {
    return this.lastDurationMs === undefined ? "unknown" : this.lastDurationMs < slowRunMs ? "quick" : "slow";
  }

  /** When it is next due. A last slot that only a wrong clock explains is forgotten. */
  nextDue(wallMs: number): number {
    if (this.lastSlotMs === undefined) return wallMs;
    const dueMs = dueAfter(this.cadence, this.lastSlotMs, wallMs);
    if (dueMs <= this.lastSlotMs) this.lastSlotMs = latestSlot(this.cadence, wallMs);
    return dueMs;
  }

  /** The slot that a run starting now would stand for, unless that one has been run. */
  openSlot(wallMs: number): number | undefined {
    if (this.lastSlotMs === undefined) return nearestSlot(this.cadence, wallMs);
    const slotMs = latestSlot(this.cadence, wallMs);
    return slotMs > this.lastSlotMs ? slotMs : undefined;
  }

  isOverdue(nowMs: number): boolean {
    return nowMs - this.freshAtMs > 2 * this.cadence.intervalMs;
  }

  stats(nowMs: number): CheckStats {
    return this.history.stats(this.labelled, this.cadence.intervalMs, this.isOverdue(nowMs));
  }

  reported(report: RunReport | undefined, timedOut: boolean): void {
    this.#events.reported(this, report, timedOut);
  }

  ended(): void {
    this.#events.ended(this);
  }
}
