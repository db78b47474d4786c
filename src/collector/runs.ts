import type { Clock } from "../runtime/clock.js";
import { messageOf, UserError } from "../runtime/errors.js";
import type { Executor } from "./executor.js";
import { failedReport } from "./failure.js";
import type { RunReport } from "./report.js";

/** Whoever starts a run. Each method is called once for it, in this order. */
export interface RunOwner {
  readonly executor: Executor;
  readonly timeoutMs: number;
  /** A run that shutdown cut short says nothing of its target, and gives no report. */
  reported(report: RunReport | undefined, timedOut: boolean): void;
  /** The check's code has ended, so the instance may run again. */
  ended(): void;
}

interface Run {
  readonly owner: RunOwner;
  readonly controller: AbortController;
  readonly startedAtMs: number;
  readonly beganMs: number;
  /** When the next stage begins. */
  deadlineMs: number;
  stage: "running" | "aborted" | "reported";
  cutShort: boolean;
  waiters: (() => void)[] | undefined;
}

/** How long a check has to heed its signal. */
const heedMs = 1000;
/** How long an instance waits for code in this process that cannot be stopped, before it runs again regardless. */
const abandonMs = 60_000;

/** The runs under way, and their timeouts. It has no timer: its owner calls `sweep` a few times a second. */
export class Runs {
  readonly #clock: Clock;
  readonly #runs = new Set<Run>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get size(): number {
    return this.#runs.size;
  }

  start(owner: RunOwner): void {
    const beganMs = this.#clock.now();
    const run: Run = {
      owner,
      controller: new AbortController(),
      startedAtMs: this.#clock.wall(),
      beganMs,
      deadlineMs: beganMs + owner.timeoutMs,
      stage: "running",
      cutShort: false,
      waiters: undefined,
    };
    this.#runs.add(run);
    void owner.executor.run(run.controller.signal).then((report) => this.#end(run, report));
  }

  /** `pausedMs` is time for which the whole process stood still, which no check is to blame for. */
  sweep(pausedMs: number): void {
    const now = this.#clock.now();
    for (const run of this.#runs) {
      run.deadlineMs += pausedMs;
      if (now < run.deadlineMs) continue;
      if (run.stage === "running") this.#abort(run, timeoutMessage(run));
      else if (run.stage === "reported") this.#end(run, undefined);
      else {
        run.deadlineMs = now + abandonMs;
        run.owner.executor.interrupt();
        this.#report(run, undefined);
      }
    }
  }

  /** Resolves when the runs that are under way now have been reported. */
  async drain(): Promise<void> {
    const unreported = [...this.#runs].filter(({ stage }) => stage !== "reported");
    await Promise.all(
      unreported.map((run) => {
        return new Promise<void>((resolve) => {
          run.waiters = [...(run.waiters ?? []), resolve];
        });
      }),
    );
  }

  /** Aborts every run, and resolves once each has ended or has had its time to. */
  async cutShort(): Promise<void> {
    for (const run of this.#runs) {
      if (run.stage !== "running") continue;
      run.cutShort = true;
      this.#abort(run, "The runner is stopping.");
    }
    await this.drain();
    for (const run of this.#runs) this.#end(run, undefined);
  }

  #abort(run: Run, reason: string): void {
    run.stage = "aborted";
    run.deadlineMs = this.#clock.now() + heedMs;
    run.controller.abort(new UserError(reason));
  }

  #end(run: Run, report: RunReport | undefined): void {
    if (!this.#runs.delete(run)) return;
    if (run.stage !== "reported") this.#report(run, report);
    run.owner.ended();
  }

  #report(run: Run, report: RunReport | undefined): void {
    const timedOut = run.stage === "aborted" && !run.cutShort;
    run.stage = "reported";
    run.owner.reported(run.cutShort ? undefined : timedOut ? this.#timeoutReport(run, report) : report, timedOut);
    if (run.waiters) for (const resolve of run.waiters) resolve();
  }

  #timeoutReport(run: Run, partial: RunReport | undefined): RunReport {
    const error = messageOf(run.controller.signal.reason);
    const failed = failedReport({ error }, run.startedAtMs, this.#clock.now() - run.beganMs);
    return {
      ...failed,
      ...partial,
      error: failed.error,
      startedAtMs: failed.startedAtMs,
      durationMs: failed.durationMs,
    };
  }
}

function timeoutMessage({ owner }: Run): string {
  const fix = owner.executor.awaitsSecrets
    ? "It was waiting for the value of an ENC[...] handle. Check the secret backend."
    : "Check what it waits for, or raise the instance's run_timeout.";
  return `The run timed out after ${owner.timeoutMs / 1000} s and was stopped. ${fix}`;
}
