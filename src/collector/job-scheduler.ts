import type { Clock } from "../runtime/clock.js";
import { sleep } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";
import { ActiveRuns } from "./active-runs.js";
import type { Job } from "./job.js";
import type { CollectorMetrics } from "./metrics.js";
import type { RunReport } from "./report.js";
import { RunQueue } from "./run-queue.js";
import { catchUpAt, nextSlot } from "./slots.js";

export interface SchedulingOptions {
  /** The most runs under way at once. Default 4,096. */
  readonly maxConcurrentRuns?: number;
  /** The most runs that start before the event loop gets a turn. Default 16. */
  readonly startsPerTurn?: number;
}

interface JobSchedulerOptions extends SchedulingOptions {
  readonly metrics: CollectorMetrics;
  readonly log: Logger;
  readonly clock: Clock;
  /** Asked just before each run of a job from the leader. A job that is refused waits for `wake`. */
  mayRun(): boolean;
  onReport(job: Job, report: RunReport, timedOut: boolean): void;
  /** The last run of a withdrawn job has ended. */
  onLastRunEnded(job: Job): void;
}

/** How often the wall clock is compared with the monotonic one, and the smallest difference that counts as a jump. */
const clockCheckMs = 250;
const minJumpMs = 2000;
/** A turn of the event loop that takes longer than this holds up heartbeats and requests. */
const slowTurnMs = 25;

/**
 * Decides when each job runs. A job waits on a timer for its slot, then in the `RunQueue` for room, and then runs in
 * `ActiveRuns`. When the run ends, the job gets a timer for its next slot.
 */
export class JobScheduler {
  readonly runs: ActiveRuns;
  readonly queue: RunQueue;
  readonly #options: JobSchedulerOptions;
  readonly #clock: Clock;
  /** The jobs that wait for their slot, each with the function that cancels its timer. */
  readonly #timers = new Map<Job, () => void>();
  /** The jobs that are due, but for which `mayRun` said no. */
  readonly #refused = new Set<Job>();
  /** By identity: withdrawn jobs that are still running, and their edited versions, which must not overlap them. */
  readonly #edits = new Map<string, { readonly running: Set<Job>; readonly waiting: Set<Job> }>();
  #active = false;
  #nextTurn: NodeJS.Immediate | undefined;
  #startsPerTurn = Infinity;
  /** When the last turn began, if it left runs waiting for the next. */
  #busyTurnAtMs: number | undefined;

  constructor(options: JobSchedulerOptions) {
    this.#options = options;
    this.#clock = options.clock;
    this.runs = new ActiveRuns(options.clock);
    this.queue = new RunQueue(options.maxConcurrentRuns ?? 4096);
  }

  /** Starts jobs until the abort. Timers follow the monotonic clock, so it sets them again when the wall clock jumps. */
  async run(signal: AbortSignal): Promise<void> {
    const clock = this.#clock;
    this.#active = !signal.aborted;
    this.#resetTimers();
    this.resume();
    for (let offsetMs = clock.wall() - clock.now(); !signal.aborted; ) {
      await sleep(clockCheckMs, signal, clock);
      const jumpMs = clock.wall() - clock.now() - offsetMs;
      offsetMs += jumpMs;
      if (Math.abs(jumpMs) <= minJumpMs) continue;
      this.#options.log.warn(
        {},
        `The system clock jumped by ${Math.round(jumpMs / 1000)} s. Checks follow the new time.`,
      );
      if (jumpMs < 0) for (const job of this.#timers.keys()) job.dueMs = job.nextDue(clock.wall());
      this.#resetTimers();
    }
    this.#active = false;
    this.#resetTimers();
  }

  add(job: Job): void {
    const edit = this.#edits.get(job.current.identity);
    if (edit) return void edit.waiting.add(job);
    const wallMs = this.#clock.wall();
    const dueMs = job.nextDue(wallMs);
    if (dueMs > wallMs) this.#waitUntil(job, dueMs);
    else this.#enqueue(job, "start");
  }

  remove(job: Job): void {
    const { identity } = job.current;
    this.#cancelTimer(job);
    this.queue.delete(job);
    this.#refused.delete(job);
    this.#edits.get(identity)?.waiting.delete(job);
    if (!job.running) return;
    const edit = this.#edits.get(identity) ?? { running: new Set(), waiting: new Set() };
    edit.running.add(job);
    this.#edits.set(identity, edit);
  }

  /** Runs a job ahead of its slot. A job without a timer is running already, or is about to. */
  request(job: Job): void {
    if (this.#timers.has(job)) this.#enqueue(job, "request");
  }

  wake(): void {
    for (const job of this.#refused) this.#enqueue(job, job.cause === "request" ? "request" : "start");
    this.#refused.clear();
  }

  /** Starts queued jobs in the next turn of the event loop, if there is room for any. */
  resume(): void {
    if (this.#active && this.queue.next(this.runs.size)) this.#nextTurn ??= setImmediate(() => this.#startQueued());
  }

  #waitUntil(job: Job, dueMs: number): void {
    job.dueMs = dueMs;
    this.#timers.get(job)?.();
    const onTimer = (): void => {
      const wallMs = this.#clock.wall();
      const laterMs = wallMs < dueMs ? dueMs : catchUpAt(job.cadence, dueMs, wallMs);
      if (laterMs === undefined) this.#enqueue(job, "slot");
      else this.#waitUntil(job, laterMs);
    };
    this.#timers.set(job, this.#active ? this.#clock.after(dueMs - this.#clock.wall(), onTimer) : () => {});
  }

  #resetTimers(): void {
    for (const job of this.#timers.keys()) this.#waitUntil(job, job.dueMs);
  }

  #cancelTimer(job: Job): void {
    this.#timers.get(job)?.();
    this.#timers.delete(job);
  }

  #enqueue(job: Job, cause: Job["cause"]): void {
    job.cause = cause;
    this.#cancelTimer(job);
    this.queue.add(job);
    this.resume();
  }

  /**
   * Starts one turn's worth of runs. Starting a request takes a fraction of a millisecond, but starting a plugin blocks
   * the process for many. So the number halves after a slow turn, and grows by one after a quick one.
   */
  #startQueued(): void {
    const nowMs = this.#clock.now();
    this.#nextTurn = undefined;
    let starts = this.#startsPerTurn;
    if (this.#busyTurnAtMs !== undefined)
      starts = nowMs - this.#busyTurnAtMs > slowTurnMs ? Math.ceil(starts / 2) : starts + 1;
    this.#startsPerTurn = Math.min(starts, this.#options.startsPerTurn || 16);
    for (let left = this.#startsPerTurn; this.#active && left > 0; left--) {
      const job = this.queue.next(this.runs.size);
      if (job === undefined) break;
      this.queue.delete(job);
      if (job.fromLeader && !this.#options.mayRun()) this.#refused.add(job);
      else if (this.#takeSlot(job)) this.#start(job);
      else this.#waitUntil(job, job.nextDue(this.#clock.wall()));
    }
    this.#busyTurnAtMs = this.queue.next(this.runs.size) && nowMs;
    this.resume();
  }

  /** Uses up the job's open slot, and tells whether to run. A requested run needs neither a slot nor its period. */
  #takeSlot(job: Job): boolean {
    const { metrics } = this.#options;
    const wallMs = this.#clock.wall();
    const slotMs = job.openSlot(wallMs);
    if (slotMs === undefined) return job.cause === "request";
    if (job.cause === "slot") {
      metrics.delays.add(Math.max(0, wallMs - job.dueMs));
      const missed = Math.ceil((slotMs - (job.lastSlotMs ?? slotMs)) / job.cadence.intervalMs) - 1;
      metrics.skippedSlots += Math.max(0, missed);
    }
    const atMs = job.lastSlotMs === undefined ? wallMs : slotMs;
    job.lastSlotMs = slotMs;
    if (job.cause === "request" || job.inPeriod?.(atMs) !== false) return true;
    job.freshAtMs = this.#clock.now();
    return false;
  }

  #start(job: Job): void {
    job.running = true;
    this.queue.countRun(job, 1);
    this.runs.start(job.executor, {
      reported: (report, timedOut) => report && this.#options.onReport(job, report, timedOut),
      ended: () => this.#ended(job),
    });
  }

  #ended(job: Job): void {
    job.running = false;
    this.queue.countRun(job, -1);
    if (job.withdrawn) {
      this.#options.onLastRunEnded(job);
      this.#addEditedVersions(job);
    } else {
      // As in Datadog, a run that outlasts its interval loses the slots that it covered.
      const wallMs = this.#clock.wall();
      const dueMs = job.nextDue(wallMs);
      const overran = (job.lastDurationMs ?? 0) >= job.cadence.intervalMs && dueMs <= wallMs;
      this.#waitUntil(job, overran ? nextSlot(job.cadence, wallMs) : dueMs);
    }
    this.resume();
  }

  #addEditedVersions(job: Job): void {
    const { identity } = job.current;
    const edit = this.#edits.get(identity);
    edit?.running.delete(job);
    if (edit?.running.size !== 0) return;
    this.#edits.delete(identity);
    for (const successor of edit.waiting) if (!successor.withdrawn) this.add(successor);
  }
}
