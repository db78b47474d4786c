import type { RunResult } from "../collector/report.js";

const keptStatuses = 10;

/** What the leader knows of one check's runs. */
export class RunHistory {
  result: RunResult | undefined;
  /** The result is from before an edit. It is not shown, but it still exposes a repeat if the edit is undone. */
  outdated = false;
  /** The last statuses, a digit each, with the newest last. */
  history = "";
  /** The slots up to this one need no run. */
  lastSlotMs: number | undefined;
  /** How long a run takes, smoothed. */
  runMs: number | undefined;
  /** Whether `runMs` rests on more than the first run, which is often slow. */
  warm = false;

  record(result: RunResult): void {
    this.result = result;
    this.outdated = false;
    this.history = (this.history + result.status).slice(-keptStatuses);
  }
}
