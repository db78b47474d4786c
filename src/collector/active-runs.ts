import type { Clock } from "../runtime/clock.js";
import { messageOf, UserError } from "../runtime/errors.js";
import type { Executor } from "./executor.js";
import { failedReport } from "./failure.js";
import type { RunReport } from "./report.js";

/** Hears how a run ends. Each method is called once, in this order. */
interface RunListener {
  /** There is no report for a run that a shutdown cut short, since it says nothing about its target. */
  reported(report: RunReport | undefined, timedOut: boolean): void;
  /** The check's code has ended, so the instance may run again. For code that ignores its signal, that comes later. */
  ended(): void;
}

interface Run {
  readonly executor: Executor;
  readonly listener: RunListener;
  readonly controller: AbortController;
  readonly startedAtMs: number;
  readonly beganMs: number;
  stage: "running" | "timed out" | "cut short" | "reported";
  /** When it moves to the next stage, unless it ends first. */
  deadlineMs: number;
  readonly waiters: (() => void)[];
}

const deadlineCheckMs = 125;
/** A timer that is this late shows that the whole process stood still, as when its machine was paused. */
const minPauseMs = 2000;
/** How long a check has to end after its signal aborts. */
const abortGraceMs = 1000;
/** How long an instance waits for code in this process that cannot be stopped, before it runs again regardless. */
const abandonMs = 60_000;

/** The runs under way. It aborts one that is over its timeout, and reports one that ignores the abort. */
export class ActiveRuns {
  readonly #clock: Clock;
  readonly #runs = new Set<Run>();
  #cancelTimer: (() => void) | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get size(): number {
    return this.#runs.size;
  }

  start(executor: Executor, listener: RunListener): void {
    const beganMs = this.#clock.now();
    const run: Run = {
      executor,
      listener,
      controller: new AbortController(),
      startedAtMs: this.#clock.wall(),
      beganMs,
      stage: "running",
      deadlineMs: beganMs + executor.timeoutMs,
      waiters: [],
    };
    this.#runs.add(run);
    this.#cancelTimer ??= this.#clock.after(deadlineCheckMs, () => this.#checkDeadlines(beganMs));
    void executor.run(run.controller.signal).then((report) => this.#end(run, report));
  }

  /** Resolves when the runs that are under way now have been reported. */
  async drain(): Promise<void> {
    const unreported = [...this.#runs].filter(({ stage }) => stage !== "reported");
    await Promise.all(unreported.map(({ waiters }) => new Promise<void>((resolve) => waiters.push(resolve))));
  }

  /** Aborts every run, and resolves once each has ended or has used up its time to do so. */
  async cutShort(): Promise<void> {
    for (const run of this.#runs) if (run.stage === "running") this.#abort(run, "cut short", "The runner is stopping.");
    await this.drain();
    for (const run of this.#runs) this.#end(run, undefined);
  }

  #checkDeadlines(lastCheckMs: number): void {
    const nowMs = this.#clock.now();
    const lateMs = nowMs - lastCheckMs - deadlineCheckMs;
    this.#cancelTimer = this.#clock.after(deadlineCheckMs, () => this.#checkDeadlines(nowMs));
    for (const run of this.#runs) {
      // A pause of the whole process does not count against any check.
      if (lateMs > minPauseMs) run.deadlineMs += lateMs;
      if (nowMs < run.deadlineMs) continue;
      if (run.stage === "running") this.#abort(run, "timed out", timeoutMessage(run.executor));
      else if (run.stage === "reported") this.#end(run, undefined);
      else {
        run.deadlineMs = nowMs + abandonMs;
        run.executor.interrupt();
        this.#report(run, undefined);
      }
    }
  }

  #abort(run: Run, stage: "timed out" | "cut short", reason: string): void {
    run.stage = stage;
    run.deadlineMs = this.#clock.now() + abortGraceMs;
    run.controller.abort(new UserError(reason));
  }

  #end(run: Run, report: RunReport | undefined): void {
    if (!this.#runs.delete(run)) return;
    if (this.#runs.size === 0) {
      this.#cancelTimer?.();
      this.#cancelTimer = undefined;
    }
    if (run.stage !== "reported") this.#report(run, report);
    run.listener.ended();
  }

  #report(run: Run, report: RunReport | undefined): void {
    const { stage, listener, startedAtMs } = run;
    run.stage = "reported";
    if (stage === "timed out") {
      // What the check submitted before its timeout is kept.
      const error = messageOf(run.controller.signal.reason);
      const durationMs = this.#clock.now() - run.beganMs;
      listener.reported({ ...(report ?? failedReport({ error }, startedAtMs)), error, startedAtMs, durationMs }, true);
    } else listener.reported(stage === "cut short" ? undefined : report, false);
    for (const resolve of run.waiters) resolve();
  }
}

function timeoutMessage({ awaitsSecrets, timeoutMs }: Executor): string {
  const fix = awaitsSecrets
    ? "It was waiting for the value of an ENC[...] handle. Check the secret backend."
    : "Check what it waits for, or raise the instance's run_timeout.";
  return `The run timed out after ${timeoutMs / 1000} s and was stopped. ${fix}`;
}
