import type { RunResult, Status } from "../collector/report.js";

const historyLength = 10;
/** Places in `#times`. */
const [lastSlot, run, slot, startedAt, duration] = [0, 1, 2, 3, 4] as const;

/**
 * What is known of a check's runs. Written by `Results`, but for the slot, which anyone may advance.
 *
 * Thousands of results arrive each second, and each outlives two collections of the young generation. So a result is
 * copied into a list that only ever holds numbers, with NaN for none. As fields, each would be an object to collect.
 */
export class RunHistory {
  /** More than a first run, which is often slow, went into `runMs`. */
  warm = false;
  /** The result is from before an edit. It is not shown, but still tells a repeat if the edit is undone. */
  outdated = false;
  readonly #times: [number, number, number, number, number] = [
    Number.NaN,
    Number.NaN,
    Number.NaN,
    Number.NaN,
    Number.NaN,
  ];
  #message = "";
  #failed = false;
  #metrics: RunResult["metrics"];
  /** In base 4: a 1, and then the statuses, with the newest last. */
  #statuses = 1;

  get lastSlotMs(): number | undefined {
    return known(this.#times[lastSlot]);
  }

  set lastSlotMs(ms: number | undefined) {
    this.#times[lastSlot] = ms ?? Number.NaN;
  }

  /** Smoothed. */
  get runMs(): number | undefined {
    return known(this.#times[run]);
  }

  set runMs(ms: number | undefined) {
    this.#times[run] = ms ?? Number.NaN;
  }

  /** That of the last result. */
  get startedAtMs(): number | undefined {
    return known(this.#times[startedAt]);
  }

  get finishedAtMs(): number | undefined {
    return known(this.#times[startedAt] + this.#times[duration]);
  }

  /** A new object each time. */
  get result(): RunResult | undefined {
    if (this.startedAtMs === undefined) return undefined;
    const result = {
      slotMs: this.#times[slot],
      startedAtMs: this.#times[startedAt],
      durationMs: this.#times[duration],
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
    this.#times[slot] = slotMs;
    this.#times[startedAt] = startedAtMs;
    this.#times[duration] = durationMs;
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
