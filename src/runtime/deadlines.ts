/** Any number of timeouts of one length, without a timer each: they fall due in the order in which they began. */
export class Deadlines<T> {
  readonly #startedAt = new Map<T, number>();
  readonly #lengthMs: number;

  constructor(lengthMs: number) {
    this.#lengthMs = lengthMs;
  }

  get size(): number {
    return this.#startedAt.size;
  }

  restart(key: T, now: number): void {
    this.#startedAt.delete(key);
    this.#startedAt.set(key, now);
  }

  cancel(key: T): void {
    this.#startedAt.delete(key);
  }

  has(key: T): boolean {
    return this.#startedAt.has(key);
  }

  pending(): Iterable<T> {
    return this.#startedAt.keys();
  }

  /** Forgets and returns those that have run out. */
  takeDue(now: number): T[] {
    const due: T[] = [];
    for (const [key, startedAt] of this.#startedAt) {
      if (now - startedAt < this.#lengthMs) break;
      this.#startedAt.delete(key);
      due.push(key);
    }
    return due;
  }
}
