import type { Clock } from "../runtime/clock.js";
import { graceMs, type Terms } from "./protocol.js";

/** How often a runner must call `review`, so that a longer gap can only be a freeze. */
export const reviewEveryMs = 500;
const freezeMs = 2500;
/** A runner uses only this share of its lease, in case its clock is slower than the leader's. */
const leaseShare = 0.95;

/**
 * Decides whether a runner may start a run now. Under `stop`, it may only until its lease ends. Under either policy,
 * a runner that has just started or thawed first asks the leader, since its checks may have moved meanwhile.
 */
export class RunnerLease {
  readonly #clock: Clock;
  terms: Terms = { policy: "keep_running", leaseMs: 15_000, tags: [] };
  #endsAtMs = -Infinity;
  /** Set while the runner asks whether its plan still holds. Under `keep_running` it goes on anyway at `untilMs`. */
  #asking: { readonly sinceMs: number; untilMs: number; wasExtended: boolean } | undefined;
  #reviewedAtMs: number;
  #reviewedAtWallMs: number;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#reviewedAtMs = clock.now();
    this.#reviewedAtWallMs = clock.wall();
  }

  get isAsking(): boolean {
    return this.#asking !== undefined;
  }

  /** Under `keep_running` it never ends. */
  get hasEnded(): boolean {
    return this.terms.policy === "stop" && this.#clock.now() >= this.#endsAtMs;
  }

  mayRun(): boolean {
    return !this.isAsking && !this.hasEnded && !this.#wasFrozen();
  }

  /** Holds every run back until a leader answers a poll that is sent from now on. */
  ask(): void {
    const now = this.#clock.now();
    this.#asking = { sinceMs: now, untilMs: now + graceMs, wasExtended: false };
  }

  /** A leader has answered, but wants a hello before it gives orders. The runner waits for it once more. */
  askLonger(): void {
    if (this.#asking === undefined || this.#asking.wasExtended) return;
    this.#asking.untilMs = this.#clock.now() + graceMs;
    this.#asking.wasExtended = true;
  }

  /** The leader has heard the poll that was sent at this time. */
  renew(sentAtMs: number): void {
    this.#endsAtMs = Math.max(this.#endsAtMs, sentAtMs + leaseShare * this.terms.leaseMs);
    if (this.#asking !== undefined && sentAtMs >= this.#asking.sinceMs) this.#asking = undefined;
  }

  /** Reports a freeze that has just ended, or that the runner has asked in vain and now goes on with its plan. */
  review(): "thawed" | "unanswered" | undefined {
    const wasFrozen = this.#wasFrozen();
    this.#reviewedAtMs = this.#clock.now();
    this.#reviewedAtWallMs = this.#clock.wall();
    if (wasFrozen) {
      this.ask();
      return "thawed";
    }
    if (this.terms.policy === "stop" || this.#reviewedAtMs < (this.#asking?.untilMs ?? Infinity)) return undefined;
    this.#asking = undefined;
    return "unanswered";
  }

  /** The monotonic clock stands still while a machine is suspended. The wall clock does not. */
  #wasFrozen(): boolean {
    return this.#clock.now() - this.#reviewedAtMs > freezeMs || this.#clock.wall() - this.#reviewedAtWallMs > freezeMs;
  }
}
