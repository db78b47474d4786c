import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import { childController } from "../runtime/loops.js";

interface CachedValue {
  readonly data: string;
  readonly expiresAtMs: number;
}

/** The right of one run to fetch a missing value. It aborts when the value is set, or the run ends. */
interface Lock {
  readonly run: AbortSignal;
  readonly held: AbortController;
}

const maxEntries = 10_000;
const maxCharacters = 64 * 2 ** 20;

/** Values that runs of plugins share. One run fetches a missing value while the others wait. The oldest values go first. */
export class PluginCache {
  readonly #clock: Clock;
  /** Oldest first. */
  readonly #values = new Map<string, CachedValue>();
  readonly #locks = new Map<string, Lock>();
  #characters = 0;

  constructor(clock: Clock = systemClock) {
    this.#clock = clock;
  }

  /** Undefined means that the caller must fetch the value and `set` it. `run` aborts when the caller's run ends. */
  async get(key: string, waitMs: number, run: AbortSignal): Promise<string | undefined> {
    const deadlineMs = this.#clock.now() + waitMs;
    while (!run.aborted) {
      const nowMs = this.#clock.now();
      const value = this.#values.get(key);
      if (value !== undefined && value.expiresAtMs > nowMs) return value.data;
      const lock = this.#locks.get(key);
      if (lock === undefined) this.#lock(key, run);
      if (lock === undefined || lock.run === run || nowMs >= deadlineMs) break;
      await sleep(deadlineMs - nowMs, lock.held.signal, this.#clock);
    }
    return undefined;
  }

  set(key: string, data: string, ttlMs: number): void {
    this.#delete(key);
    this.#values.set(key, { data, expiresAtMs: this.#clock.now() + ttlMs });
    this.#characters += data.length;
    for (const oldest of this.#values.keys()) {
      if (this.#values.size <= maxEntries && this.#characters <= maxCharacters) break;
      this.#delete(oldest);
    }
    this.#locks.get(key)?.held.abort();
  }

  #lock(key: string, run: AbortSignal): void {
    const held = childController(run);
    this.#locks.set(key, { run, held });
    held.signal.addEventListener("abort", () => this.#locks.delete(key));
  }

  #delete(key: string): void {
    this.#characters -= this.#values.get(key)?.data.length ?? 0;
    this.#values.delete(key);
  }
}
