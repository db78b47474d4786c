import type { Status } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import type { TermContext } from "../alerting.js";

/** The checks whose results the leader works out itself, `silence` and `ready endpoints`. They alert like any other. */
export class LeaderChecks {
  readonly #context: TermContext;
  /** By identity. */
  readonly #digests = new Map<string, string>();

  constructor(context: TermContext) {
    this.#context = context;
  }

  /** Adds the check, or replaces the one with its identity. */
  put(check: Check): void {
    if (this.#digests.get(check.identity) === check.digest) return;
    this.remove(check.identity);
    this.#digests.set(check.identity, check.digest);
    this.#context.sink.put({ check, paused: false });
  }

  report(check: Check, status: Status, message: string): void {
    const nowMs = this.#context.clock.wall();
    this.put(check);
    const result = { slotMs: nowMs, startedAtMs: nowMs, durationMs: 0, status, message, failed: false };
    this.#context.sink.result(check.digest, result, true);
  }

  remove(identity: string): void {
    const digest = this.#digests.get(identity);
    if (digest !== undefined) this.#context.sink.drop(digest);
    this.#digests.delete(identity);
  }

  clear(): void {
    for (const identity of this.#digests.keys()) this.remove(identity);
  }
}
