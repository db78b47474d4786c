import type { MusterRunner } from "./model.js";
import { graceMs, holdMs } from "./protocol.js";

/** Runners whose connections closed together. */
interface Group {
  readonly firstAtMs: number;
  lastAtMs: number;
  /** With those that are back or gone. */
  size: number;
  /** Put off each time that one of them comes back. */
  awaitedUntilMs: number;
  readonly away: Set<MusterRunner>;
}

/** The longest gap between two closes of a small group. */
const togetherMs = 250;
/** So many processes seldom die in one moment. A follower or a proxy does. */
const crowd = 10;

/**
 * Decides when a closed connection counts as its runner's death. It may as well be the end of something in between,
 * and then the first runners to come back would be given checks that the others still run.
 */
export class Closures {
  readonly #leaseMs: number;
  readonly #patienceMs: (isCrowd: boolean) => number;
  /** Oldest first. */
  #groups: Group[] = [];
  readonly #groupOf = new Map<MusterRunner, Group>();
  /** Until then only silence loses a runner. It has no end from when the last held poll closes until anyone is heard. */
  #excusedUntilMs = -Infinity;

  /** `patienceMs` is how long the next runner of a group may take after the one before. */
  constructor(leaseMs: number, patienceMs: (isCrowd: boolean) => number) {
    this.#leaseMs = leaseMs;
    this.#patienceMs = patienceMs;
  }

  add(runner: MusterRunner, wasLastHeld: boolean, now: number): void {
    this.forget(runner);
    let group = this.#groups.at(-1);
    if (group === undefined || !isOpen(group, now)) {
      group = { firstAtMs: now, lastAtMs: now, size: 0, awaitedUntilMs: -Infinity, away: new Set() };
      this.#groups.push(group);
    }
    group.lastAtMs = now;
    group.size++;
    this.#join(runner, group);
    if (this.#groupOf.size > 1 && wasLastHeld) this.#excusedUntilMs = Infinity;
  }

  /** `survived` is false for a new process under the runner's name, which says nothing good of the others. */
  heard(runner: MusterRunner, survived: boolean, now: number): void {
    if (this.#excusedUntilMs === Infinity)
      this.#excusedUntilMs = now + (this.#groupOf.size > 0 ? this.#patienceMs(false) : 0);
    const group = this.#groupOf.get(runner);
    if (group === undefined) return;
    if (survived) group.awaitedUntilMs = now + this.#patienceMs(group.size >= crowd);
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
    const group = this.#groupOf.get(runner) ?? this.#crowdAround(runner.lastSeenMs);
    if (group === undefined || now >= group.awaitedUntilMs) return false;
    this.#join(runner, group);
    return true;
  }

  /** The caller is to `forget` them. */
  dead(now: number): MusterRunner[] {
    this.#groups = this.#groups.filter(({ away, awaitedUntilMs }) => away.size > 0 || now < awaitedUntilMs);
    return this.#groups.flatMap(({ size, awaitedUntilMs, away }) => {
      if (now < awaitedUntilMs) return [];
      const isExcused = size >= crowd || now < this.#excusedUntilMs;
      return [...away].filter(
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
  #crowdAround(lastSeenMs: number): Group | undefined {
    return this.#groups.find(
      ({ size, firstAtMs, lastAtMs }) =>
        size >= crowd && lastSeenMs <= lastAtMs && firstAtMs - lastSeenMs <= holdMs(this.#leaseMs) + graceMs,
    );
  }
}

/** A stall of the leader must not split a crowd. */
function isOpen({ size, firstAtMs, lastAtMs }: Group, now: number): boolean {
  return now - firstAtMs <= graceMs && (size >= crowd || now - lastAtMs <= togetherMs);
}
