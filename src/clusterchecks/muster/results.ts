import type { RunResult } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import { type ResultRow, resultOf } from "../../runner/protocol.js";
import type { Clock } from "../../runtime/clock.js";
import type { Entry, MusterRunner } from "../model.js";
import { RunHistory } from "../run-history.js";

const clockSkewMs = 5000;

/** Decides which results are news, and what they say of a check's cost. */
export class Results {
  readonly #entries: ReadonlyMap<string, Entry>;
  readonly #clock: Clock;
  readonly #announce: (check: Check, result: RunResult) => void;
  count = 0;

  constructor(entries: ReadonlyMap<string, Entry>, clock: Clock, announce: (check: Check, result: RunResult) => void) {
    this.#entries = entries;
    this.#clock = clock;
    this.#announce = announce;
  }

  /** `from` is undefined for a runner that this leader never knew. */
  receive(row: ResultRow, from: MusterRunner | undefined): void {
    const entry = this.#entries.get(row[0]);
    const result = entry && this.recall(entry, row, from);
    if (entry === undefined || result === undefined) return;
    this.count++;
    this.#announce(entry.check, result);
  }

  /** Keeps a result without announcing it. Undefined when it is not the owner's, is a repeat, or is older than the last. */
  recall(entry: Entry, row: ResultRow, from: MusterRunner | undefined): RunResult | undefined {
    const result = resultOf(row);
    if (!this.isOwners(result, entry, from)) return undefined;
    entry.past ??= new RunHistory();
    const { past } = entry;
    if (past.result !== undefined && result.startedAtMs <= past.result.startedAtMs) {
      // A result from the future, as after a clock was set back, must not hide those that follow it.
      const believable = past.result.startedAtMs <= this.#clock.wall() + clockSkewMs;
      if (believable || result.startedAtMs === past.result.startedAtMs) return undefined;
      past.lastSlotMs = undefined;
    }
    past.record(result);
    entry.ranUntil(result.slotMs);
    const { runMs, warm } = past;
    const sample = result.durationMs;
    if (runMs === undefined) measure(entry, sample, false);
    // One slow run counts for little; a lasting change comes through within a dozen.
    else measure(entry, warm ? runMs + (Math.min(sample, 2 * runMs + 10) - runMs) / 4 : Math.min(runMs, sample), true);
    return result;
  }

  /** A runner that is cut off goes on with checks that have moved, and brings those results along when it returns. */
  isOwners(run: RunResult, { holder, takeover }: Entry, runner: MusterRunner | undefined): boolean {
    if (runner === undefined) return false;
    // Until a new leader has given the check to anyone, it trusts the runners that the last one trusted.
    if (holder === undefined) return !runner.wasAway;
    if (holder.id !== runner.id) return runner === takeover?.from && run.startedAtMs <= takeover.wallMs;
    // A run on request bears the last slot.
    return takeover === undefined || run.slotMs > takeover.slotMs || run.startedAtMs >= takeover.wallMs;
  }
}

export function measure(entry: Entry, runMs: number, warm: boolean): void {
  const before = entry.cost ?? 0;
  entry.past ??= new RunHistory();
  entry.past.runMs = runMs;
  entry.past.warm = warm;
  if (entry.owner !== undefined) entry.owner.load += (entry.cost ?? 0) - before;
}
