import * as v from "valibot";
import { parseSelector, type Selector } from "../../integration/selector.js";
import { surelyMatches } from "../routing/tags.js";
import type { AlertStore } from "../store.js";
import { markPrefix } from "../stored-set.js";
import type { Downtime } from "./downtime.js";

/** A downtime of every check whose tags match, including the checks that appear after it was made. */
export interface SelectorDowntime extends Downtime {
  readonly match: string;
  /** The only namespaces that it covers, if its author could change no others. */
  readonly namespaces?: readonly string[] | undefined;
}

const keyPrefix = `${markPrefix}downtime/`;
const version = 1;
const recordSchema = v.object({
  version: v.literal(version),
  id: v.string(),
  match: v.string(),
  namespaces: v.optional(v.array(v.string())),
  startMs: v.number(),
  endMs: v.number(),
  author: v.string(),
  comment: v.string(),
});

/** The downtimes by selector. They belong to no check, so each has a record of its own beside the alert states. */
export class SelectorDowntimes {
  readonly #store: AlertStore;
  readonly #byId = new Map<string, { readonly downtime: SelectorDowntime; readonly selector: Selector }>();

  constructor(store: AlertStore) {
    this.#store = store;
  }

  get all(): SelectorDowntime[] {
    return Array.from(this.#byId.values(), ({ downtime }) => downtime);
  }

  /** Takes over the downtimes of earlier terms. Returns how many it cannot read, which it leaves in the store. */
  restore(records: ReadonlyMap<string, string>): number {
    let unreadable = 0;
    for (const [key, record] of records) {
      if (!key.startsWith(keyPrefix)) continue;
      try {
        const { version: _, ...downtime } = v.parse(recordSchema, JSON.parse(record));
        this.#byId.set(downtime.id, { downtime, selector: parseSelector(downtime.match) });
      } catch {
        unreadable++;
      }
    }
    return unreadable;
  }

  add(downtime: SelectorDowntime): void {
    this.#byId.set(downtime.id, { downtime, selector: parseSelector(downtime.match) });
    this.#store.write(keyPrefix + downtime.id, JSON.stringify({ version, ...downtime }));
  }

  delete(id: string): void {
    this.#byId.delete(id);
    this.#store.write(keyPrefix + id, undefined);
  }

  dropEnded(nowMs: number): void {
    for (const { id, endMs } of this.all) if (endMs <= nowMs) this.delete(id);
  }

  /**
   * Those for a check of this namespace and with these tags, whether they have started or not. They come without their
   * namespaces, since the check's team is shown them.
   */
  covering(namespace: string, tags: readonly string[]): Downtime[] {
    const found: Downtime[] = [];
    for (const { downtime, selector } of this.#byId.values()) {
      if (downtime.namespaces?.includes(namespace) === false || !surelyMatches(selector, tags)) continue;
      const { namespaces: _, ...shown } = downtime;
      found.push(shown);
    }
    return found;
  }
}
