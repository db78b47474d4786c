import type { AlertStore } from "./store.js";

/** The keys of these records start with this, which tells them from the records of alerts. */
export const markPrefix = "mark/";

/** A set of names that is stored beside the alert states, so that a new leader knows what has worked before. */
export class StoredSet {
  readonly #prefix: string;
  readonly #store: AlertStore;
  readonly #names = new Set<string>();

  constructor(kind: string, store: AlertStore) {
    this.#prefix = `${markPrefix}${kind}/`;
    this.#store = store;
  }

  /** Adds the names of earlier terms. Those added while the store was unreadable are written now. */
  restore(keys: Iterable<string>): void {
    for (const name of this.#names) this.#store.write(this.#prefix + name, "1");
    for (const key of keys) if (key.startsWith(this.#prefix)) this.#names.add(key.slice(this.#prefix.length));
  }

  get first(): string | undefined {
    return this.#names.values().next().value;
  }

  has(name: string): boolean {
    return this.#names.has(name);
  }

  add(name: string): void {
    if (!this.#names.has(name)) this.#store.write(this.#prefix + name, "1");
    this.#names.add(name);
  }

  keepOnly(inUse: ReadonlySet<string>): void {
    for (const name of this.#names) {
      if (inUse.has(name)) continue;
      this.#names.delete(name);
      this.#store.write(this.#prefix + name, undefined);
    }
  }
}
