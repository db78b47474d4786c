import type { Clock } from "../runtime/clock.js";

/** Values that the checks of one runner share. */
export interface SharedValues {
  /** The value kept under `key`, else what `fetch` gives. Callers that overlap share one fetch; a failure is not kept. */
  get<T>(key: string, ttlMs: number, fetch: () => T | Promise<T>): Promise<T>;
}

interface CachedValue {
  readonly value: Promise<unknown>;
  expiresAtMs: number;
  bytes: number;
}

/** A fetch that has taken this long no longer holds up new callers. */
const maxFetchMs = 60_000;
const maxEntries = 10_000;
/** Only serialized values count towards this, which are those of custom checks. */
const maxBytes = 64 * 2 ** 20;
const sweepEveryMs = 10_000;

/** The cache behind `AgentCheck.cached`. When it is full, the oldest values go. */
export class SharedCache implements SharedValues {
  readonly #clock: Clock;
  /** Oldest first. */
  readonly #entries = new Map<string, CachedValue>();
  #bytes = 0;
  #sweptAtMs = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get<T>(key: string, ttlMs: number, fetch: () => T | Promise<T>): Promise<T> {
    const now = this.#clock.now();
    const kept = this.#entries.get(key);
    if (kept !== undefined && kept.expiresAtMs > now) return kept.value as Promise<T>;
    this.#remove(key);
    const value = (async (): Promise<T> => fetch())();
    const entry: CachedValue = { value, expiresAtMs: now + maxFetchMs, bytes: 0 };
    this.#entries.set(key, entry);
    value.then(
      (result) => {
        if (this.#entries.get(key) !== entry) return;
        entry.expiresAtMs = this.#clock.now() + ttlMs;
        entry.bytes = result instanceof Uint8Array ? result.byteLength : 0;
        this.#bytes += entry.bytes;
        this.#trim();
      },
      () => {
        if (this.#entries.get(key) === entry) this.#remove(key);
      },
    );
    return value;
  }

  #trim(): void {
    const now = this.#clock.now();
    if (now - this.#sweptAtMs >= sweepEveryMs) {
      this.#sweptAtMs = now;
      for (const [key, entry] of this.#entries) if (entry.expiresAtMs <= now) this.#remove(key);
    }
    for (const key of this.#entries.keys()) {
      if (this.#entries.size <= maxEntries && this.#bytes <= maxBytes) break;
      this.#remove(key);
    }
  }

  #remove(key: string): void {
    this.#bytes -= this.#entries.get(key)?.bytes ?? 0;
    this.#entries.delete(key);
  }
}
