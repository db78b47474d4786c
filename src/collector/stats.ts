import { type Check, checkId } from "../integration/check.js";
import type { RunReport, RunResult, Status } from "./report.js";
import { shorten } from "./result.js";

export interface Tally {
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
const maxErrorLength = 4000;
const zero: Tally = { last: 0, total: 0 };
const noRuns = {
  runs: 0,
  errors: 0,
  metricSamples: zero,
  events: zero,
  serviceChecks: zero,
  lastRunAtMs: null,
  lastSuccessAtMs: null,
  status: null,
  message: "",
  error: null,
  stack: null,
  warnings: [],
  metadata: {},
};

/** The running totals of one instance. It keeps no report, since reports can be large. */
export class RunHistory {
  readonly #durationsMs: number[] = [];
  #totals: Omit<CheckStats, "id" | "name" | "source" | "intervalMs" | "averageMs" | "overdue"> = noRuns;

  get error(): string | null {
    return this.#totals.error;
  }

  add(report: RunReport, { status, message }: RunResult): void {
    const { error, stack, startedAtMs } = report;
    const before = this.#totals;
    const tally = ({ total }: Tally, last: number): Tally => ({ last, total: total + last });
    this.#durationsMs[before.runs % averagedRuns] = report.durationMs;
    this.#totals = {
      runs: before.runs + 1,
      errors: before.errors + (error === undefined ? 0 : 1),
      metricSamples: tally(before.metricSamples, report.metricSamples ?? report.metrics.length),
      events: tally(before.events, report.events.length),
      serviceChecks: tally(before.serviceChecks, report.serviceChecks.length),
      lastRunAtMs: startedAtMs,
      lastSuccessAtMs: error === undefined ? startedAtMs : before.lastSuccessAtMs,
      status,
      message,
      error: error === undefined ? null : shorten(error, maxErrorLength),
      stack: stack === undefined ? null : shorten(stack, maxErrorLength),
      warnings: report.warnings.map((text) => shorten(text)),
      metadata: report.metadata ?? {},
    };
  }

  stats(check: Check, intervalMs: number, overdue: boolean): CheckStats {
    const averageMs = this.#durationsMs.reduce((sum, ms) => sum + ms, 0) / (this.#durationsMs.length || 1);
    return {
      id: checkId(check),
      name: check.name,
      source: check.source,
      intervalMs,
      ...this.#totals,
      averageMs,
      overdue,
    };
  }
}
