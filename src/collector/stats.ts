import { type Check, checkId } from "../integration/check.js";
import type { MetricFamily, MetricSample } from "../runtime/telemetry.js";
import type { RunReport, RunResult, Status } from "./report.js";
import { shorten } from "./result.js";

interface Tally {
  readonly last: number;
  readonly total: number;
}

/** What `muster status` shows of one instance. Plain JSON data, with secrets masked. */
export interface CheckStats {
  readonly id: string;
  readonly name: string;
  readonly source: string;
  readonly intervalMs: number;
  readonly runs: number;
  readonly errors: number;
  readonly metricSamples: Tally;
  readonly events: Tally;
  readonly serviceChecks: Tally;
  /** Of the last 32 runs. */
  readonly averageMs: number;
  readonly lastRunAtMs: number | null;
  readonly lastSuccessAtMs: number | null;
  /** The last run's worst service check, and its message. */
  readonly status: Status | null;
  readonly message: string;
  readonly error: string | null;
  readonly stack: string | null;
  readonly warnings: readonly string[];
  readonly metadata: Readonly<Record<string, string>>;
  /** No run has finished for two intervals. */
  readonly overdue: boolean;
}

const averagedRuns = 32;
const longestError = 4000;

/** The running totals of one instance. It keeps no report, since those can be large. */
export class RunHistory {
  #runs = 0;
  #errors = 0;
  readonly #durationsMs: number[] = [];
  readonly #metricSamples = { last: 0, total: 0 };
  readonly #events = { last: 0, total: 0 };
  readonly #serviceChecks = { last: 0, total: 0 };
  #lastRunAtMs: number | null = null;
  #lastSuccessAtMs: number | null = null;
  #status: Status | null = null;
  #message = "";
  #error: string | null = null;
  #stack: string | null = null;
  #warnings: readonly string[] = [];
  #metadata: RunReport["metadata"];

  get error(): string | null {
    return this.#error;
  }

  add(report: RunReport, { status, message }: RunResult): void {
    const { error, stack, warnings } = report;
    this.#durationsMs[this.#runs++ % averagedRuns] = report.durationMs;
    count(this.#metricSamples, report.metricSamples ?? report.metrics.length);
    count(this.#events, report.events.length);
    count(this.#serviceChecks, report.serviceChecks.length);
    this.#lastRunAtMs = report.startedAtMs;
    if (error === undefined) this.#lastSuccessAtMs = report.startedAtMs;
    else this.#errors++;
    this.#status = status;
    this.#message = message;
    this.#error = error === undefined ? null : shorten(error, longestError);
    this.#stack = stack === undefined ? null : shorten(stack, longestError);
    this.#warnings = warnings.length === 0 ? warnings : warnings.map((text) => shorten(text));
    this.#metadata = report.metadata;
  }

  stats(check: Check, intervalMs: number, overdue: boolean): CheckStats {
    return {
      id: checkId(check),
      name: check.name,
      source: check.source,
      intervalMs,
      runs: this.#runs,
      errors: this.#errors,
      metricSamples: { ...this.#metricSamples },
      events: { ...this.#events },
      serviceChecks: { ...this.#serviceChecks },
      averageMs: this.#durationsMs.reduce((sum, ms) => sum + ms, 0) / (this.#durationsMs.length || 1),
      lastRunAtMs: this.#lastRunAtMs,
      lastSuccessAtMs: this.#lastSuccessAtMs,
      status: this.#status,
      message: this.#message,
      error: this.#error,
      stack: this.#stack,
      warnings: this.#warnings,
      metadata: this.#metadata ?? {},
      overdue,
    };
  }
}

function count(tally: { last: number; total: number }, amount: number): void {
  tally.last = amount;
  tally.total += amount;
}

const delayBoundsMs = [5, 10, 25, 50, 100, 250, 1000, 5000, 15_000];

/** A collector's own metrics. */
export class CollectorMeters {
  runs = 0;
  failures = 0;
  timeouts = 0;
  skippedSlots = 0;
  readonly #delays = new Array<number>(delayBoundsMs.length + 1).fill(0);
  #delayTotalMs = 0;

  addDelay(ms: number): void {
    let bucket = 0;
    while (ms > (delayBoundsMs[bucket] ?? Infinity)) bucket++;
    this.#delays[bucket] = (this.#delays[bucket] ?? 0) + 1;
    this.#delayTotalMs += ms;
  }

  families(now: Readonly<Record<"held" | "running" | "queued" | "overdue", number>>): MetricFamily[] {
    const one = (type: "gauge" | "counter", name: string, value: number, help: string): MetricFamily => ({
      name: `muster_${name}`,
      help,
      type,
      samples: [{ value }],
    });
    let runs = 0;
    const buckets = this.#delays.map((inBucket, index): MetricSample => {
      const boundMs = delayBoundsMs[index];
      runs += inBucket;
      return {
        suffix: "_bucket",
        labels: { le: boundMs === undefined ? "+Inf" : String(boundMs / 1000) },
        value: runs,
      };
    });
    return [
      one("gauge", "checks_scheduled", now.held, "Check instances that this runner holds."),
      one("gauge", "checks_running", now.running, "Runs under way."),
      one("gauge", "checks_queued", now.queued, "Runs that are due, and wait for room to start."),
      one("gauge", "checks_overdue", now.overdue, "Check instances with no finished run for two intervals."),
      one("counter", "check_runs_total", this.runs, "Finished runs."),
      one("counter", "check_failures_total", this.failures, "Runs that threw, timed out or could not start."),
      one("counter", "check_timeouts_total", this.timeouts, "Runs that were stopped at their timeout."),
      one("counter", "check_skipped_slots_total", this.skippedSlots, "Slots that passed with no run."),
      {
        name: "muster_check_start_delay_seconds",
        help: "How long after its slot a run started.",
        type: "histogram",
        samples: [...buckets, { suffix: "_sum", value: this.#delayTotalMs / 1000 }, { suffix: "_count", value: runs }],
      },
    ];
  }
}
