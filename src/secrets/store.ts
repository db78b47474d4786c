import { setMaxListeners } from "node:events";
import type { Check } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { type Clock, sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import type { Masker } from "./masker.js";
import type { Outcome, SecretRequest, SecretSource } from "./source.js";

/** A user of handles. Its handles are kept fresh while it holds them. */
export interface Holder {
  readonly check: Pick<Check, "digest" | "source">;
  /** What becomes of the check while a handle has no value, if that is not an error. */
  readonly fallback?: string;
  /** A handle has its first outcome, or another value. */
  changed(): void;
}

interface Entry {
  readonly handle: string;
  /** Asked in turn. Those after the one that gave the value are cut off, so that an outage cannot swap secrets. */
  sources: readonly SecretSource[];
  readonly holders: Set<Holder>;
  outcome: Outcome | undefined;
  /** The lookup under way. */
  lookup: { readonly errors: string[]; readonly waiters: (() => void)[] } | undefined;
  failures: number;
  dueAtMs: number;
  releasedAtMs: number;
}

interface StoreOptions {
  readonly sources: readonly SecretSource[];
  readonly masker: Masker;
  readonly logger: Logger;
  readonly clock: Clock;
}

/** Handles that arrive within this time share a call. */
const batchMs = 10;
const tickMs = 500;
const maxRetryMs = 16_000;
/** A value that nobody holds is kept this long, so that an edit during a backend's outage does not lose it. */
const keepUnusedMs = 600_000;
const digestsPerRequest = 8;
const sourcesShownPerHandle = 20;
const noBackend =
  "no secret backend is set; set secret_backend_command, or write ENC[file@<path>] or ENC[k8s_secret@<namespace>/<name>/<key>]";

/** The values behind handles, in memory only: looked up in batches, refreshed, and kept when a refresh fails. */
export class SecretStore {
  readonly #options: StoreOptions;
  readonly #entries = new Map<string, Entry>();
  readonly #stop = new AbortController();
  readonly #calls = new Set<Promise<void>>();
  #waiting: Entry[] = [];

  constructor(options: StoreOptions) {
    this.#options = options;
    setMaxListeners(0, this.#stop.signal);
  }

  canResolve(handle: string): boolean {
    return this.#options.sources.some((source) => source.accepts(handle));
  }

  /** Starts a lookup if one is due. */
  hold(handle: string, holder: Holder): void {
    const entry = this.#entries.get(handle) ?? this.#add(handle);
    entry.holders.add(holder);
    this.#startIfDue(entry);
  }

  release(handle: string, holder: Holder): void {
    const entry = this.#entries.get(handle);
    if (entry?.holders.delete(holder)) entry.releasedAtMs = this.#options.clock.now();
  }

  /** Undefined until the first lookup ends. */
  outcome(handle: string): Outcome | undefined {
    return this.#entries.get(handle)?.outcome;
  }

  /** Resolves when the lookup of `handle` that is under way, if any, has ended. */
  settled(handle: string): Promise<void> {
    const lookup = this.#entries.get(handle)?.lookup;
    return lookup === undefined ? Promise.resolve() : new Promise((resolve) => lookup.waiters.push(resolve));
  }

  problems(): Problem[] {
    const problems: Problem[] = [];
    for (const { handle, outcome, holders } of this.#entries.values()) {
      if (outcome?.error === undefined) continue;
      const shown = new Set<string>();
      for (const { check, fallback } of holders) {
        if (shown.has(check.source)) continue;
        const spared = outcome.value === undefined ? fallback : "";
        const message = `${describeFailure(handle, outcome)}${spared ? ` ${spared}` : ""}`;
        problems.push({ severity: spared === undefined ? "error" : "warning", source: check.source, message });
        if (shown.add(check.source).size === sourcesShownPerHandle) break;
      }
    }
    return problems;
  }

  /** Refreshes and retries. First lookups do not wait for it; after the abort, every lookup fails. */
  async run(signal: AbortSignal): Promise<void> {
    const { clock } = this.#options;
    while (!signal.aborted) {
      for (const entry of this.#entries.values()) {
        if (entry.holders.size > 0) this.#startIfDue(entry);
        else if (!entry.lookup && clock.now() - entry.releasedAtMs > keepUnusedMs) this.#entries.delete(entry.handle);
      }
      await sleep(tickMs, signal, clock);
    }
    this.#stop.abort(new Error("Muster is stopping"));
    await Promise.all(this.#calls);
  }

  #add(handle: string): Entry {
    const entry: Entry = {
      handle,
      sources: handle === "" ? [] : this.#options.sources.filter((source) => source.accepts(handle)),
      holders: new Set(),
      outcome: undefined,
      lookup: undefined,
      failures: 0,
      dueAtMs: -Infinity,
      releasedAtMs: 0,
    };
    this.#entries.set(handle, entry);
    return entry;
  }

  #startIfDue(entry: Entry): void {
    if (entry.lookup !== undefined || entry.dueAtMs > this.#options.clock.now()) return;
    entry.lookup = { errors: [], waiters: [] };
    this.#enqueue(entry);
  }

  #enqueue(entry: Entry): void {
    if (this.#waiting.push(entry) === 1) this.#options.clock.after(batchMs, () => this.#askSources());
  }

  #askSources(): void {
    const batches = new Map<SecretSource, SecretRequest[]>();
    const entries = this.#waiting;
    this.#waiting = [];
    for (const entry of entries) {
      const stage = entry.lookup?.errors.length ?? 0;
      const source = entry.sources[stage];
      if (source === undefined) {
        this.#finish(entry, { error: entry.handle === "" ? "write a handle between the brackets" : noBackend }, 0);
        continue;
      }
      const batch = batches.get(source) ?? [];
      batch.push(this.#requestFor(entry, stage, source));
      batches.set(source, batch);
    }
    for (const [source, requests] of batches) {
      const call = source
        .lookup(requests, this.#stop.signal)
        .catch((error: unknown) => {
          for (const { settle } of requests) settle({ error: messageOf(error) });
        })
        .finally(() => this.#calls.delete(call));
      this.#calls.add(call);
    }
  }

  #requestFor(entry: Entry, stage: number, source: SecretSource): SecretRequest {
    const { handle, lookup, outcome: before } = entry;
    const digests: string[] = [];
    for (const { check } of entry.holders) if (digests.push(check.digest) === digestsPerRequest) break;
    return {
      handle,
      digests,
      troubled: before !== undefined && (before.error !== undefined || stage < entry.sources.length - 1),
      settle: (outcome) => {
        if (entry.lookup !== lookup || lookup?.errors.length !== stage) return;
        if (outcome.value !== undefined) {
          entry.sources = entry.sources.slice(0, stage + 1);
          this.#finish(entry, outcome, source.refreshMs);
        } else if (lookup.errors.push(outcome.error.replace(/\.$/, "")) < entry.sources.length) this.#enqueue(entry);
        else this.#finish(entry, { error: lookup.errors.join(". Also, ") }, 0);
      },
    };
  }

  #finish(entry: Entry, found: Outcome, refreshMs: number): void {
    const { masker, logger, clock } = this.#options;
    const { handle, outcome: before, lookup } = entry;
    const value = found.value ?? before?.value;
    if (value !== undefined) masker.add(value);
    const error = found.error === undefined ? undefined : masker.mask(found.error).slice(0, 1000);
    const outcome = { value, error } as Outcome;
    entry.outcome = outcome;
    entry.lookup = undefined;
    entry.failures = error === undefined ? 0 : entry.failures + 1;

    // Due times lie on a grid, so that handles which arrived apart come to share their calls.
    const stepMs = error === undefined ? refreshMs : Math.min(500 * 2 ** entry.failures, maxRetryMs);
    entry.dueAtMs = stepMs === 0 ? Infinity : (Math.floor(clock.now() / stepMs) + 1) * stepMs;

    if (entry.failures === 1 && !this.#stop.signal.aborted) logger.warn({}, describeFailure(handle, outcome));
    if (error === undefined && before !== undefined && (before.error !== undefined || before.value !== value)) {
      logger.info({}, `ENC[${handle}] ${before.error === undefined ? "has a new value" : "resolves now"}`);
    }
    if (before === undefined || before.value !== value) for (const holder of [...entry.holders]) holder.changed();
    for (const resolve of lookup?.waiters ?? []) resolve();
  }
}

export function describeFailure(handle: string, { value, error }: Outcome): string {
  return value === undefined
    ? `ENC[${handle}] cannot be resolved: ${error}.`
    : `ENC[${handle}] cannot be refreshed, so its last value stays in use: ${error}.`;
}
