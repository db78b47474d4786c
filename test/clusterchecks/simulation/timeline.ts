import type { Clock } from "../../../src/runtime/clock.js";
import { Heap } from "../../../src/runtime/heap.js";

interface Event {
  at: number;
  order: number;
  action: (() => void) | undefined;
}

const wallOffsetMs = Date.UTC(2026, 0, 5);

/** Simulated time and chance. Nothing here waits, so minutes pass in milliseconds. */
export class Timeline {
  now = 0;
  afterEach = () => {};
  #order = 0;
  #state: number;
  #events = new Heap<Event>((a, b) => (a.at === b.at ? a.order < b.order : a.at < b.at));

  constructor(seed: number) {
    this.#state = Math.imul(seed + 1, 0x9e3779b1);
  }

  get wall() {
    return this.now + wallOffsetMs;
  }

  /** A counter, scrambled. */
  random = () => {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };

  between(low: number, high: number) {
    return low + Math.floor(this.random() * (high - low + 1));
  }

  pick<T>(items: readonly T[]): T | undefined {
    return items[Math.floor(this.random() * items.length)];
  }

  after(ms: number, action: () => void) {
    const event: Event = { at: this.now + Math.max(ms, 0), order: this.#order++, action };
    this.#events.put(event);
    return () => {
      event.action = undefined;
    };
  }

  advance(ms: number) {
    const end = this.now + ms;
    for (let event = this.#events.top; event && event.at <= end; event = this.#events.top) {
      this.#events.delete(event);
      this.now = event.at;
      if (!event.action) continue;
      event.action();
      this.afterEach();
    }
    this.now = end;
  }
}

/** Something that can be killed or frozen. Its timers and messages die or wait with it. */
export class Process {
  alive = true;
  frozenUntil = 0;
  readonly clock: Clock;
  readonly time: Timeline;

  constructor(time: Timeline) {
    this.time = time;
    this.clock = { now: () => time.now, wall: () => time.wall, after: (ms, action) => this.after(ms, action) };
  }

  after(ms: number, action: () => void) {
    const attempt = () => {
      if (!this.alive) return;
      if (this.time.now >= this.frozenUntil) action();
      else cancel = this.time.after(this.frozenUntil - this.time.now, attempt);
    };
    let cancel = this.time.after(ms, attempt);
    return () => cancel();
  }

  freeze(ms: number) {
    this.frozenUntil = Math.max(this.frozenUntil, this.time.now + ms);
  }
}
