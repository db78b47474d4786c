/** A set of objects for each key. Most keys have one, which is then held without a `Set`, at a fifth of the memory. */
export class Multimap<T extends object> {
  readonly #values = new Map<string, T | Set<T>>();

  add(key: string, value: T): void {
    const held = this.#values.get(key);
    if (held instanceof Set) held.add(value);
    else this.#values.set(key, held === undefined || held === value ? value : new Set([held, value]));
  }

  delete(key: string, value: T): void {
    const held = this.#values.get(key);
    if (held instanceof Set) held.delete(value);
    if (held === value || (held instanceof Set && held.size === 0)) this.#values.delete(key);
  }

  get(key: string): Iterable<T> {
    const held = this.#values.get(key);
    return held instanceof Set ? held : held === undefined ? [] : [held];
  }

  has(key: string): boolean {
    return this.#values.has(key);
  }

  keys(): Iterable<string> {
    return this.#values.keys();
  }

  *values(): Iterable<T> {
    for (const key of this.#values.keys()) yield* this.get(key);
  }
}
