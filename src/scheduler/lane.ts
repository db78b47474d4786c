import PQueue from "p-queue";
import { identityStart } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import { backoffMs, type Clock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { PlainLogger } from "../runtime/logger.js";
import type { ConfigStateStore } from "./config-state-store.js";
import { withGrace } from "./grace.js";
import type { Scheduler } from "./scheduler.js";

const firstRetryMs = 100;
const slowestRetryMs = 30_000;
/** After this many failures in a row a batch is halved, so that one config cannot hold up the others. */
const failuresBeforeSplit = 5;
const splitsPerRetry = 64;
const methodsInOrder = ["unschedule", "schedule", "relabel"] as const;

/** One queue for each scheduler, so that its calls do not overlap even when it is registered again during one. */
const queues = new WeakMap<Scheduler, PQueue>();

interface LaneOptions {
  readonly name: string;
  readonly scheduler: Scheduler;
  readonly filter: (config: Config) => boolean;
  readonly store: ConfigStateStore;
  readonly clock: Clock;
  readonly log: PlainLogger;
}

/** What the scheduler has to be told about one config. */
interface Change {
  readonly method: (typeof methodsInOrder)[number];
  readonly config: Config;
}

/** Compares the store with what one scheduler holds, and tells that scheduler the difference, one call at a time. */
export class Lane {
  readonly #options: LaneOptions;
  readonly #queue: PQueue;
  /** By digest: what the scheduler holds, or may hold after a failed call. */
  readonly #held = new Map<string, Config>();
  /** The digests that the next pass looks up in the store. */
  #stale = new Set<string>();
  /** By digest: the changes whose last call failed. */
  readonly #failed = new Map<string, Change>();
  /** New versions of configs, which wait because the unschedule of the old version has failed. */
  #heldBack = new Set<Config>();
  #passQueued = false;
  #inPass = false;
  #failures = 0;
  #splitsLeft = 0;
  #cancelRetry: (() => void) | undefined;
  readonly #waiters: (() => void)[] = [];
  #closed = false;

  constructor(options: LaneOptions) {
    this.#options = options;
    this.#queue = queues.get(options.scheduler) ?? new PQueue({ concurrency: 1 });
    queues.set(options.scheduler, this.#queue);
  }

  get isIdle(): boolean {
    return this.#closed || (!this.#inPass && this.#stale.size + this.#failed.size === 0);
  }

  /** Says that the store's state may have changed for these digests. */
  markStale(digests: Iterable<string>): void {
    for (const digest of digests) this.#stale.add(digest);
    if (this.#stale.size > 0) this.#queuePass();
  }

  /** Resolves once everything marked so far has been delivered, or the lane is closed. */
  delivered(): Promise<void> {
    if (this.isIdle) return Promise.resolve();
    this.#queuePass();
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  /** No call starts after this. */
  close(): void {
    this.#closed = true;
    this.#cancelRetry?.();
    for (const resolve of this.#waiters.splice(0)) resolve();
  }

  async stop(): Promise<void> {
    const { name, scheduler, clock, log } = this.#options;
    this.close();
    // The call under way may itself be waiting for the scheduler to be stopped.
    await withGrace(this.#queue.onIdle(), clock);
    try {
      await scheduler.stop?.();
    } catch (error) {
      log.error({ scheduler: name, error: messageOf(error) }, "A scheduler failed to stop");
    }
  }

  #queuePass(): void {
    if (this.#passQueued || this.#closed) return;
    this.#passQueued = true;
    void this.#queue.add(async () => {
      // The queue starts a task at once, but the rest of this turn's changes belong in the same batch.
      await Promise.resolve();
      this.#passQueued = false;
      const served = this.#waiters.length;
      this.#inPass = true;
      if (!this.#closed) await this.#pass();
      this.#inPass = false;
      if (this.#failed.size > 0) return;
      this.#failures = this.#splitsLeft = 0;
      this.#cancelRetry?.();
      this.#cancelRetry = undefined;
      for (const resolve of this.#waiters.splice(0, served)) resolve();
    });
  }

  async #pass(): Promise<void> {
    const [stale, heldBack] = [this.#stale, this.#heldBack];
    this.#stale = new Set();
    this.#heldBack = new Set();
    const replaced = [...heldBack].filter(({ digest }) => stale.has(digest));
    for (const { digest } of heldBack) stale.add(digest);
    const changes = [...stale].flatMap((digest) => this.#changeFor(digest) ?? []);
    const isRetry = ({ config }: Change): boolean => this.#failed.has(config.digest);
    for (const change of changes) if (change.method === "unschedule" && !isRetry(change)) replaced.push(change.config);

    // A batch that keeps failing is taken apart, to find the config that is to blame.
    const inOneCall = this.#options.scheduler.applyChanges && !(this.#splitsLeft > 0 && changes.some(isRetry));
    const calls = inOneCall ? [changes] : methodsInOrder.map((each) => changes.filter(({ method }) => method === each));
    for (const call of calls) await this.#deliver(this.#holdBackEdits(call, heldBack, replaced), !inOneCall);
  }

  #changeFor(digest: string): Change | undefined {
    const state = this.#options.store.getConfigState(digest);
    const held = this.#held.get(digest);
    if (state?.desiredState !== "scheduled" || !this.#passesFilter(state.config)) {
      return held && { method: "unschedule", config: held };
    }
    const { config } = state;
    if (held === undefined || this.#failed.has(digest)) return { method: "schedule", config };
    if (held.source !== config.source || held.provider !== config.provider) return { method: "relabel", config };
    this.#held.set(digest, config);
    return undefined;
  }

  #passesFilter(config: Config): boolean {
    const { name, filter, log } = this.#options;
    try {
      const answer: unknown = filter(config);
      if (!(answer instanceof Promise)) return Boolean(answer);
      answer.catch(() => {});
      throw new TypeError("It returned a promise. A filter must answer at once, with true or false.");
    } catch (error) {
      const fields = { scheduler: name, check: config.name, error: messageOf(error) };
      log.error(fields, "A scheduler's filter failed, so it does not get this config");
      return false;
    }
  }

  /**
   * Leaves out of a call each new version of a config whose unschedule has failed, so that both never run at once.
   * A config without a source counts as a new version only if it arrived in the pass that `replaced` an older one.
   */
  #holdBackEdits(call: Change[], heldBackBefore: ReadonlySet<Config>, replaced: readonly Config[]): Change[] {
    if (this.#failed.size === 0) return call;
    const inCall = new Set(call.map(({ config }) => config.digest));
    const stuck = new Set<string>();
    for (const [digest, { method, config }] of this.#failed) {
      if (method === "unschedule" && !inCall.has(digest)) stuck.add(identityStart(config));
    }
    const replacedNow = new Set(replaced.map(identityStart));
    for (const { config } of call) {
      const identity = identityStart(config);
      const isEdit = config.source !== "" || heldBackBefore.has(config) || replacedNow.has(identity);
      if (isEdit && stuck.has(identity) && !this.#held.has(config.digest)) this.#heldBack.add(config);
    }
    return call.filter(({ config }) => !this.#heldBack.has(config));
  }

  async #deliver(planned: readonly Change[], maySplit: boolean): Promise<void> {
    // A config that changed during an earlier call of this pass is left to the next pass.
    const changes = planned.filter(({ config }) => !this.#stale.has(config.digest));
    const [first] = changes;
    if (first === undefined || this.#closed) return;
    const { scheduler } = this.#options;
    const unschedule = changes.filter(({ method }) => method === "unschedule").map(({ config }) => config);
    const schedule = changes.filter(({ method }) => method !== "unschedule").map(({ config }) => config);
    for (const config of schedule) this.#held.set(config.digest, config);
    try {
      if (scheduler.applyChanges) await scheduler.applyChanges({ unschedule, schedule });
      else await scheduler[first.method]?.([...unschedule, ...schedule]);
    } catch (error) {
      for (const change of changes) this.#failed.set(change.config.digest, change);
      if (maySplit && changes.length > 1 && this.#splitsLeft > 0) return this.#deliverHalves(changes);
      const method = scheduler.applyChanges ? "applyChanges" : first.method;
      return this.#retryLater({ method, configs: changes.length, check: first.config.name, error: messageOf(error) });
    }
    for (const { method, config } of changes) {
      this.#failed.delete(config.digest);
      if (method === "unschedule") this.#held.delete(config.digest);
    }
  }

  async #deliverHalves(changes: readonly Change[]): Promise<void> {
    this.#splitsLeft--;
    const middle = changes.length >> 1;
    await this.#deliver(changes.slice(0, middle), true);
    await this.#deliver(changes.slice(middle), true);
  }

  #retryLater(failure: object): void {
    if (this.#cancelRetry !== undefined || this.#closed) return;
    const { name, clock, log } = this.#options;
    const retryInMs = Math.round(backoffMs(this.#failures++, firstRetryMs, slowestRetryMs));
    log.warn({ scheduler: name, ...failure, retryInMs }, "A scheduler failed, and the call will be retried");
    this.#cancelRetry = clock.after(retryInMs, () => {
      this.#cancelRetry = undefined;
      this.#splitsLeft = this.#failures < failuresBeforeSplit ? 0 : splitsPerRetry;
      this.markStale(this.#failed.keys());
    });
  }
}
