import { failedReport } from "../collector/failure.js";
import type { RunReport } from "../collector/report.js";
import { shorten, worstOf } from "../collector/result.js";
import { toJson } from "../integration/value.js";
import { messageOf } from "../runtime/errors.js";
import type { Poll } from "./poll-schema.js";

/** The leader refuses a poll that is too long, and would then not hear the runner at all. */
const longestReport = 1_000_000;
/** A poll takes no further report once those in it are this long. */
const charactersPerPoll = 3 * longestReport;

interface Trial {
  readonly id: number;
  /** Undefined while the check runs. */
  report?: RunReport;
  /** The first poll that carried the report. */
  firstSeq: number;
}

/** The checks that the leader has asked this runner to try once, until the leader has their reports. */
export class Trials {
  readonly #trials = new Set<Trial>();

  /** Calls `onReport` once there is a report to send. A run that throws has a report too. */
  run(id: number, attempt: Promise<RunReport>, startedAtMs: number, onReport: () => void): void {
    const trial: Trial = { id, firstSeq: Infinity };
    this.#trials.add(trial);
    attempt
      .then(shortened)
      .catch((error: unknown) => failedReport({ error: messageOf(error) }, startedAtMs))
      .then((report) => {
        trial.report = report;
        if (this.#trials.has(trial)) onReport();
      });
  }

  unsent(seq: number): Poll["trials"] {
    const reports: [number, RunReport][] = [];
    let characters = 0;
    for (const trial of this.#trials) {
      if (trial.report === undefined || characters > charactersPerPoll) continue;
      characters += toJson(trial.report).length;
      trial.firstSeq = Math.min(trial.firstSeq, seq);
      reports.push([trial.id, trial.report]);
    }
    return reports.length === 0 ? undefined : reports;
  }

  /** A proxy has refused the reports that were sent as too large, so each is replaced with that error. */
  refused(error: string): void {
    for (const trial of this.#trials) {
      if (trial.report === undefined || trial.firstSeq === Infinity) continue;
      trial.report = failedReport({ error }, trial.report.startedAtMs, trial.report.durationMs);
    }
  }

  /** The leader has received the poll with this number. */
  heard(seq: number): void {
    for (const trial of this.#trials) if (trial.firstSeq <= seq) this.#trials.delete(trial);
  }

  /** The IDs belong to one link, so a new link forgets every trial. */
  clear(): void {
    this.#trials.clear();
  }
}

/** As much of a report as its verdict needs. `watched` names the metrics that have thresholds. */
export function onlyVerdict(full: RunReport, watched: readonly string[]): RunReport {
  const { startedAtMs, durationMs, serviceChecks, error } = full;
  const worst = worstOf(serviceChecks);
  const kept = worst === undefined ? [] : [{ ...worst, tags: [], message: shorten(worst.message) }];
  const metrics = full.metrics.filter(({ name }) => watched.includes(name));
  const report = { startedAtMs, durationMs, metrics, serviceChecks: kept, events: [], warnings: [] };
  return error === undefined ? report : { ...report, error: shorten(error) };
}

function shortened(report: RunReport): RunReport {
  const fits = (candidate: RunReport): boolean => toJson(candidate).length <= longestReport;
  if (fits(report)) return report;
  const warning = `The run submitted too much to show here, ${report.metrics.length} metrics among it. "muster check" prints all.`;
  const { topology: _, metrics, warnings, ...rest } = report;
  const fewer = { ...rest, metrics: metrics.slice(0, 1000), events: [], warnings: [...warnings, warning] };
  if (fits(fewer)) return fewer;
  const { startedAtMs, durationMs } = report;
  return { startedAtMs, durationMs, metrics: [], serviceChecks: [], events: [], warnings: [warning] };
}
