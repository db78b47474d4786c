import { setMaxListeners } from "node:events";
import type { Check } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { type Clock, sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import type { Outcome, SecretRequest, SecretSource } from "./source.js";

/** A user of handles. Its handles are kept fresh while it holds them. */
export interface Holder {
  readonly check: Pick<Check, "digest" | "source">;
  /** What becomes of the check while a handle has no value, if that is not an error. */
  readonly fallback?: string;
  /** A handle has its first outcome, or another value. */
  changed(): void;
}

interface Lookup {
  readonly beganMs: number;
  readonly fresh: boolean;
  readonly errors: string[];
  readonly waiters: (() => void)[];
}

interface Entry {
  readonly handle: string;
  /** Asked in turn. Those after the one that gave the value are cut off, so that an outage cannot swap secrets. */
  sources: readonly SecretSource[];
  readonly holders: Set<Holder>;
  outcome: Outcome | undefined;
  /** The lookup under way. */
  lookup: Lookup | undefined;
  /** When the last finished lookup began. */
  readAtMs: number;
  /** Those who wait for a lookup that has yet to begin. */
  rereaders: (() => void)[];
  failures: number;
  dueAtMs: number;
  releasedAtMs: number;
}

interface StoreOptions {
  readonly sources: readonly SecretSource[];
  readonly logger: Logger;
  readonly clock: Clock;
}

/** Handles that arrive within this time share a call. */
const batchMs = 10;
const tickMs = 500;
const maxRetryMs = 16_000;
/** A value that nobody holds is kept this long, so that an edit during a backend's outage does not lose it. */
const keepUnusedMs = 600_000;
/** However many checks fail, backends are asked early for at most this many handles, once in each round. */
const rereadsPerRound = 100;
const roundMs = 1000;
/** Checks that fail within this time share a round. */
const gatherMs = 50;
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
  /** By tenant, the entries that wait for a round. */
  readonly #rereads = new Map<string, Set<Entry>>();
  #roundAtMs = -Infinity;
  #cancelRound: (() => void) | undefined;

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

  /**
   * Resolves when a held handle has been looked up within the last `maxAgeMs`, past any cache.
   * One whose backend is failing is not waited for, since it is being retried anyway.
   */
  reread(handle: string, tenant: string, maxAgeMs = 0): Promise<void> {
    const entry = this.#entries.get(handle);
    const sinceMs = this.#options.clock.now() - maxAgeMs;
    if (entry === undefined || entry.failures > 0 || entry.readAtMs > sinceMs) return Promise.resolve();
    if (entry.lookup?.fresh && entry.lookup.beganMs > sinceMs) return this.settled(handle);
    this.#rereads.set(tenant, (this.#rereads.get(tenant) ?? new Set<Entry>()).add(entry));
    this.#planRound();
    return new Promise((resolve) => entry.rereaders.push(resolve));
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
    this.#cancelRound?.();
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
      readAtMs: -Infinity,
      rereaders: [],
      failures: 0,
      dueAtMs: -Infinity,
      releasedAtMs: 0,
    };
    this.#entries.set(handle, entry);
    return entry;
  }

  #startIfDue(entry: Entry): void {
    if (entry.lookup === undefined && entry.dueAtMs <= this.#options.clock.now()) this.#start(entry);
  }

  #start(entry: Entry): void {
    const waiters = entry.rereaders.splice(0);
    entry.lookup = { beganMs: this.#options.clock.now(), fresh: waiters.length > 0, errors: [], waiters };
    this.#enqueue(entry);
  }

  #planRound(): void {
    const { clock } = this.#options;
    const waitMs = Math.max(this.#roundAtMs + roundMs - clock.now(), gatherMs);
    if (!this.#stop.signal.aborted) this.#cancelRound ??= clock.after(waitMs, () => this.#round());
  }

  /** Tenants take turns, so that one's many failing checks do not keep another's waiting. */
  #round(): void {
    this.#cancelRound = undefined;
    const ready: { readonly entry: Entry; readonly turn: number }[] = [];
    for (const [tenant, entries] of this.#rereads) {
      let turn = 0;
      for (const entry of entries) {
        if (entry.rereaders.length === 0) entries.delete(entry);
        // A lookup under way may have read its value before the failure, so its entry waits for a later round.
        else if (entry.lookup === undefined) ready.push({ entry, turn: turn++ });
      }
      if (entries.size === 0) this.#rereads.delete(tenant);
    }
    const chosen = ready.sort((a, b) => a.turn - b.turn).slice(0, rereadsPerRound);
    if (chosen.length > 0) this.#roundAtMs = this.#options.clock.now();
    for (const entry of new Set(chosen.map(({ entry }) => entry))) this.#start(entry);
    if (this.#rereads.size > 0) this.#planRound();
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
      fresh: lookup?.fresh === true,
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
    const { logger, clock } = this.#options;
    const { handle, outcome: before, lookup } = entry;
    const value = found.value ?? before?.value;
    const error = found.error?.slice(0, 1000);
    const outcome = { value, error } as Outcome;
    entry.outcome = outcome;
    entry.lookup = undefined;
    entry.readAtMs = lookup?.beganMs ?? entry.readAtMs;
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
