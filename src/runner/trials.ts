import type { RunReport } from "../collector/report.js";
import { toJson } from "../integration/value.js";
import type { Clock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Poll } from "./protocol.js";

/** A poll that is too long is refused, and the runner's heartbeat with it. */
const longestReport = 1_000_000;
const reportsPerPoll = 4;
const nothing = { metrics: [], serviceChecks: [], events: [], warnings: [] };

/** The reports of checks tried on request, until the leader has them. */
export class Trials {
  #reports: { readonly id: number; readonly report: RunReport; firstSeq: number }[] = [];

  /** `done` always gets a report, and one of a size that can be sent. */
  run(attempt: Promise<RunReport>, clock: Clock, done: (report: RunReport) => void): void {
    const startedAtMs = clock.wall();
    const empty = { startedAtMs, durationMs: 0, ...nothing };
    attempt
      .then((report) => shortened(report, empty))
      .catch((error: unknown) => ({ ...empty, error: messageOf(error) }))
      .then(done);
  }

  add(id: number, report: RunReport): void {
    this.#reports.push({ id, report, firstSeq: Infinity });
  }

  unsent(seq: number): Poll["trials"] {
    if (this.#reports.length === 0) return undefined;
    return this.#reports.slice(0, reportsPerPoll).map((trial) => {
      trial.firstSeq = Math.min(trial.firstSeq, seq);
      return [trial.id, trial.report];
    });
  }

  /** Those that were sent are too much for one poll, so each tells only that. */
  refused(error: string): void {
    this.#reports = this.#reports.map((trial) => {
      if (trial.firstSeq === Infinity) return trial;
      const { startedAtMs, durationMs } = trial.report;
      return { ...trial, report: { ...nothing, startedAtMs, durationMs, error } };
    });
  }

  heard(seq: number): void {
    if (this.#reports.length > 0) this.#reports = this.#reports.filter(({ firstSeq }) => firstSeq > seq);
  }

  /** Another link has other numbers. */
  clear(): void {
    this.#reports = [];
  }
}

function shortened(report: RunReport, empty: RunReport): RunReport {
  const fits = (candidate: RunReport): boolean => toJson(candidate).length <= longestReport;
  if (fits(report)) return report;
  const warning = `The run submitted too much to show here, ${report.metrics.length} metrics among it. "muster check" prints all.`;
  const { topology: _, ...rest } = report;
  const fewer = {
    ...rest,
    metrics: report.metrics.slice(0, 1000),
    events: [],
    warnings: [...report.warnings, warning],
  };
  return fits(fewer) ? fewer : { ...empty, durationMs: report.durationMs, warnings: [warning] };
}
