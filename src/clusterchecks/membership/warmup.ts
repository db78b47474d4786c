import type { Term } from "../../state/leadership.js";
import type { DispatchOptions } from "../options.js";
import type { Membership } from "./membership.js";

/** A runner that is alive finds a new leader within this time. */
const reportMs = 1000;

/**
 * Decides how long a new leader leaves alone the checks that no runner has claimed, since one that it has not heard
 * from may be running them. Times are the leader's own, from when it began to answer.
 */
export class Warmup {
  readonly #membership: Membership;
  readonly #beganAtMs: number;
  readonly #shortestMs: number;
  /** Under `stop`, an earlier leader may have granted leases that no record tells of, and for any check. */
  readonly #waitsOutLeases: boolean;

  constructor({ clock, terms, warmupMs }: DispatchOptions, term: Pick<Term, "first">, membership: Membership) {
    this.#membership = membership;
    this.#beganAtMs = clock.now();
    this.#waitsOutLeases = terms.policy === "stop" && !term.first;
    this.#shortestMs = Math.max(membership.runners.size === 0 ? warmupMs : 0, this.#waitsOutLeases ? terms.leaseMs : 0);
  }

  /** Whether checks that appear now must wait too. */
  holdsAll(now: number): boolean {
    return now - this.#beganAtMs < this.#shortestMs;
  }

  /**
   * Whether the checks that appeared just before this term must still wait. They probably run nowhere, since there was
   * no leader, so they wait only for the runners that report promptly.
   */
  holdsRecent(now: number): boolean {
    return this.holdsAll(now) || now - this.#beganAtMs < reportMs;
  }

  isOver(now: number): boolean {
    return !this.holdsAll(now) && this.#membership.expected.size === 0;
  }

  explain(now: number): string {
    if (this.holdsAll(now)) {
      return this.#waitsOutLeases
        ? "The new leader waits until the leases that the last one granted have run out."
        : "The leader has just started, and gives runners a moment to report.";
    }
    const [first] = this.#membership.expected;
    const others = this.#membership.expected.size > 1 ? ` and ${this.#membership.expected.size - 1} more` : "";
    if (first === undefined) return "It is about to be placed.";
    return `The new leader waits to hear from ${first.id}${others}, which may be running it.`;
  }
}
