import { crowdSize, holdMs, pollGapMs } from "../../runner/protocol.js";
import type { MusterRunner } from "../model.js";

/** A short stretch of time, with the runners that were last heard in it. */
interface Moment {
  /** Those that fell silent about then, and have come back, up to a crowd. One that does so twice counts once. */
  readonly back: Set<MusterRunner>;
  awaitedUntilMs: number;
  /** Those that are past their timeout. */
  readonly away: Set<MusterRunner>;
}

const momentsPerHold = 5;

/**
 * Decides when silence is not yet a runner's death. When a follower's node dies, no connection closes, and the Service
 * goes on sending its runners there. What tells that from the death of their own nodes is that many of them come back.
 */
export class Silences {
  readonly #leaseMs: number;
  readonly #moments = new Map<number, Moment>();
  #awaitedUntilMs = -Infinity;

  constructor(leaseMs: number) {
    this.#leaseMs = leaseMs;
  }

  /**
   * To be called before the runner's `lastSeenMs` is renewed. `survived` is false for a new process under its name.
   * Returns whether a wait begins with this one.
   */
  heard(runner: MusterRunner, survived: boolean, now: number): boolean {
    const { lastSeenMs, closedAtMs } = runner;
    this.forget(runner);
    if (!survived || now - lastSeenMs <= pollGapMs(this.#leaseMs) || closedAtMs >= lastSeenMs) return false;
    const wasWaiting = now < this.#awaitedUntilMs;
    // The last polls of runners that fell silent together are up to a hold apart.
    const own = this.#indexAt(lastSeenMs);
    for (let index = own - momentsPerHold; index <= own + momentsPerHold; index++) {
      const moment = this.#moments.get(index) ?? { back: new Set(), awaitedUntilMs: -Infinity, away: new Set() };
      this.#moments.set(index, moment);
      if (moment.back.size < crowdSize) moment.back.add(runner);
      if (moment.back.size === crowdSize) moment.awaitedUntilMs = this.#awaitedUntilMs = now + this.#leaseMs;
    }
    return !wasWaiting && now < this.#awaitedUntilMs;
  }

  forget(runner: MusterRunner): void {
    if (this.#moments.size > 0) this.#moments.get(this.#indexAt(runner.lastSeenMs))?.away.delete(runner);
  }

  /** Whether a runner that has been silent too long is left to `dead`. */
  awaits(runner: MusterRunner, now: number): boolean {
    const moment = this.#moments.get(this.#indexAt(runner.lastSeenMs));
    if (moment === undefined || now >= moment.awaitedUntilMs) return false;
    moment.away.add(runner);
    return true;
  }

  /** Each is returned once. */
  dead(now: number): MusterRunner[] {
    const dead: MusterRunner[] = [];
    const firstInTime = this.#indexAt(now - this.#leaseMs);
    for (const [index, { awaitedUntilMs, away }] of this.#moments) {
      if (index >= firstInTime || now < awaitedUntilMs) continue;
      for (const runner of away) dead.push(runner);
      this.#moments.delete(index);
    }
    return dead;
  }

  #indexAt(ms: number): number {
    return Math.floor((ms * momentsPerHold) / holdMs(this.#leaseMs));
  }
}
