import { type Check, instanceName } from "../../integration/check.js";
import { hashText } from "../../integration/hash.js";
import type { Store } from "./store.js";

/**
 * The sets of names that are stored. `runner` has the Muster runners, and `node` the nodes with a stock Agent. `away`
 * has the runners that are back after being lost, and may not know it yet. `isolated` has checks, as `Isolations` names them.
 * `no-role` has the stock node Agents that take cluster checks.
 */
type Mark = "no-role" | "runner" | "away" | "node" | "drained" | "isolated";

/** The records that hold JSON about one check: see `CheckNotes`. A release that knows no such kind leaves it alone. */
export type NoteKind = "crashes" | "blame" | "opinion";

const storedKeyLength = 12;
const charactersPerPart = 4000 * storedKeyLength;

/** What stored records call a check. Editing a named instance keeps it, and so does renumbering an unnamed one. */
export function storedKey(check: Check): string {
  const hash = instanceName(check.instance) === "" ? check.digest : hashText(check.identity);
  return hash.slice(-storedKeyLength);
}

/** What the next leader must know. A stock Agent's list is its checks' stored keys, end to end, split over records. */
export class DispatchRecords {
  readonly #store: Store;
  readonly #marks = new Set<string>();
  /** The records of each stock Agent's list. */
  readonly #lists = new Map<string, string[]>();

  constructor(store: Store) {
    this.#store = store;
    for (const [key, value] of store.loaded) {
      const [, part, id] = /^list\/(\d{1,4})\/(.+)$/s.exec(key) ?? [];
      if (key.startsWith("note/")) continue;
      if (id === undefined) this.#marks.add(key);
      else {
        const parts = this.#lists.get(id) ?? [];
        parts[Number(part)] = value;
        this.#lists.set(id, parts);
      }
    }
  }

  /** False when nothing is known of earlier leaders. */
  get complete(): boolean {
    return this.#store.complete;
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
    if (present) this.#marks.add(key);
    else this.#marks.delete(key);
    this.#store.set(key, present ? "1" : undefined);
  }

  /** The digest and the text of each note that earlier leaders left. */
  loadedNotes(kind: NoteKind): [string, string][] {
    const prefix = `note/${kind}/`;
    const notes = [...this.#store.loaded].filter(([key]) => key.startsWith(prefix));
    return notes.map(([key, text]) => [key.slice(prefix.length), text]);
  }

  /** Undefined deletes it. */
  putNote(kind: NoteKind, digest: string, text: string | undefined): void {
    this.#store.set(`note/${kind}/${digest}`, text);
  }

  /** The stored keys on each stock Agent's list, by its name. */
  lists(): [string, string[]][] {
    return Array.from(this.#lists, ([id, parts]) => [id, cut(parts.join(""), storedKeyLength)]);
  }

  /** Undefined forgets the Agent. Only the records that differ are written. */
  putList(id: string, keys: readonly string[] | undefined): void {
    const before = this.#lists.get(id) ?? [];
    // An Agent with an empty list has one empty record.
    const after = keys?.length === 0 ? [""] : cut(keys?.join("") ?? "", charactersPerPart);
    for (let part = 0; part < Math.max(after.length, before.length); part++) {
      if (after[part] !== before[part]) this.#store.set(`list/${part}/${id}`, after[part]);
    }
    if (keys === undefined) this.#lists.delete(id);
    else this.#lists.set(id, after);
  }

  save(done?: (error?: unknown) => void): void {
    this.#store.save(done);
  }
}

function cut(text: string, length: number): string[] {
  return text.match(new RegExp(`.{1,${length}}`, "g")) ?? [];
}
