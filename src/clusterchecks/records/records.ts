import { storedKeyLength } from "../model.js";

/** The part of `DurableRecords` that a term uses, once they are loaded. */
export interface Store {
  readonly loaded: ReadonlyMap<string, string>;
  /** False when the records could not be read, so that nothing is known of earlier leaders. */
  readonly complete: boolean;
  set(key: string, value: string): void;
  delete(key: string): void;
  /** Writes at once, and tells whether that worked. */
  save(done?: (error?: unknown) => void): void;
}

/**
 * Each is a set of names: of runners, of nodes or, for `isolated`, of checks, as `Isolations` names them. `away` has
 * the runners that are back from being lost, and may not know it yet.
 */
type Mark = "runner" | "away" | "node" | "drained" | "isolated";

const charactersPerPart = 4000 * storedKeyLength;

/** What the next leader must know, as records. A stock Agent's list is its checks' stored keys, end to end. */
export class Ledger {
  readonly #store: Store;
  readonly #marks = new Set<string>();
  /** The records of each stock Agent's list. */
  readonly #lists = new Map<string, string[]>();

  constructor(store: Store) {
    this.#store = store;
    for (const [key, value] of store.loaded) {
      const [, part, id] = /^list\/(\d{1,4})\/(.+)$/s.exec(key) ?? [];
      if (id === undefined) this.#marks.add(key);
      else {
        const parts = this.#lists.get(id) ?? [];
        parts[Number(part)] = value;
        this.#lists.set(id, parts);
      }
    }
  }

  has(mark: Mark, name: string): boolean {
    return this.#marks.has(`${mark}/${name}`);
  }

  names(mark: Mark): string[] {
    return [...this.#marks].filter((key) => key.startsWith(`${mark}/`)).map((key) => key.slice(mark.length + 1));
  }

  put(mark: Mark, name: string, present: boolean): void {
    const key = `${mark}/${name}`;
    if (this.#marks.has(key) === present) return;
    if (present) {
      this.#marks.add(key);
      this.#store.set(key, "1");
    } else {
      this.#marks.delete(key);
      this.#store.delete(key);
    }
  }

  stockAgents(): string[] {
    return [...this.#lists.keys()];
  }

  *list(id: string): Iterable<string> {
    const keys = this.#lists.get(id)?.join("") ?? "";
    for (let at = 0; at < keys.length; at += storedKeyLength) yield keys.slice(at, at + storedKeyLength);
  }

  /** Undefined forgets the Agent. Only the records that differ are written. */
  putList(id: string, keys: readonly string[] | undefined): void {
    const before = this.#lists.get(id) ?? [];
    const text = keys?.join("") ?? "";
    const length = keys === undefined ? 0 : Math.max(1, Math.ceil(text.length / charactersPerPart));
    const after = Array.from({ length }, (_, part) =>
      text.slice(part * charactersPerPart, (part + 1) * charactersPerPart),
    );
    for (let part = 0; part < Math.max(length, before.length); part++) {
      const value = after[part];
      if (value === undefined) this.#store.delete(`list/${part}/${id}`);
      else if (value !== before[part]) this.#store.set(`list/${part}/${id}`, value);
    }
    if (length === 0) this.#lists.delete(id);
    else this.#lists.set(id, after);
  }

  save(done?: (error?: unknown) => void): void {
    this.#store.save(done);
  }
}
