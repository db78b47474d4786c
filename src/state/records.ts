import type { Term } from "./leadership.js";

/**
 * A named set of small records that outlives every replica: ConfigMaps in a cluster, else the state folder.
 * A leader opens it once per term. Writes are batched in the background and use compare-and-swap, so a
 * deposed leader cannot overwrite what its successor wrote.
 */
export interface DurableRecords {
  /** Reads everything. Call it once, first. It rejects when the store cannot be read: that is not "empty". */
  load(): Promise<ReadonlyMap<string, string>>;
  set(key: string, value: string): void;
  delete(key: string): void;
  /** Resolves once every earlier change is stored. After a rejection the changes are still retried. */
  flush(): Promise<void>;
  /** Tries one last flush, and stops retrying. It never rejects. */
  close(): Promise<void>;
}

/**
 * `name` is a DNS label. `format` versions the caller's records: a store with a newer one refuses to load.
 * `term` decides a write conflict: a leader whose term is current overwrites, and a deposed one stops writing.
 */
export type OpenRecords = (name: string, format: number, term: Pick<Term, "isCurrent">) => DurableRecords;
