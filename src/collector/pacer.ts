import type { Clock } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";
import { Admission } from "./admission.js";
import { Burst } from "./burst.js";
import type { Job } from "./job.js";
import { type RunOwner, Runs } from "./runs.js";
import { catchUpAt, nextSlot } from "./slots.js";
import type { CollectorMeters } from "./stats.js";
import { Timetable } from "./timetable.js";

export interface PacingOptions {
  /** The bound on runs under way. Default 4,096. */
  readonly maxConcurrentRuns?: number;
  /** The most runs that start before the event loop gets a turn. Default 16. */
  readonly startsPerTurn?: number;
}

/** The timer never sleeps longer, which is how soon a timeout or a jump of the wall clock is noticed. */
const longestSleepMs = 250;
/** The timer being this late, or the two clocks parting by this much, is a pause or a jump. */
const disturbanceMs = 2000;

/** Decides when each job's runs start, with one timer for all of them. */
export class Pacer {
  readonly runs: Runs;
  /** Asked just before each run of a linked job. */
  mayRun: () => boolean = () => true;
  readonly #clock: Clock;
  readonly #log: Logger;
  readonly #meters: CollectorMeters;
  readonly #burst: Burst;
  readonly #timetable = new Timetable<Job>();
  readonly #admission: Admission<Job>;
  /** Due, but `mayRun` said no. */
  readonly #refused = new Set<Job>();
  /** By identity: withdrawn jobs whose last run goes on, and the jobs that came after them, which wait for that. */
  readonly #handovers = new Map<string, { readonly running: Set<Job>; readonly waiting: Set<Job> }>();
  #active = false;
  #nextTurn: NodeJS.Immediate | undefined;
  #cancelTimer: (() => void) | undefined;
  #timerAtMs = 0;
  #sweptAtMs = 0;
  /** As of the last tick. Taken anywhere else, it would hide a jump that came in between. */
  #wallOffsetMs: number;

  constructor(options: PacingOptions, meters: CollectorMeters, log: Logger, clock: Clock) {
    this.runs = new Runs(clock);
    this.#clock = clock;
    this.#wallOffsetMs = clock.wall() - clock.now();
    this.#log = log;
    this.#meters = meters;
    this.#burst = new Burst(options.startsPerTurn || 16);
    this.#admission = new Admission(options.maxConcurrentRuns ?? 4096);
  }

  get queued(): number {
    return this.#admission.size;
  }

  /** Jobs start only while it is active. */
  setActive(active: boolean): void {
    this.#active = active;
    clearImmediate(this.#nextTurn);
    this.#nextTurn = undefined;
    this.#resume();
  }

  add(job: Job): void {
    const handover = this.#handovers.get(job.labelled.identity);
    if (handover) return void handover.waiting.add(job);
    const wallMs = this.#clock.wall();
    const dueMs = job.nextDue(wallMs);
    if (dueMs > wallMs) this.#timetable.set(job, dueMs);
    else this.#enqueue(job, "start");
    this.#resume();
  }

  remove(job: Job): void {
    const { identity } = job.labelled;
    this.#timetable.delete(job);
    this.#admission.delete(job, job.check.tenant);
    this.#refused.delete(job);
    this.#handovers.get(identity)?.waiting.delete(job);
    if (job.running) {
      const handover = this.#handovers.get(identity) ?? { running: new Set(), waiting: new Set() };
      handover.running.add(job);
      this.#handovers.set(identity, handover);
    }
    this.#arm();
  }

  /** A job that is not in the timetable runs already, or is about to. */
  request(job: Job): void {
    if (job.position < 0) return;
    this.#enqueue(job, "request");
    this.#resume();
  }

  wake(): void {
    for (const job of this.#refused) this.#enqueue(job, job.cause === "request" ? "request" : "start");
    this.#refused.clear();
    this.#resume();
  }

  /** Starts a run that belongs to no job. */
  startNow(owner: RunOwner): void {
    this.runs.start(owner);
    this.#arm();
  }

  /** A run has ended, which makes room for another. */
  ended(job?: Job): void {
    if (job) this.#admission.ended(job.check.tenant);
    if (job?.withdrawn) this.#endHandover(job);
    else if (job) {
      // As in Datadog, a run that outlasts its interval loses the slots that it covered.
      const wallMs = this.#clock.wall();
      const dueMs = job.nextDue(wallMs);
      const overran = (job.lastDurationMs ?? 0) >= job.cadence.intervalMs && dueMs <= wallMs;
      this.#timetable.set(job, overran ? nextSlot(job.cadence, wallMs) : dueMs);
    }
    this.#resume();
  }

  #endHandover(job: Job): void {
    const { identity } = job.labelled;
    const handover = this.#handovers.get(identity);
    handover?.running.delete(job);
    if (handover?.running.size !== 0) return;
    this.#handovers.delete(identity);
    for (const successor of handover.waiting) {
      if (!successor.withdrawn) this.add(successor);
    }
  }

  #enqueue(job: Job, cause: Job["cause"]): void {
    job.cause = cause;
    this.#timetable.delete(job);
    this.#admission.add(job, job.check.tenant, job.pace);
  }

  #resume(): void {
    if (this.#active && this.#admission.next(this.runs.size)) this.#nextTurn ??= setImmediate(this.#turn);
    this.#arm();
  }

  readonly #turn = (): void => {
    this.#nextTurn = undefined;
    this.#startSome();
  };

  #startSome(): void {
    for (let left = this.#burst.begin(this.#clock.now()); this.#active && left > 0; left--) {
      const job = this.#admission.next(this.runs.size);
      if (job === undefined) break;
      this.#admission.delete(job, job.check.tenant);
      this.#begin(job);
    }
    if (this.#admission.next(this.runs.size) === undefined) this.#burst.rest();
    this.#resume();
  }

  #begin(job: Job): void {
    if (job.linked && !this.mayRun()) this.#refused.add(job);
    else if (this.#takeSlot(job)) {
      job.running = true;
      this.#admission.started(job.check.tenant);
      this.runs.start(job);
    } else this.#timetable.set(job, job.nextDue(this.#clock.wall()));
  }

  #takeSlot(job: Job): boolean {
    const wallMs = this.#clock.wall();
    const slotMs = job.openSlot(wallMs);
    if (slotMs === undefined) return job.cause === "request";
    if (job.cause === "slot") {
      this.#meters.addDelay(Math.max(0, wallMs - job.dueMs));
      const missed = Math.ceil((slotMs - (job.lastSlotMs ?? slotMs)) / job.cadence.intervalMs) - 1;
      this.#meters.skippedSlots += Math.max(0, missed);
    }
    const atMs = job.lastSlotMs === undefined ? wallMs : slotMs;
    job.lastSlotMs = slotMs;
    if (job.cause === "request" || job.inPeriod?.(atMs) !== false) return true;
    job.freshAtMs = this.#clock.now();
    return false;
  }

  #arm(): void {
    const first = this.#active ? this.#timetable.first() : undefined;
    if (first === undefined && this.runs.size === 0) {
      this.#cancelTimer?.();
      this.#cancelTimer = undefined;
      return;
    }
    const [nowMs, wallMs] = [this.#clock.now(), this.#clock.wall()];
    const sleepMs = Math.max(0, Math.min(longestSleepMs, (first?.dueMs ?? Infinity) - wallMs));
    // The wall clock counts whole milliseconds, so less than one is no reason for a new timer.
    if (this.#cancelTimer !== undefined && nowMs + sleepMs > this.#timerAtMs - 1) return;
    this.#cancelTimer?.();
    this.#timerAtMs = nowMs + sleepMs;
    this.#cancelTimer = this.#clock.after(sleepMs, this.#tick);
  }

  readonly #tick = (): void => {
    const [nowMs, wallMs] = [this.#clock.now(), this.#clock.wall()];
    const lateMs = nowMs - this.#timerAtMs;
    const jumpMs = wallMs - nowMs - this.#wallOffsetMs;
    this.#wallOffsetMs = wallMs - nowMs;
    this.#cancelTimer = undefined;
    if (Math.abs(jumpMs) > disturbanceMs) {
      this.#log.warn({}, `The system clock jumped by ${Math.round(jumpMs / 1000)} s. Checks follow the new time.`);
      if (jumpMs < 0) for (const job of this.#timetable.items()) this.#timetable.set(job, job.nextDue(wallMs));
    }
    if (lateMs > disturbanceMs || nowMs - this.#sweptAtMs >= longestSleepMs / 2) {
      this.#sweptAtMs = nowMs;
      this.runs.sweep(lateMs > disturbanceMs ? lateMs : 0);
    }
    for (let job = this.#timetable.first(); job && job.dueMs <= wallMs; job = this.#timetable.first()) {
      const laterMs = catchUpAt(job.cadence, job.dueMs, wallMs);
      if (laterMs === undefined) this.#enqueue(job, "slot");
      else this.#timetable.set(job, laterMs);
    }
    this.#startSome();
  };
}
