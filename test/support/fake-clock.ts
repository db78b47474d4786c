import type { Clock } from "../../src/runtime/clock.js";

/** A clock that moves only when told to. */
export class FakeClock implements Clock {
  #now = 0;
  #timers = new Set<{ at: number; action: () => void }>();
  wallOffsetMs = Date.UTC(2026, 0, 5);

  now = () => this.#now;
  wall = () => this.#now + this.wallOffsetMs;

  after = (ms: number, action: () => void) => {
    const timer = { at: this.#now + Math.max(ms, 0), action };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  };

  get pendingTimers() {
    return this.#timers.size;
  }

  /** Fires the timers that fall due, in order, and lets promises settle after each. */
  async advance(ms: number) {
    const end = this.#now + ms;
    for (;;) {
      await new Promise((resolve) => setImmediate(resolve));
      let next: { at: number; action: () => void } | undefined;
      for (const timer of this.#timers) if (timer.at <= end && (!next || timer.at < next.at)) next = timer;
      if (!next) break;
      this.#timers.delete(next);
      this.#now = next.at;
      next.action();
    }
    this.#now = end;
  }
}
