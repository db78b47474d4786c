import type { Clock } from "../runtime/clock.js";

/** Long work. It yields about once per check, or a number to count as that many, and the world may change there. */
export type Job<Outcome = void> = Generator<number | undefined, Outcome, undefined>;

/** A few milliseconds. Counting steps rather than time keeps a simulation repeatable. */
const stepsPerSlice = 2000;

/** Lanes, most urgent first. The jobs of one lane run in order, one at a time. */
const lanes = ["answers", "changes", "placement", "balance", "chores"] as const;
export type Lane = (typeof lanes)[number];

/** Runs jobs in slices, so that requests and lease renewals get their turn in between. */
export class Worklist {
  readonly #clock: Clock;
  readonly #jobs: Job[][] = lanes.map(() => []);
  #cancelSlice: (() => void) | undefined;
  #running = false;
  #stopped = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Whether nothing is left that could move a check. */
  get settled(): boolean {
    return this.#jobs.every((jobs, lane) => jobs.length === 0 || lanes[lane] === "chores");
  }

  isIdle(lane: Lane): boolean {
    return this.#jobs[lanes.indexOf(lane)]?.length === 0;
  }

  /** Nothing runs before the next `run`, so a caller can finish its own change first. */
  add(lane: Lane, job: Job): void {
    this.#jobs[lanes.indexOf(lane)]?.push(job);
  }

  /** A function that queues the job, unless it is queued already and has not begun. */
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

  /** Runs one slice now, unless one is due anyway. */
  run(): void {
    if (this.#running || this.#stopped || this.#cancelSlice !== undefined) return;
    this.#running = true;
    try {
      // Each lane gets a share, so that a flood in one starves no other. What the others leave to send goes last.
      for (const jobs of this.#jobs) advance(jobs);
      advance(this.#jobs[0] ?? []);
    } finally {
      this.#running = false;
      if (this.#jobs.some((jobs) => jobs.length > 0)) this.#cancelSlice = this.#clock.after(0, this.#resume);
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelSlice?.();
  }

  readonly #resume = (): void => {
    this.#cancelSlice = undefined;
    this.run();
  };
}

function advance(jobs: Job[]): void {
  for (let steps = 0, job = jobs[0]; job !== undefined && steps < stepsPerSlice; job = jobs[0]) {
    const step = job.next();
    if (step.done) jobs.shift();
    steps += step.value ?? 1;
  }
}
