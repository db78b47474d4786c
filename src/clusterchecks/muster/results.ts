import type { RunResult } from "../../collector/report.js";
import { type ResultRow, resultOf } from "../../runner/protocol.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { DispatchParts } from "../options.js";
import type { Runner } from "../runner.js";
import { runsToKeep } from "../status/recent-runs.js";

const clockSkewMs = 5000;

/** Decides which results are news, and what they say of a check's cost. */
export class Results {
  readonly #parts: DispatchParts;
  count = 0;

  constructor(parts: DispatchParts) {
    this.#parts = parts;
  }

  /** `from` is undefined for a runner that this leader never knew. */
  receive(row: ResultRow, from: Runner | undefined): void {
    const check = this.#parts.checks.get(row[0]);
    const result = check && this.record(check, row, from);
    if (check === undefined || result === undefined || from === undefined) return;
    this.count++;
    this.#parts.onResult(check.spec, result, from);
  }

  /** Keeps a result without announcing it. Undefined when it is not the owner's, is a repeat, or is older than the last. */
  record(check: ClusterCheck, row: ResultRow, from: Runner | undefined): RunResult | undefined {
    const result = resultOf(row);
    if (!this.isOwners(result, check, from)) return undefined;
    const { runs } = check;
    if (runs.result !== undefined && result.startedAtMs <= runs.result.startedAtMs) {
      // A result from the future, as after a clock was set back, must not hide those that follow it.
      const believable = runs.result.startedAtMs <= this.#parts.options.clock.wall() + clockSkewMs;
      if (believable || result.startedAtMs === runs.result.startedAtMs) return undefined;
      runs.lastSlotMs = undefined;
    }
    runs.record(result, runsToKeep(this.#parts.checks.size));
    runs.ranUntil(result.slotMs);
    if (from === check.owner) this.#parts.quarantine.ran(check);
    const { runMs, warm } = runs;
    const sample = result.durationMs;
    if (runMs === undefined) check.setRunTime(sample, false);
    // One slow run counts for little; a lasting change comes through within a dozen.
    else
      check.setRunTime(warm ? runMs + (Math.min(sample, 2 * runMs + 10) - runMs) / 4 : Math.min(runMs, sample), true);
    return result;
  }

  /** A runner that is cut off goes on with checks that have moved, and brings those results along when it returns. */
  isOwners(run: RunResult, { holder, takeover, avoids, owner }: ClusterCheck, runner: Runner | undefined): boolean {
    if (runner === undefined) return false;
    // The last runs of a runner that is blamed would page after all.
    if (runner.id === avoids?.id && owner !== undefined && owner !== runner) return false;
    // Until a new leader has given the check to anyone, it trusts the runners that the last one trusted.
    if (holder === undefined) return !runner.wasAway;
    if (holder.id !== runner.id) return runner === takeover?.from && run.startedAtMs <= takeover.wallMs;
    // A run on request repeats the last slot, so only its start time tells whether it came after the takeover.
    return takeover === undefined || run.slotMs > takeover.slotMs || run.startedAtMs >= takeover.wallMs;
  }
}
