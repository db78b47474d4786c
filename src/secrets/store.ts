import { setMaxListeners } from "node:events";
import type { Check } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { type Clock, sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { groupBy } from "../runtime/group-by.js";
import type { Logger } from "../runtime/logger.js";
import type { Outcome, SecretRequest, SecretSource } from "./source.js";

/** A check that uses handles. The store keeps their values fresh for as long as it holds them. */
export interface Holder {
  readonly check: Pick<Check, "digest" | "source">;
  /**
   * A sentence on what happens to the check while a handle has no value. With it, that is a warning and not an error.
   */
  readonly fallback?: string;
  /** Called when one of its handles has its first outcome, or a new value. */
  changed(): void;
}

interface Lookup {
  readonly beganMs: number;
  readonly fresh: boolean;
  readonly errors: string[];
  readonly waiters: (() => void)[];
}

class Secret {
  readonly handle: string;
  /** They are asked in order. Those after one that gives a value are dropped, so its outage cannot swap the secret. */
  sources: readonly SecretSource[];
  readonly holders = new Set<Holder>();
  outcome: Outcome | undefined;
  /** The lookup under way. */
  lookup: Lookup | undefined;
  /** When the last finished lookup began. */
  readAtMs = -Infinity;
  /** The callers of `reread`, who need a lookup that has yet to begin. */
  readonly rereaders: (() => void)[] = [];
  failures = 0;
  dueAtMs = -Infinity;
  releasedAtMs = 0;

  constructor(handle: string, sources: readonly SecretSource[]) {
    this.handle = handle;
    this.sources = handle === "" ? [] : sources.filter((source) => source.accepts(handle));
  }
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
/** Failing checks ask for their secrets to be read again. Those reads go out in rounds of at most this many handles. */
const rereadsPerRound = 100;
const roundMs = 1000;
/** Checks that fail within this time share a round. */
const gatherMs = 50;
const digestsPerRequest = 8;
const sourcesShownPerHandle = 20;
const noHandle = "write a handle between the brackets";
const noBackend =
  "no secret backend is set; set secret_backend_command, or write ENC[file@<path>] or ENC[k8s_secret@<namespace>/<name>/<key>]";

/** The values behind handles, in memory only: looked up in batches, refreshed, and kept when a refresh fails. */
export class SecretStore {
  readonly #options: StoreOptions;
  readonly #secrets = new Map<string, Secret>();
  readonly #stop = new AbortController();
  readonly #calls = new Set<Promise<void>>();
  readonly #waiting: Secret[] = [];
  /** By tenant, the secrets that wait for a round of rereads. */
  readonly #rereads = new Map<string, Set<Secret>>();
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
    const secret = this.#secrets.get(handle) ?? new Secret(handle, this.#options.sources);
    this.#secrets.set(handle, secret);
    secret.holders.add(holder);
    this.#startIfDue(secret);
  }

  release(handle: string, holder: Holder): void {
    const secret = this.#secrets.get(handle);
    if (secret?.holders.delete(holder)) secret.releasedAtMs = this.#options.clock.now();
  }

  /** Undefined until the first lookup ends. */
  outcome(handle: string): Outcome | undefined {
    return this.#secrets.get(handle)?.outcome;
  }

  /** Resolves when the lookup of `handle` that is under way, if any, has ended. */
  settled(handle: string): Promise<void> {
    const lookup = this.#secrets.get(handle)?.lookup;
    return lookup === undefined ? Promise.resolve() : new Promise((resolve) => lookup.waiters.push(resolve));
  }

  /**
   * Resolves when a held handle has been looked up within the last `maxAgeMs`, past any cache.
   * One whose backend is failing is not waited for, since it is being retried anyway.
   */
  reread(handle: string, tenant: string, maxAgeMs = 0): Promise<void> {
    const secret = this.#secrets.get(handle);
    const sinceMs = this.#options.clock.now() - maxAgeMs;
    if (secret === undefined || secret.failures > 0 || secret.readAtMs > sinceMs) return Promise.resolve();
    if (secret.lookup?.fresh && secret.lookup.beganMs > sinceMs) return this.settled(handle);
    this.#rereads.set(tenant, (this.#rereads.get(tenant) ?? new Set<Secret>()).add(secret));
    this.#planRound();
    return new Promise((resolve) => secret.rereaders.push(resolve));
  }

  problems(): Problem[] {
    const problems: Problem[] = [];
    for (const { handle, outcome, holders } of this.#secrets.values()) {
      if (outcome?.error === undefined) continue;
      const shown = new Set<string>();
      for (const { check, fallback } of holders) {
        if (shown.has(check.source)) continue;
        const consequence = outcome.value === undefined ? fallback : "";
        const message = `${describeFailure(handle, outcome)}${consequence ? ` ${consequence}` : ""}`;
        problems.push({ severity: consequence === undefined ? "error" : "warning", source: check.source, message });
        if (shown.add(check.source).size === sourcesShownPerHandle) break;
      }
    }
    return problems;
  }

  /** Refreshes and retries. First lookups do not wait for it; after the abort, every lookup fails. */
  async run(signal: AbortSignal): Promise<void> {
    const { clock } = this.#options;
    while (!signal.aborted) {
      for (const secret of this.#secrets.values()) {
        if (secret.holders.size > 0) this.#startIfDue(secret);
        else if (!secret.lookup && clock.now() - secret.releasedAtMs > keepUnusedMs)
          this.#secrets.delete(secret.handle);
      }
      await sleep(tickMs, signal, clock);
    }
    this.#cancelRound?.();
    this.#stop.abort(new Error("Muster is stopping"));
    await Promise.all(this.#calls);
  }

  #startIfDue(secret: Secret): void {
    if (secret.lookup === undefined && secret.dueAtMs <= this.#options.clock.now()) this.#start(secret);
  }

  #start(secret: Secret): void {
    const waiters = secret.rereaders.splice(0);
    secret.lookup = { beganMs: this.#options.clock.now(), fresh: waiters.length > 0, errors: [], waiters };
    this.#enqueue(secret);
  }

  #planRound(): void {
    const { clock } = this.#options;
    const waitMs = Math.max(this.#roundAtMs + roundMs - clock.now(), gatherMs);
    if (!this.#stop.signal.aborted) this.#cancelRound ??= clock.after(waitMs, () => this.#round());
  }

  /** Tenants take turns, so that one's many failing checks do not keep another's waiting. */
  #round(): void {
    this.#cancelRound = undefined;
    const ready: { readonly secret: Secret; readonly turn: number }[] = [];
    for (const [tenant, secrets] of this.#rereads) {
      let turn = 0;
      for (const secret of secrets) {
        if (secret.rereaders.length === 0) secrets.delete(secret);
        // A lookup under way may have read its value before the check failed, so that secret waits for a later round.
        else if (secret.lookup === undefined) ready.push({ secret, turn: turn++ });
      }
      if (secrets.size === 0) this.#rereads.delete(tenant);
    }
    const chosen = ready.sort((a, b) => a.turn - b.turn).slice(0, rereadsPerRound);
    if (chosen.length > 0) this.#roundAtMs = this.#options.clock.now();
    for (const secret of new Set(chosen.map(({ secret }) => secret))) this.#start(secret);
    if (this.#rereads.size > 0) this.#planRound();
  }

  #enqueue(secret: Secret): void {
    if (this.#waiting.push(secret) === 1) this.#options.clock.after(batchMs, () => this.#askSources());
  }

  #askSources(): void {
    const nextSource = ({ sources, lookup }: Secret): SecretSource | undefined => sources[lookup?.errors.length ?? 0];
    for (const [source, secrets] of groupBy(this.#waiting.splice(0), nextSource)) {
      if (source === undefined) {
        for (const secret of secrets) this.#finish(secret, { error: secret.handle === "" ? noHandle : noBackend }, 0);
        continue;
      }
      const requests = secrets.map((secret) => this.#requestFor(secret, source));
      const call = source
        .lookup(requests, this.#stop.signal)
        .catch((error: unknown) => {
          for (const { settle } of requests) settle({ error: messageOf(error) });
        })
        .finally(() => this.#calls.delete(call));
      this.#calls.add(call);
    }
  }

  #requestFor(secret: Secret, source: SecretSource): SecretRequest {
    const sourceIndex = secret.sources.indexOf(source);
    const { handle, lookup, outcome: before } = secret;
    const digests: string[] = [];
    for (const { check } of secret.holders) if (digests.push(check.digest) === digestsPerRequest) break;
    return {
      handle,
      digests,
      fresh: lookup?.fresh === true,
      failedBefore: before !== undefined && (before.error !== undefined || sourceIndex < secret.sources.length - 1),
      settle: (outcome) => {
        if (secret.lookup !== lookup || lookup?.errors.length !== sourceIndex) return;
        if (outcome.value !== undefined) {
          secret.sources = secret.sources.slice(0, sourceIndex + 1);
          this.#finish(secret, outcome, source.refreshMs);
        } else if (lookup.errors.push(outcome.error.replace(/\.$/, "")) < secret.sources.length) this.#enqueue(secret);
        else this.#finish(secret, { error: lookup.errors.join(". Also, ") }, 0);
      },
    };
  }

  #finish(secret: Secret, found: Outcome, refreshMs: number): void {
    const { logger, clock } = this.#options;
    const { handle, outcome: before, lookup } = secret;
    const value = found.value ?? before?.value;
    const error = found.error?.slice(0, 1000);
    const outcome = { value, error } as Outcome;
    secret.outcome = outcome;
    secret.lookup = undefined;
    secret.readAtMs = lookup?.beganMs ?? secret.readAtMs;
    secret.failures = error === undefined ? 0 : secret.failures + 1;

    // Due times are multiples of the step, so that handles that arrived at different times come to share their calls.
    const stepMs = error === undefined ? refreshMs : Math.min(500 * 2 ** secret.failures, maxRetryMs);
    secret.dueAtMs = stepMs === 0 ? Infinity : (Math.floor(clock.now() / stepMs) + 1) * stepMs;

    if (secret.failures === 1 && !this.#stop.signal.aborted) logger.warn({}, describeFailure(handle, outcome));
    if (error === undefined && before !== undefined && (before.error !== undefined || before.value !== value)) {
      logger.info({}, `ENC[${handle}] ${before.error === undefined ? "has a new value" : "resolves now"}`);
    }
    if (before === undefined || before.value !== value) for (const holder of [...secret.holders]) holder.changed();
    for (const resolve of lookup?.waiters ?? []) resolve();
  }
}

export function describeFailure(handle: string, { value, error }: Outcome): string {
  return value === undefined
    ? `ENC[${handle}] cannot be resolved: ${error}.`
    : `ENC[${handle}] cannot be refreshed, so its last value stays in use: ${error}.`;
}
