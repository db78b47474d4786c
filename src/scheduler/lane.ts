import PQueue from "p-queue";
import { identityStart } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import { backoffMs, type Clock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { mapped } from "../runtime/lists.js";
import type { PlainLogger } from "../runtime/logger.js";
import { DigestMap } from "./digest-map.js";
import { withGrace } from "./grace.js";
import type { Scheduler } from "./scheduler.js";

const firstRetryMs = 100;
const slowestRetryMs = 30_000;
/** After this many failures in a row a batch is halved, so that one config cannot hold up the others. */
const failuresBeforeSplit = 5;
const splitsPerRetry = 64;

/** By scheduler, so that one that is registered again gets no call while one from its last lane goes on. */
const queues = new WeakMap<Scheduler, PQueue>();

type Filter = (config: Config) => boolean;
type Method = "schedule" | "unschedule" | "relabel";

/** All that a lane knows of one digest. With a million of them, looking one up is most of the work. */
interface Slot {
  readonly digest: string;
  desired: Config | undefined;
  /** What the scheduler holds, or may hold after a failed call. */
  held: Config | undefined;
  /** It waits for the next pass. */
  stale: boolean;
  /** It is the next version of a config whose unschedule has failed, and may not overtake that. */
  follows: string | undefined;
}

/** Brings one scheduler in line with the desired state, one call at a time. */
export class Lane {
  readonly #name: string;
  readonly #scheduler: Scheduler;
  readonly #filter: Filter;
  readonly #clock: Clock;
  readonly #log: PlainLogger;
  readonly #queue: PQueue;
  readonly #slots = new DigestMap<Slot>();
  /** Those of failed calls. Whichever way they should now go, the scheduler is told again. */
  readonly #doubtful = new Set<Slot>();
  /** Those that wait for a failed unschedule. */
  readonly #following = new Set<Slot>();
  #stale: Slot[] = [];
  #passQueued = false;
  #inPass = false;

  #failures = 0;
  #splitsLeft = 0;
  #cancelRetry: (() => void) | undefined;
  #waiters: (() => void)[] = [];
  #closed = false;

  constructor(name: string, scheduler: Scheduler, filter: Filter, clock: Clock, log: PlainLogger) {
    this.#name = name;
    this.#scheduler = scheduler;
    this.#filter = filter;
    this.#clock = clock;
    this.#log = log;
    this.#queue = queues.get(scheduler) ?? new PQueue({ concurrency: 1 });
    queues.set(scheduler, this.#queue);
  }

  get isIdle(): boolean {
    return this.#closed || (!this.#inPass && this.#stale.length + this.#doubtful.size === 0);
  }

  /** Takes the changes that the store has taken. */
  apply(unschedule: readonly Config[], schedule: readonly Config[]): void {
    for (const { digest } of unschedule) this.#withdraw(digest);
    for (const config of schedule) {
      if (!this.#wants(config)) {
        // It may have wanted this digest from another source.
        this.#withdraw(config.digest);
        continue;
      }
      let slot = this.#slots.get(config.digest);
      if (slot === undefined) {
        slot = { digest: config.digest, desired: config, held: undefined, stale: false, follows: undefined };
        this.#slots.set(slot.digest, slot);
      }
      slot.desired = config;
      this.#markStale(slot);
    }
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

  #wants(config: Config): boolean {
    try {
      const answer: unknown = this.#filter(config);
      if (!(answer instanceof Promise)) return Boolean(answer);
      answer.catch(() => {});
      throw new TypeError("It returned a promise. A filter must answer at once, with true or false.");
    } catch (error) {
      const fields = { scheduler: this.#name, check: config.name, error: messageOf(error) };
      this.#log.error(fields, "A scheduler's filter failed, so it does not get this config");
      return false;
    }
  }

  #withdraw(digest: string): void {
    const slot = this.#slots.get(digest);
    if (slot === undefined) return;
    slot.desired = undefined;
    this.#markStale(slot);
  }

  #markStale(slot: Slot): void {
    if (!slot.stale) this.#stale.push(slot);
    slot.stale = true;
    this.#queuePass();
  }

  #queuePass(): void {
    if (this.#passQueued || this.#closed) return;
    this.#passQueued = true;
    void this.#queue.add(async () => {
      // The queue starts a task at once, and the rest of this turn's changes belong in the same batch.
      await Promise.resolve();
      this.#passQueued = false;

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
    const slots = this.#stale;
    this.#stale = [];
    const leaving: Slot[] = [];
    const wanted: Slot[] = [];
    /** What this pass withdraws, or had withdrawn but for a failure. */
    const replaced = new Set<string>();
    for (const slot of slots) {
      slot.stale = false;
      if (slot.follows !== undefined) replaced.add(slot.follows);
      if (slot.desired !== undefined) wanted.push(slot);
      else if (slot.held !== undefined) leaving.push(slot);
      else this.#slots.delete(slot.digest);
    }
    const fresh = leaving.filter((slot) => !this.#doubtful.has(slot));
    if (leaving.length > 0) await this.#deliver("unschedule", leaving);
    for (const { held } of fresh) if (held !== undefined) replaced.add(identityStart(held));
    const due = this.#withoutFollowers(wanted, replaced);
    const arriving: Slot[] = [];
    const moved: Slot[] = [];
    for (const slot of due) {
      const { desired, held } = slot;
      // It changed during the unschedule, and has its own pass.
      if (slot.stale || desired === undefined) continue;
      if (held === undefined || this.#doubtful.has(slot)) arriving.push(slot);
      else if (held.source !== desired.source || held.provider !== desired.provider) moved.push(slot);
      else slot.held = desired;
    }
    if (arriving.length > 0) await this.#deliver("schedule", arriving);
    const stillMoved = moved.filter(({ stale }) => !stale);
    if (stillMoved.length > 0) await this.#deliver("relabel", stillMoved);
  }

  /** Holds back each config that is an edit of one whose unschedule has failed, and lets go of the others. */
  #withoutFollowers(wanted: readonly Slot[], replaced: ReadonlySet<string>): readonly Slot[] {
    if (this.#doubtful.size + this.#following.size === 0) return wanted;
    const stuck = new Set<string>();
    for (const { held, desired } of this.#doubtful) if (held && !desired) stuck.add(identityStart(held));
    const candidates = new Set([...this.#following, ...wanted]);
    this.#following.clear();
    return [...candidates].filter((slot) => {
      const { desired, held, follows } = slot;
      if (desired === undefined || held !== undefined) return true;
      const start = identityStart(desired);
      // Without a source, only arriving together says that one config is an edit of another.
      const waits = stuck.has(start) && (desired.source !== "" || follows === start || replaced.has(start));
      slot.follows = waits ? start : undefined;
      if (waits) this.#following.add(slot);
      return !waits;
    });
  }

  /** Says whether every config got through. */
  async #deliver(method: Method, slots: readonly Slot[]): Promise<boolean> {
    if (this.#closed) return false;
    if (method !== "unschedule") for (const slot of slots) slot.held = slot.desired;
    try {
      await this.#scheduler[method]?.(mapped(slots, ({ held }) => held as Config));
    } catch (error) {
      for (const slot of slots) this.#doubtful.add(slot);
      if (slots.length > 1 && this.#splitsLeft > 0) return this.#deliverHalves(method, slots);
      this.#retryLater({ method, configs: slots.length, check: slots[0]?.held?.name, error: messageOf(error) });
      return false;
    }
    if (this.#doubtful.size > 0) for (const slot of slots) this.#doubtful.delete(slot);
    if (method !== "unschedule") return true;
    for (const slot of slots) {
      slot.held = undefined;
      if (!slot.stale) this.#slots.delete(slot.digest);
    }
    return true;
  }

  async #deliverHalves(method: Method, slots: readonly Slot[]): Promise<boolean> {
    this.#splitsLeft--;
    const middle = slots.length >> 1;
    let whole = true;
    for (const half of [slots.slice(0, middle), slots.slice(middle)]) {
      const due = half.filter(({ desired }) => (desired === undefined) === (method === "unschedule"));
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

      this.#splitsLeft = this.#failures < failuresBeforeSplit ? 0 : splitsPerRetry;
      for (const slot of this.#doubtful) this.#markStale(slot);
    });
  }
}
