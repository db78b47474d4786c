/** A set of values for each key. A key whose set is empty does not exist. */
export class Multimap<T> {
  readonly #sets = new Map<string, Set<T>>();

  add(key: string, value: T): void {
    this.#sets.set(key, (this.#sets.get(key) ?? new Set<T>()).add(value));
  }

  delete(key: string, value: T): void {
    const set = this.#sets.get(key);
    if (set?.delete(value) && set.size === 0) this.#sets.delete(key);
  }

  get(key: string): Iterable<T> {
    return this.#sets.get(key) ?? [];
  }

  has(key: string): boolean {
    return this.#sets.has(key);
  }

  keys(): Iterable<string> {
    return this.#sets.keys();
  }
}
