import type { Clock } from "../../runtime/clock.js";

/** Below this many checks a scan is cheap, and each request gets its own. */
const minChecks = 10_000;
/** A result is kept for this many times as long as its scan took, so that a list takes a tenth of the leader's time. */
const keptFactor = 10;
const maxKeptMs = 15_000;
const maxKept = 100;

/** Lets everyone who has the same list open share one scan, so that ten people cost the leader what one does. */
export class SharedScans<T> {
  readonly #clock: Pick<Clock, "now">;
  readonly #scans = new Map<string, { readonly result: Promise<T>; untilMs: number }>();

  constructor(clock: Pick<Clock, "now">) {
    this.#clock = clock;
  }

  /** `key` must hold all that the result depends on, including what the caller may see. */
  async get(key: string, checks: number, scan: () => Promise<T>): Promise<T> {
    for (const [old, { untilMs }] of this.#scans) if (untilMs <= this.#clock.now()) this.#scans.delete(old);
    const known = this.#scans.get(key);
    if (known !== undefined) return known.result;
    if (checks < minChecks || this.#scans.size >= maxKept) return scan();
    const startMs = this.#clock.now();
    const shared = { result: scan(), untilMs: Infinity };
    this.#scans.set(key, shared);
    try {
      return await shared.result;
    } finally {
      const endMs = this.#clock.now();
      shared.untilMs = endMs + Math.min(keptFactor * (endMs - startMs), maxKeptMs);
    }
  }
}
