import type { Clock } from "../../runtime/clock.js";
import type { LogSink } from "../check-log.js";
import { type Failure, failedReport } from "../failure.js";
import type { InstanceSpec, RunnableInstance } from "../instance.js";
import type { RunReport } from "../report.js";

/** What an instance needs of its module's processes. */
export interface Lodging {
  dispatch(instance: IsolatedInstance): void;
  abort(instance: IsolatedInstance, signal: AbortSignal): void;
  evict(instance: IsolatedInstance): void;
  leave(instance: IsolatedInstance): void;
}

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
  /** Which of its module's processes it runs in: 0 until it has misbehaved. */
  place = 0;
  pending: PendingRun | undefined;
  readonly #lodging: Lodging;
  readonly #clock: Clock;
  /** What it did between runs, for the next report. */
  #untold: Failure | undefined;
  /** The last run's lists of tags, so that outputs see the same arrays from run to run. */
  #tagLists = new Map<string, readonly string[]>();

  constructor(id: number, spec: InstanceSpec, lodging: Lodging, clock: Clock, log: LogSink) {
    this.id = id;
    this.spec = spec;
    this.log = log;
    this.#lodging = lodging;
    this.#clock = clock;
  }

  run(signal: AbortSignal): Promise<RunReport> {
    return new Promise((resolve) => {
      const abort = (): void => this.#lodging.abort(this, signal);
      const finish = (report: RunReport): void => {
        signal.removeEventListener("abort", abort);
        this.pending = undefined;
        resolve(report.error === undefined ? { ...report, ...this.#untold } : report);
        this.#untold = undefined;
      };
      signal.addEventListener("abort", abort);
      this.pending = { signal, startedAtMs: this.#clock.wall(), beganMs: this.#clock.now(), attempts: 0, finish };
      this.#lodging.dispatch(this);
    });
  }

  interrupt(): void {
    this.#lodging.evict(this);
  }

  async close(): Promise<void> {
    if (this.pending) this.fail({ error: "The check was closed during its run." });
    this.#lodging.leave(this);
  }

  succeed(report: RunReport): void {
    const [before, lists] = [this.#tagLists, new Map<string, readonly string[]>()];
    const reuse = <Point extends { readonly tags: readonly string[] }>(point: Point): Point => {
      const key = point.tags.join("\0");
      const tags = before.get(key) ?? point.tags;
      lists.set(key, tags);
      return { ...point, tags };
    };
    this.#tagLists = lists;
    this.pending?.finish({
      ...report,
      metrics: report.metrics.map(reuse),
      serviceChecks: report.serviceChecks.map(reuse),
    });
  }

  fail(failure: Failure): void {
    const run = this.pending;
    if (run) run.finish(failedReport(failure, run.startedAtMs, this.#clock.now() - run.beganMs));
    else this.#untold = { ...failure, error: `After its last run: ${failure.error}` };
  }
}
