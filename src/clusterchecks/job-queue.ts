import type { Clock } from "../runtime/clock.js";

/**
 * Work that may be too long for one turn of the event loop. It yields after each check, or yields the number of checks
 * that its last step was worth. Anything may have changed by the time it goes on.
 */
export type Job<Outcome = void> = Generator<number | undefined, Outcome, undefined>;

/** A few milliseconds. Counting steps rather than time keeps a simulation repeatable. */
const stepsPerSlice = 2000;

/** The jobs of one lane run in order, one at a time. */
export type Lane = "changes" | "placement" | "balance" | "chores" | "answers";

/** Runs jobs in slices, so that requests and lease renewals get their turn in between. */
export class JobQueue {
  readonly #clock: Clock;
  /** Each lane gets a share of a slice. Answers go last, so that they carry the orders that the others gave. */
  readonly #lanes: Record<Lane, Job[]> = { changes: [], placement: [], balance: [], chores: [], answers: [] };
  #cancelSlice: (() => void) | undefined;
  #stopped = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Whether nothing is left that could move a check. */
  get settled(): boolean {
    const { changes, placement, balance } = this.#lanes;
    return changes.length + placement.length + balance.length === 0;
  }

  /** The job begins in a later turn of the event loop, so the caller can finish its own change first. */
  add(lane: Lane, job: Job): void {
    this.#lanes[lane].push(job);
    this.#scheduleSlice();
  }

  /** Returns a function that queues the job, unless it is queued already and has not begun. */
  trigger(lane: Lane, work: () => Job): () => void {
    let queued = false;
    function* job(): Job {
      queued = false;
      yield* work();
    }
    return () => {
      if (!queued) this.add(lane, job());
      queued = true;
    };
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelSlice?.();
  }

  #scheduleSlice(): void {
    if (!this.#stopped) this.#cancelSlice ??= this.#clock.after(0, () => this.#runSlice());
  }

  #runSlice(): void {
    const lanes = Object.values(this.#lanes);
    try {
      for (const jobs of lanes) advance(jobs);
    } finally {
      this.#cancelSlice = undefined;
      if (lanes.some((jobs) => jobs.length > 0)) this.#scheduleSlice();
    }
  }
}

function advance(jobs: Job[]): void {
  for (let steps = 0, job = jobs[0]; job !== undefined && steps < stepsPerSlice; job = jobs[0]) {
    const step = job.next();
    if (step.done) jobs.shift();
    steps += step.value ?? 1;
  }
}
