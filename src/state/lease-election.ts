import { randomUUID } from "node:crypto";
import type { Problem } from "../integration/problem.js";
import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { childController, runTogether, untilAborted } from "../runtime/loops.js";
import { hostLockScope, tryHostLock } from "./host-lock.js";
import { type Election, type LeaderAddress, nextEpoch, type Term } from "./leadership.js";
import { holderNote, type Lease, type LeaseCall, type LeaseStore, type TermNote } from "./lease.js";

interface LeaseOptions {
  /** It is closed at the end. */
  readonly store: LeaseStore;
  readonly identity: string;
  readonly address: () => LeaderAddress;
  /** How long the others wait after the last renewal that they saw. The holder stops after two thirds of it. */
  readonly leaseMs: number;
  readonly releaseOnShutdown: boolean;
  readonly log: Logger;
  readonly clock?: Clock;
}

/** The term under way. */
interface Tenure {
  readonly epoch: number;
  readonly first: boolean;
  /** Counted from before a renewal was sent, so it falls before any follower's count runs out. */
  deadline: number;
}

/**
 * Election on a lease that is changed by compare-and-swap. As in client-go, expiry is measured on each candidate's own
 * clock from when it saw the lease change, so clocks need only agree on rate. A watch makes candidates look at once;
 * without one, they still look every second.
 */
export class LeaseElection implements Election {
  readonly #options: LeaseOptions;
  readonly #clock: Clock;
  readonly #instance = randomUUID();
  #lockScope: string | undefined;
  /** As last read or written. It outlives the object's deletion, since its holder may still be leading. */
  #seen: { readonly lease: Lease; readonly expiresAt: number; readonly renewed: boolean } | undefined;
  #lastEpoch = 0;
  #tenure: Tenure | undefined;
  #failure: string | undefined;
  /** Aborted to cut the current wait short. */
  #alarm = new AbortController();

  constructor(options: LeaseOptions) {
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
  }

  leader(): ReturnType<Election["leader"]> {
    const identity = this.#seen?.lease.holder;
    const note = holderNote(this.#seen?.lease);
    const until = note?.instance === this.#instance ? this.#tenure?.deadline : this.#seen?.expiresAt;
    if (!identity || until === undefined || this.#clock.now() >= until) return undefined;
    return { identity, address: note?.address.url ? note.address : undefined };
  }

  problems(): Problem[] {
    const { store, leaseMs } = this.#options;
    const problem = (severity: Problem["severity"], message: string): Problem[] => [
      { severity, source: store.source, message },
    ];
    if (this.#failure !== undefined) return problem("error", `${this.#failure} ${store.failureEffect}`);
    const holder = this.leader()?.identity;
    if (holder === undefined || this.#tenure !== undefined || this.#seen === undefined) return [];
    const { lease, renewed } = this.#seen;
    // A holder that may be dead is worth a warning only if the wait for it is longer than usual.
    const isLong = lease.durationMs > Math.ceil(leaseMs / 1000) * 1000;
    if (holderNote(lease) === undefined && (renewed || isLong))
      return problem("warning", store.describeStranger(holder));
    if (!renewed || holder !== this.#options.identity) return [];
    return problem("warning", `Another live replica is also named "${holder}". Give each its own pod_name.`);
  }

  async run(lead: (term: Term) => Promise<void>, signal: AbortSignal): Promise<void> {
    const { store } = this.#options;
    const unlock = await tryHostLock(this.#instance).catch(() => undefined);
    this.#lockScope = unlock && hostLockScope();
    const wake = (lease?: Lease): void => {
      if (holderNote(lease)?.instance !== this.#instance) this.#alarm.abort();
    };
    try {
      await runTogether([(stop) => store.watch(wake, stop), (stop) => this.#campaign(lead, stop)], signal);
    } finally {
      store.close();
      await unlock?.();
    }
  }

  async #campaign(lead: (term: Term) => Promise<void>, signal: AbortSignal): Promise<void> {
    const { leaseMs, releaseOnShutdown } = this.#options;
    try {
      while (!signal.aborted) {
        const retryAfterMs = await this.#attempt(() => this.#contend(signal), signal);
        if (this.#tenure !== undefined) await this.#serve(this.#tenure, lead, signal);
        else if (retryAfterMs > 0) await sleep(retryAfterMs, signal, this.#clock);
        else {
          const leftMs = (this.#seen?.expiresAt ?? 0) - this.#clock.now();
          await this.#nap(Math.min(1000, leaseMs / 15, leftMs > 0 ? leftMs + 1 : Infinity), signal);
        }
      }
    } finally {
      if (releaseOnShutdown) await this.#release();
    }
  }

  async #contend(signal: AbortSignal): Promise<void> {
    const lease = await this.#read(signal);
    const seen = this.#seen;
    if (seen?.lease.holder && this.#clock.now() < seen.expiresAt) {
      if (!(await this.#isVacated(holderNote(seen.lease)))) return;
    }
    const first = this.#lastEpoch === 0 && !seen?.lease.wasEverHeld;
    const epoch = nextEpoch(this.#lastEpoch, this.#clock.wall());
    // A shutdown waits for this answer, since it must know whether there is a lease to release.
    const deadline = await this.#hold(lease, epoch);
    if (deadline !== undefined && !signal.aborted) this.#tenure = { epoch, first, deadline };
  }

  /** True for our own earlier term, and for a namesake whose lock shows that its process has ended. */
  async #isVacated(note: TermNote | undefined): Promise<boolean> {
    if (note?.identity !== this.#options.identity) return false;
    if (note.instance === this.#instance) return true;
    if (note.lockScope === undefined || note.lockScope !== this.#lockScope) return false;
    const unlock = await tryHostLock(note.instance);
    await unlock?.();
    return unlock !== undefined;
  }

  /** Renewals go on while `lead` winds down, so that no successor starts before it has finished. */
  async #serve(tenure: Tenure, lead: (term: Term) => Promise<void>, signal: AbortSignal): Promise<void> {
    const term = childController(signal);
    const renewals = new AbortController();
    const renewing = this.#keep(tenure, renewals).then(() => term.abort());
    const isCurrent = (): boolean => !term.signal.aborted && this.#clock.now() < tenure.deadline;
    try {
      await lead({ epoch: tenure.epoch, first: tenure.first, isCurrent, signal: term.signal });
      await untilAborted(term.signal);
    } finally {
      renewals.abort();
      await renewing;
    }
  }

  /** Renews until the abort, the deadline, or the loss of the lease. */
  async #keep(tenure: Tenure, renewals: AbortController): Promise<void> {
    const { store, leaseMs, log } = this.#options;
    const { signal } = renewals;
    const stepDown = (why: string): void => {
      log.warn({}, `Stepping down: ${store.description} ${why}`);
      renewals.abort();
    };
    const renew = async (): Promise<void> => {
      let deadline = await this.#hold(this.#seen?.lease, tenure.epoch, signal);
      if (deadline === undefined) {
        const lease = await this.#read(signal);
        if (lease !== undefined && holderNote(lease)?.instance !== this.#instance) return stepDown("was taken away");
        deadline = await this.#hold(lease, tenure.epoch, signal);
      }
      // A term that has lapsed, in a freeze say, is never revived.
      if (deadline !== undefined && this.#clock.now() < tenure.deadline) tenure.deadline = deadline;
    };
    let retryAfterMs = 0;
    let startedAt = this.#clock.now();
    while (!signal.aborted) {
      const lapse = (): void => stepDown("was not renewed in time");
      const cancel = this.#clock.after(tenure.deadline - this.#clock.now(), lapse);
      // Counted from the last start, so that a slow answer does not put off the next renewal as well.
      const dueInMs = this.#failure === undefined ? startedAt + leaseMs / 7.5 - this.#clock.now() : 0;
      await this.#nap(Math.max(retryAfterMs, dueInMs, leaseMs / 30), signal);
      startedAt = this.#clock.now();
      if (!signal.aborted) retryAfterMs = await this.#attempt(renew, signal);
      cancel();
    }
    this.#tenure = undefined;
  }

  async #release(): Promise<void> {
    const isOurs = (lease?: Lease): lease is Lease => holderNote(lease)?.instance === this.#instance;
    if (!isOurs(this.#seen?.lease)) return;
    try {
      // A renewal that the shutdown cut off may still land, and fail the first swap.
      for (let lease = await this.#read(); isOurs(lease); lease = await this.#read()) {
        if (await this.#options.store.release(lease, this.#clock.wall(), this.#callOptions())) return;
      }
    } catch (error) {
      this.#options.log.warn({}, `${messageOf(error)} The next leader has to wait for the lease to run out.`);
    }
  }

  /** Takes or renews `lease`, and gives the term's new deadline. Undefined when another writer came first. */
  async #hold(lease: Lease | undefined, epoch: number, signal?: AbortSignal): Promise<number | undefined> {
    const { store, identity, address, leaseMs } = this.#options;
    const note = { epoch, identity, instance: this.#instance, lockScope: this.#lockScope, address: address() };
    const sentAt = this.#clock.now();
    const written = await store.hold(lease, { note, leaseMs, wallMs: this.#clock.wall() }, this.#callOptions(signal));
    if (written === undefined) return undefined;
    this.#observe(written);
    return sentAt + (leaseMs * 2) / 3;
  }

  async #read(signal?: AbortSignal): Promise<Lease | undefined> {
    const sentAt = this.#clock.now();
    const lease = await this.#options.store.read(this.#callOptions(signal));
    if (lease !== undefined) this.#observe(lease);
    else if (this.#seen !== undefined && holderNote(this.#seen.lease) === undefined) {
      // A stranger may have asked for any duration, and deleting the lease is how an operator gets rid of it.
      this.#seen = { ...this.#seen, expiresAt: Math.min(this.#seen.expiresAt, sentAt + this.#options.leaseMs) };
    }
    return lease;
  }

  #observe(lease: Lease): void {
    const before = this.#seen;
    const leaseMs = lease.durationMs || this.#options.leaseMs;
    this.#lastEpoch = Math.max(this.#lastEpoch, lease.lastNote?.epoch ?? 0);
    if (before?.lease.renewal === lease.renewal) this.#seen = { ...before, lease };
    else this.#seen = { lease, expiresAt: this.#clock.now() + leaseMs, renewed: before !== undefined };
  }

  /** Notes a failure rather than throwing it, and gives the wait that the server asked for. */
  async #attempt(step: () => Promise<void>, signal: AbortSignal): Promise<number> {
    this.#alarm = new AbortController();
    try {
      await step();
      this.#failure = undefined;
      return 0;
    } catch (error) {
      if (signal.aborted) return 0;
      if (this.#failure === undefined) this.#options.log.error({}, messageOf(error));
      this.#failure = messageOf(error);
      return this.#options.store.retryAfterMs?.(error) ?? 0;
    }
  }

  /** Ends early if the watch has seen another's write since the last attempt began. */
  async #nap(ms: number, signal: AbortSignal): Promise<void> {
    const nap = childController(signal);
    const alarm = this.#alarm.signal;
    await Promise.race([sleep(ms, nap.signal, this.#clock), untilAborted(alarm)]);
    nap.abort();
  }

  /** Short enough that a dead connection is replaced twice before the deadline. */
  #callOptions(signal?: AbortSignal): LeaseCall {
    return { timeoutMs: Math.max(this.#options.leaseMs / 5, 1000), signal };
  }
}
