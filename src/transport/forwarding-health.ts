import type { Logger } from "../runtime/logger.js";
import type { KnownLeader } from "../state/leadership.js";
import { Dismissals } from "./dismissals.js";

/** What a replica knows at one moment. */
export interface Outlook {
  readonly nowMs: number;
  /** Whether it stands for election yet. */
  readonly synced: boolean;
  readonly leader: KnownLeader | undefined;
  /** Since when every request that it passed on has failed. */
  readonly failingSinceMs: number | undefined;
}

/** A candidate that finds the Lease free or expired takes it within a second or so, if it can reach the API server. */
const leaderlessMs = 3000;
const unsyncedMs = 10_000;
/** A leader that stops may renew once more after it has stopped answering. */
const lastRenewalMs = 1000;

/**
 * Decides when a replica that cannot serve its clients should close their connections, so that they may reach another.
 * A change of leader is no reason: until a dead leader's Lease runs out, no replica can do better.
 */
export class ForwardingHealth {
  readonly #log: Logger;
  readonly #dismissals = new Dismissals();
  #leaderless: { readonly sinceMs: number; readonly synced: boolean } | undefined;
  #current: { readonly sinceMs: number; warned: boolean } | undefined;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Call it often, so that two short gaps do not pass for a long one. Gives the trouble, if there is any. */
  review(outlook: Outlook): string | undefined {
    const cause = this.#causeOf(outlook);
    if (cause === undefined) this.#current = undefined;
    else this.#current ??= { sinceMs: outlook.nowMs, warned: false };
    return cause;
  }

  /** Whether to close the connection of a client whose request has just found no leader. */
  dismisses(outlook: Outlook): boolean {
    const cause = this.review(outlook);
    const current = this.#current;
    if (current === undefined) return false;
    if (!current.warned) this.#log.warn({}, `This replica ${cause}, so it sends its clients away to try another`);
    current.warned = true;
    return this.#dismissals.allow(current.sinceMs, outlook.nowMs);
  }

  #causeOf({ nowMs, synced, leader, failingSinceMs = Infinity }: Outlook): string | undefined {
    if (leader !== undefined) {
      this.#leaderless = undefined;
      const isAlive = (leader.renewedAfterMs ?? -Infinity) >= failingSinceMs + lastRenewalMs;
      return isAlive ? "cannot reach a leader that still renews its Lease" : undefined;
    }
    if (this.#leaderless?.synced !== synced) this.#leaderless = { sinceMs: nowMs, synced };
    if (nowMs - this.#leaderless.sinceMs < (synced ? leaderlessMs : unsyncedMs)) return undefined;
    return synced ? "can neither find a leader nor become one" : "has yet to read its sources";
  }
}
