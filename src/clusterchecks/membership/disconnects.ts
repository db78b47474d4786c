import { crowdSize, graceMs, pollGapMs } from "../../runner/protocol.js";
import type { MusterRunner } from "../model.js";

/** Runners whose connections closed together. */
interface Group {
  readonly firstAtMs: number;
  lastAtMs: number;
  /** With those that are back or gone. One that closes twice counts once. */
  readonly closed: Set<MusterRunner>;
  /** Put off each time that one of them comes back. */
  awaitedUntilMs: number;
  readonly away: Set<MusterRunner>;
}

/** The longest gap between two closes of a small group. */
const togetherMs = 250;

/**
 * Decides when a closed connection counts as its runner's death. It may as well be the end of something in between,
 * and then the first runners to come back would be given checks that the others still run.
 */
export class Disconnects {
  readonly #leaseMs: number;
  readonly #pollGapMs: number;
  readonly #patienceMs: (isCrowd: boolean) => number;
  /** Oldest first. */
  #groups: Group[] = [];
  readonly #groupOf = new Map<MusterRunner, Group>();
  /** Until then only silence loses a runner. It has no end from when the last held poll closes until anyone is heard. */
  #excusedUntilMs = -Infinity;

  /** `patienceMs` is how long the next runner of a group may take after the one before. */
  constructor(leaseMs: number, patienceMs: (isCrowd: boolean) => number) {
    this.#leaseMs = leaseMs;
    this.#pollGapMs = pollGapMs(leaseMs);
    this.#patienceMs = patienceMs;
  }

  /** Returns whether this close has made a crowd. */
  add(runner: MusterRunner, wasLastHeld: boolean, now: number): boolean {
    this.forget(runner);
    let group = this.#groups.at(-1);
    if (group === undefined || !isOpen(group, now)) {
      group = { firstAtMs: now, lastAtMs: now, closed: new Set(), awaitedUntilMs: -Infinity, away: new Set() };
      this.#groups.push(group);
    }
    group.lastAtMs = now;
    const wasCrowd = isCrowd(group);
    group.closed.add(runner);
    this.#join(runner, group);
    if (this.#groupOf.size > 1 && wasLastHeld) this.#excusedUntilMs = Infinity;
    return isCrowd(group) && !wasCrowd;
  }

  /**
   * To be called before the runner's `lastSeenMs` is renewed.
   * `survived` is false for a new process under its name, which says nothing good of the others.
   */
  heard(runner: MusterRunner, survived: boolean, now: number): void {
    if (this.#excusedUntilMs === Infinity)
      this.#excusedUntilMs = now + (this.#groupOf.size > 0 ? this.#patienceMs(false) : 0);
    const missedPoll = now - runner.lastSeenMs > this.#pollGapMs;
    const group = this.#groupOf.get(runner) ?? (missedPoll ? this.#crowdsAround(runner).at(-1) : undefined);
    if (group === undefined) return;
    if (survived) group.awaitedUntilMs = now + this.#patienceMs(isCrowd(group));
    this.forget(runner);
  }

  forget(runner: MusterRunner): void {
    this.#groupOf.get(runner)?.away.delete(runner);
    this.#groupOf.delete(runner);
  }

  /**
   * Whether a runner that has been silent too long is left to `dead`, since thousands take longer to reconnect.
   * One that was between two polls when a crowd's connections closed showed no close, and joins it now.
   */
  awaits(runner: MusterRunner, now: number): boolean {
    const own = this.#groupOf.get(runner);
    const group = (own ? [own] : this.#crowdsAround(runner)).find(({ awaitedUntilMs }) => now < awaitedUntilMs);
    if (group !== undefined) this.#join(runner, group);
    return group !== undefined;
  }

  /** The caller is to `forget` them. */
  dead(now: number): MusterRunner[] {
    // A group with nobody away may still have members that showed no close.
    this.#groups = this.#groups.filter(
      ({ away, awaitedUntilMs, lastAtMs }) => away.size > 0 || now < Math.max(awaitedUntilMs, lastAtMs + this.#leaseMs),
    );
    return this.#groups.flatMap((group) => {
      if (now < group.awaitedUntilMs) return [];
      const isExcused = isCrowd(group) || now < this.#excusedUntilMs;
      return [...group.away].filter(
        ({ lastSeenMs, closedAtMs }) =>
          now - lastSeenMs >= this.#leaseMs || (!isExcused && now - closedAtMs >= graceMs),
      );
    });
  }

  #join(runner: MusterRunner, group: Group): void {
    group.away.add(runner);
    this.#groupOf.set(runner, group);
  }

  /** A poll whose hold ended as the follower died was answered into the void, a whole hold after it came. */
  #crowdsAround({ lastSeenMs }: MusterRunner): Group[] {
    return this.#groups.filter(
      (group) => isCrowd(group) && lastSeenMs <= group.lastAtMs && group.firstAtMs - lastSeenMs <= this.#pollGapMs,
    );
  }
}

function isCrowd({ closed }: Group): boolean {
  return closed.size >= crowdSize;
}

/** Once a group is a crowd, a short stall of the leader does not split it. */
function isOpen(group: Group, now: number): boolean {
  return now - group.firstAtMs <= graceMs && (isCrowd(group) || now - group.lastAtMs <= togetherMs);
}
