const none: ReadonlySet<never> = new Set();

/** A set of values for each key. A key goes with its last value. */
export class SetMap<K, V> {
  readonly #sets = new Map<K, Set<V>>();

  /** The number of keys. */
  get size(): number {
    return this.#sets.size;
  }

  get(key: K): ReadonlySet<V> {
    return this.#sets.get(key) ?? none;
  }

  sets(): Iterable<ReadonlySet<V>> {
    return this.#sets.values();
  }

  add(key: K, value: V): void {
    this.#sets.set(key, (this.#sets.get(key) ?? new Set<V>()).add(value));
  }

  delete(key: K, value: V): void {
    const set = this.#sets.get(key);
    if (set?.delete(value) && set.size === 0) this.#sets.delete(key);
  }
}
