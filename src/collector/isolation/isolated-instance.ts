import type { Clock } from "../../runtime/clock.js";
import type { LogSink } from "../check-log.js";
import { type Failure, failedReport } from "../failure.js";
import type { InstanceSpec, RunnableInstance } from "../instance.js";
import type { RunReport } from "../report.js";
import type { ModulePool } from "./pool.js";

interface PendingRun {
  readonly signal: AbortSignal;
  readonly startedAtMs: number;
  readonly beganMs: number;
  attempts: number;
  finish(report: RunReport): void;
}

/** The runner's end of a check object that lives in another process. */
export class IsolatedInstance implements RunnableInstance {
  readonly id: number;
  readonly spec: InstanceSpec;
  readonly log: LogSink;
  /** Which of its module's processes it runs in: the shared one, 0, until it has blocked or crashed that. */
  processIndex = 0;
  pending: PendingRun | undefined;
  readonly #pool: ModulePool;
  readonly #clock: Clock;
  /** A crash that it caused between two runs, which the next report tells of. */
  #failureBetweenRuns: Failure | undefined;

  constructor(id: number, spec: InstanceSpec, pool: ModulePool, clock: Clock, log: LogSink) {
    this.id = id;
    this.spec = spec;
    this.log = log;
    this.#pool = pool;
    this.#clock = clock;
  }

  run(signal: AbortSignal): Promise<RunReport> {
    return new Promise((resolve) => {
      const abort = (): void => this.#pool.abort(this, signal);
      const finish = (report: RunReport): void => {
        signal.removeEventListener("abort", abort);
        this.pending = undefined;
        resolve(report.error === undefined ? { ...report, ...this.#failureBetweenRuns } : report);
        this.#failureBetweenRuns = undefined;
      };
      signal.addEventListener("abort", abort);
      this.pending = { signal, startedAtMs: this.#clock.wall(), beganMs: this.#clock.now(), attempts: 0, finish };
      this.#pool.dispatch(this);
    });
  }

  interrupt(): void {
    this.#pool.interrupt(this);
  }

  async close(): Promise<void> {
    if (this.pending) this.fail({ error: "The check was closed during its run." });
    this.#pool.remove(this);
  }

  fail(failure: Failure): void {
    const run = this.pending;
    if (run) run.finish(failedReport(failure, run.startedAtMs, this.#clock.now() - run.beganMs));
    else this.#failureBetweenRuns = { ...failure, error: `After its last run: ${failure.error}` };
  }
}
