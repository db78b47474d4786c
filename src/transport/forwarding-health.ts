import type { Logger } from "../runtime/logger.js";
import type { KnownLeader } from "../state/leadership.js";

/** What a replica knows at one moment. */
export interface ReplicaState {
  readonly nowMs: number;
  /** Whether it has read its sources, and so stands for election. */
  readonly synced: boolean;
  readonly leader: KnownLeader | undefined;
  /** Since when every request that it forwarded has failed. */
  readonly failingSinceMs: number | undefined;
}

/** A candidate that finds the Lease free or expired takes it within a second or so, if it can reach the API server. */
const leaderlessMs = 3000;
const unsyncedMs = 10_000;
/** A leader that stops may renew once more after it has stopped answering. */
const lastRenewalMs = 1000;
/** Each close costs some replica a handshake, and in an outage of the API server every replica closes connections. */
const closeEveryMs = 4;

/**
 * Decides when a replica that cannot serve its clients should close their connections, so that they may reach another.
 * A change of leader is no reason: until a dead leader's Lease runs out, no replica can do better.
 */
export class ForwardingHealth {
  readonly #log: Logger;
  #leaderless: { readonly sinceMs: number; readonly synced: boolean } | undefined;
  #hasWarned = false;
  #closedAtMs = -Infinity;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Returns the replica's problem, if any. Call it often, or two short spells with no leader pass for a long one. */
  review(state: ReplicaState): string | undefined {
    const problem = this.#problemOf(state);
    if (problem === undefined) this.#hasWarned = false;
    return problem;
  }

  /** Whether to close the connection of a client whose request has just found no leader. */
  shouldDisconnect(state: ReplicaState): boolean {
    const problem = this.review(state);
    if (problem === undefined || state.nowMs - this.#closedAtMs < closeEveryMs) return false;
    if (!this.#hasWarned) this.#log.warn({}, `This replica ${problem}, so it sends its clients away to try another`);
    this.#hasWarned = true;
    this.#closedAtMs = state.nowMs;
    return true;
  }

  #problemOf({ nowMs, synced, leader, failingSinceMs = Infinity }: ReplicaState): string | undefined {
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
