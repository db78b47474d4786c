import type { Clock } from "../runtime/clock.js";
import { graceMs, type Terms } from "./protocol.js";

/** How often a runner must call `review`, so that a longer gap can only be a freeze. */
export const reviewEveryMs = 500;
const freezeMs = 2500;
/** A runner ends its lease this much early, in case its clock is slower than the leader's. */
const leaseShare = 0.95;

/** Decides whether a runner may start a run now. It is the partition policy, as the runner applies it. */
export class Permit {
  readonly #clock: Clock;
  terms: Terms = { policy: "keep_running", leaseMs: 15_000, tags: [] };
  #leaseEndsMs = -Infinity;
  /** Since when it has been asking whether its plan still holds. */
  #askingSinceMs: number | undefined;
  #askingEndsMs = 0;
  #extended = false;
  #lastNow: number;
  #lastWall: number;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#lastNow = clock.now();
    this.#lastWall = clock.wall();
  }

  get asking(): boolean {
    return this.#askingSinceMs !== undefined;
  }

  /** Under `stop`, whether the lease has ended. */
  get lapsed(): boolean {
    return this.terms.policy === "stop" && this.#clock.now() >= this.#leaseEndsMs;
  }

  mayRun(): boolean {
    return !this.asking && !this.lapsed && !this.#wasFrozen();
  }

  /** Holds every run back until a leader answers a poll sent from now on. */
  ask(): void {
    this.#askingSinceMs = this.#clock.now();
    this.#askingEndsMs = this.#askingSinceMs + graceMs;
    this.#extended = false;
  }

  /** A leader has answered, but has yet to say what holds. That earns it another wait, once. */
  extend(): void {
    if (!this.#extended) this.#askingEndsMs = this.#clock.now() + graceMs;
    this.#extended = true;
  }

  /** The leader has heard the poll that was sent at this time. */
  renew(sentAtMs: number): void {
    this.#leaseEndsMs = Math.max(this.#leaseEndsMs, sentAtMs + leaseShare * this.terms.leaseMs);
    if (sentAtMs >= (this.#askingSinceMs ?? Infinity)) this.#askingSinceMs = undefined;
  }

  /** Tells of a freeze that has just ended, or of a question that has gone unanswered. */
  review(): "thawed" | "unanswered" | undefined {
    const thawed = this.#wasFrozen();
    this.#lastNow = this.#clock.now();
    this.#lastWall = this.#clock.wall();
    if (thawed) {
      this.ask();
      return "thawed";
    }
    if (!this.asking || this.terms.policy === "stop" || this.#lastNow < this.#askingEndsMs) return undefined;
    this.#askingSinceMs = undefined;
    return "unanswered";
  }

  /** The monotonic clock stands still while a machine is suspended. The wall clock does not. */
  #wasFrozen(): boolean {
    return this.#clock.now() - this.#lastNow > freezeMs || this.#clock.wall() - this.#lastWall > freezeMs;
  }
}
