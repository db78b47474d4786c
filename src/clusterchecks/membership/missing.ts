import { graceMs, type Terms } from "../../runner/protocol.js";
import type { Runner } from "../runner.js";

/** Why the leader misses a runner, in the words of its log. */
export type Absence = "closed its connection" | "went silent";

/** However many others come back, no runner keeps its checks through more timeouts of silence than this. */
const mostTimeouts = 8;

/**
 * Decides when a missing Muster runner is lost. One that is missing alone is lost 2 s after its connection closed, or
 * after a timeout of silence.
 *
 * When a tenth of the runners, and at least two, are missing at once, the leader loses none of them until a whole
 * timeout passes in which none comes back. The likely cause is then a follower, a proxy or a change of leader, and the
 * first runners to return would be given checks that the others still run.
 */
export class MissingRunners {
  readonly #terms: Terms;
  readonly #missing = new Map<Runner, { readonly how: Absence; readonly sinceMs: number }>();
  /** The missing runners that have not been part of an outage. The others stay part of it until they return. */
  readonly #alone = new Set<Runner>();
  #lastReturnMs = -Infinity;

  constructor(terms: Terms) {
    this.#terms = terms;
  }

  /** Whether any runner is waited for because many were missing at once. */
  get hasOutage(): boolean {
    return this.#missing.size > this.#alone.size;
  }

  add(runner: Runner, how: Absence, sinceMs: number, runnerCount: number): void {
    if (this.#missing.has(runner)) return;
    this.#missing.set(runner, { how, sinceMs });
    this.#alone.add(runner);
    if (this.#missing.size >= Math.max(2, runnerCount / 10)) this.#alone.clear();
  }

  /** A prompt reconnection is not a return, or one flapping connection would keep the dead from being replaced. */
  heard(runner: Runner, now: number): void {
    const absence = this.#missing.get(runner);
    if (absence === undefined) return;
    if (!this.#alone.has(runner) && now - absence.sinceMs > graceMs) this.#lastReturnMs = now;
    this.forget(runner);
  }

  forget(runner: Runner): void {
    this.#missing.delete(runner);
    this.#alone.delete(runner);
  }

  /** The runners that are lost by now. The caller must `forget` them. */
  lost(now: number): [Runner, Absence][] {
    const { leaseMs, policy } = this.#terms;
    const othersAreReturning = now - this.#lastReturnMs < leaseMs;
    const lost: [Runner, Absence][] = [];
    for (const [runner, { how, sinceMs }] of this.#missing) {
      const isAlone = this.#alone.has(runner);
      const timeoutMs = !isAlone && othersAreReturning ? mostTimeouts * leaseMs : leaseMs;
      // Under `stop` a closed connection proves nothing: the runner may start runs until its lease ends.
      const staysClosed = how === "closed its connection" && now - sinceMs >= graceMs && policy !== "stop";
      if (now - runner.lastSeenMs >= timeoutMs || (isAlone && staysClosed)) lost.push([runner, how]);
    }
    return lost;
  }
}
