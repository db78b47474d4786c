import type { Store } from "./store.js";

/** Opens the key of each record that is a mark, and no check's state. */
export const markPrefix = "mark/";

/** A set of names that is stored beside the alert states, so that a new leader knows what has worked before. */
export class Marks {
  readonly #prefix: string;
  readonly #store: Store;
  readonly #names = new Set<string>();

  constructor(kind: string, store: Store) {
    this.#prefix = `${markPrefix}${kind}/`;
    this.#store = store;
  }

  restore(keys: Iterable<string>): void {
    for (const name of this.#names) this.#store.write(this.#prefix + name, "1");
    for (const key of keys) if (key.startsWith(this.#prefix)) this.#names.add(key.slice(this.#prefix.length));
  }

  has(name: string): boolean {
    return this.#names.has(name);
  }

  add(name: string): void {
    if (!this.#names.has(name)) this.#store.write(this.#prefix + name, "1");
    this.#names.add(name);
  }

  keepOnly(inUse: { has(name: string): boolean }): void {
    for (const name of this.#names) {
      if (inUse.has(name)) continue;
      this.#names.delete(name);
      this.#store.write(this.#prefix + name, undefined);
    }
  }
}
