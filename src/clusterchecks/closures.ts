import { Deadlines } from "./deadlines.js";
import type { MusterRunner } from "./model.js";
import { graceMs } from "./protocol.js";

/** So many processes seldom die in one moment. A follower or a proxy does. */
const crowd = 10;

/**
 * Decides when a closed connection counts as its runner's death. It may as well be the end of something in between,
 * and then the first runners to come back would be given checks that the others still run.
 */
export class Closures {
  readonly #closed = new Deadlines<MusterRunner>(graceMs);
  readonly #patienceMs: () => number;
  /** Without end from when the last held poll has closed, until any runner is heard. */
  #excusedUntilMs = -Infinity;
  /** Runners that closed together with the longest absent one have been coming back. */
  #returningUntilMs = -Infinity;

  /** `patienceMs` is how long the next runner of a group may take after the one before. */
  constructor(patienceMs: () => number) {
    this.#patienceMs = patienceMs;
  }

  add(runner: MusterRunner, wasLastHeld: boolean): void {
    this.#closed.restart(runner, runner.closedAtMs);
    if (this.#closed.size > 1 && wasLastHeld) this.#excusedUntilMs = Infinity;
  }

  /** `survived` is false for a new process under the runner's name, which says nothing good of the others. */
  heard(runner: MusterRunner, survived: boolean, now: number): void {
    if (this.#excusedUntilMs === Infinity)
      this.#excusedUntilMs = now + (this.#closed.size > 0 ? this.#patienceMs() : 0);
    if (!this.#closed.has(runner)) return;
    this.#closed.cancel(runner);
    const [first] = this.#closed.pending();
    if (survived && first !== undefined && Math.abs(runner.closedAtMs - first.closedAtMs) < graceMs)
      this.#returningUntilMs = now + this.#patienceMs();
  }

  forget(runner: MusterRunner): void {
    this.#closed.cancel(runner);
  }

  /** Thousands take longer to reconnect than one may stay silent. */
  isAwaited(runner: MusterRunner, now: number): boolean {
    return now < this.#returningUntilMs && this.#closed.has(runner);
  }

  takeDead(now: number): MusterRunner[] {
    const waits = this.#closed.size >= crowd || now < Math.max(this.#excusedUntilMs, this.#returningUntilMs);
    return waits ? [] : this.#closed.takeDue(now);
  }
}
