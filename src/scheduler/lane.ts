import PQueue from "p-queue";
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

type Method = "schedule" | "unschedule" | "relabel";

/** Brings one scheduler in line with the store, one call at a time. */
export class Lane {
  readonly #name: string;
  readonly #scheduler: Scheduler;
  readonly #store: ConfigStateStore;
  readonly #clock: Clock;
  readonly #log: PlainLogger;
  readonly #queue = new PQueue({ concurrency: 1 });
  /** What the scheduler holds, or may hold after a failed call. */
  readonly #held = new Map<string, Config>();
  /** The digests of failed calls. Whichever way they should now go, the scheduler is told again. */
  readonly #doubtful = new Set<string>();
  #stale = new Set<string>();
  #passQueued = false;
  #inPass = false;
  /** An unschedule has failed, and nothing may overtake it. */
  #blocked = false;
  #failures = 0;
  #splitsLeft = 0;
  #cancelRetry: (() => void) | undefined;
  #waiters: (() => void)[] = [];
  #closed = false;

  constructor(name: string, scheduler: Scheduler, store: ConfigStateStore, clock: Clock, log: PlainLogger) {
    this.#name = name;
    this.#scheduler = scheduler;
    this.#store = store;
    this.#clock = clock;
    this.#log = log;
  }

  get isIdle(): boolean {
    return this.#closed || (!this.#inPass && this.#stale.size + this.#doubtful.size === 0);
  }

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
    this.close();
    // The call under way may itself be waiting to be stopped.
    await withGrace(this.#queue.onIdle(), this.#clock);
    try {
      await this.#scheduler.stop?.();
    } catch (error) {
      this.#log.error({ scheduler: this.#name, error: messageOf(error) }, "A scheduler failed to stop");
    }
  }

  #queuePass(): void {
    if (this.#passQueued || this.#blocked || this.#closed) return;
    this.#passQueued = true;
    void this.#queue.add(async () => {
      // The queue starts a task at once, and the rest of this turn's changes belong in the same batch.
      await Promise.resolve();
      this.#passQueued = false;
      if (this.#blocked) return;
      const served = this.#waiters.length;
      this.#inPass = true;
      await this.#pass();
      this.#inPass = false;
      if (this.#doubtful.size > 0) return;
      this.#failures = this.#splitsLeft = 0;
      this.#cancelRetry?.();
      this.#cancelRetry = undefined;
      for (const resolve of this.#waiters.splice(0, served)) resolve();
    });
  }

  async #pass(): Promise<void> {
    const digests = this.#stale;
    this.#stale = new Set();

    const leaving: Config[] = [];
    const wanted: Config[] = [];
    for (const digest of digests) {
      const desired = this.#desired(digest);
      if (desired !== undefined) {
        wanted.push(desired);
        continue;
      }
      const held = this.#held.get(digest);
      if (held !== undefined) leaving.push(held);
    }
    if (leaving.length > 0 && !(await this.#deliver("unschedule", leaving))) {
      // A slow batch can outlast the wait for its own retry.
      this.#blocked = this.#cancelRetry !== undefined;
      return this.markStale(digests);
    }

    const arriving: Config[] = [];
    const moved: Config[] = [];
    for (const desired of wanted) {
      const { digest } = desired;
      // It changed during the unschedule, and has its own pass.
      if (this.#stale.has(digest)) continue;
      const held = this.#held.get(digest);
      if (held === undefined || this.#doubtful.has(digest)) arriving.push(desired);
      else if (held.source !== desired.source || held.provider !== desired.provider) moved.push(desired);
      else this.#held.set(digest, desired);
    }
    if (arriving.length > 0) await this.#deliver("schedule", arriving);
    if (moved.length > 0) await this.#deliver("relabel", moved);
  }

  #desired(digest: string): Config | undefined {
    const state = this.#store.getConfigState(digest);
    return state?.desiredState === "scheduled" ? state.config : undefined;
  }

  /** Says whether every config got through. */
  async #deliver(method: Method, configs: readonly Config[]): Promise<boolean> {
    if (this.#closed) return false;
    if (method !== "unschedule") for (const config of configs) this.#held.set(config.digest, config);
    try {
      // A copy, in case the scheduler consumes it.
      await this.#scheduler[method]?.([...configs]);
    } catch (error) {
      for (const { digest } of configs) this.#doubtful.add(digest);
      if (configs.length > 1 && this.#splitsLeft > 0) return this.#deliverHalves(method, configs);
      this.#retryLater({ method, configs: configs.length, check: configs[0]?.name, error: messageOf(error) });
      return false;
    }
    for (const { digest } of configs) {
      this.#doubtful.delete(digest);
      if (method === "unschedule") this.#held.delete(digest);
    }
    return true;
  }

  async #deliverHalves(method: Method, configs: readonly Config[]): Promise<boolean> {
    this.#splitsLeft--;
    const middle = configs.length >> 1;
    let whole = true;
    for (const half of [configs.slice(0, middle), configs.slice(middle)]) {
      const due = half.filter(({ digest }) => (this.#desired(digest) === undefined) === (method === "unschedule"));
      if (due.length > 0 && !(await this.#deliver(method, due))) whole = false;
    }
    return whole;
  }

  #retryLater(failure: object): void {
    if (this.#cancelRetry !== undefined || this.#closed) return;
    const retryInMs = Math.round(backoffMs(this.#failures++, firstRetryMs, slowestRetryMs));
    this.#log.warn(
      { scheduler: this.#name, ...failure, retryInMs },
      "A scheduler failed, and the call will be retried",
    );
    this.#cancelRetry = this.#clock.after(retryInMs, () => {
      this.#cancelRetry = undefined;
      this.#blocked = false;
      this.#splitsLeft = this.#failures < failuresBeforeSplit ? 0 : splitsPerRetry;
      this.markStale(this.#doubtful);
    });
  }
}
