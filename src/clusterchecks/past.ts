import type { RunResult, Status } from "../collector/report.js";

const historyLength = 10;

/**
 * What is known of a check's runs. Written by `Results`, but for the slot, which anyone may advance.
 *
 * Thousands of results arrive each second, and each outlives two collections of the young generation. So a result is
 * copied into fields that only ever hold numbers, with NaN for none, which V8 overwrites in place.
 */
export class Past {
  /** More than a first run, which is often slow, went into `runMs`. */
  warm = false;
  /** The result is from before an edit. It is not shown, but still tells a repeat if the edit is undone. */
  outdated = false;
  #lastSlotMs = Number.NaN;
  #runMs = Number.NaN;
  #slotMs = Number.NaN;
  #startedAtMs = Number.NaN;
  #durationMs = Number.NaN;
  #message = "";
  #failed = false;
  #metrics: RunResult["metrics"];
  /** In base 4: a 1, and then the statuses, with the newest last. */
  #statuses = 1;

  get lastSlotMs(): number | undefined {
    return known(this.#lastSlotMs);
  }

  set lastSlotMs(ms: number | undefined) {
    this.#lastSlotMs = ms ?? Number.NaN;
  }

  /** Smoothed. */
  get runMs(): number | undefined {
    return known(this.#runMs);
  }

  set runMs(ms: number | undefined) {
    this.#runMs = ms ?? Number.NaN;
  }

  /** That of the last result. */
  get startedAtMs(): number | undefined {
    return known(this.#startedAtMs);
  }

  get finishedAtMs(): number | undefined {
    return known(this.#startedAtMs + this.#durationMs);
  }

  /** A new object each time. */
  get result(): RunResult | undefined {
    if (this.startedAtMs === undefined) return undefined;
    const result = {
      slotMs: this.#slotMs,
      startedAtMs: this.#startedAtMs,
      durationMs: this.#durationMs,
      status: (this.#statuses % 4) as Status,
      message: this.#message,
      failed: this.#failed,
    };
    return this.#metrics === undefined ? result : { ...result, metrics: this.#metrics };
  }

  /** The last statuses, a digit each, with the newest last. */
  get history(): string {
    return this.#statuses.toString(4).slice(1);
  }

  record({ slotMs, startedAtMs, durationMs, status, message, failed, metrics }: RunResult): void {
    this.outdated = false;
    this.#slotMs = slotMs;
    this.#startedAtMs = startedAtMs;
    this.#durationMs = durationMs;
    // An equal message is dropped while it is young, and the old one stays.
    if (message !== this.#message) this.#message = message;
    this.#failed = failed;
    this.#metrics = metrics;
    const statuses = 4 * this.#statuses + status;
    const full = 1 << (2 * historyLength);
    this.#statuses = statuses < full ? statuses : full + (statuses % full);
  }
}

function known(value: number): number | undefined {
  return Number.isNaN(value) ? undefined : value;
}
