import type { MetricPoint } from "../collector/report.js";
import { hashText } from "../integration/hash.js";
import { haveSameItems } from "../runtime/same-items.js";

export type Labelled = Pick<MetricPoint, "name" | "tags" | "hostname">;

interface Entry<T> extends Labelled {
  readonly kind: string;
  readonly value: T;
  /** The last run that asked for it, or -1 once it is forgotten. */
  run: number;
  /** The entry that was asked for after this one. */
  next: Entry<T> | undefined;
}

/**
 * Remembers what an output has worked out for each series of one check, such as its encoded name and tags. It holds the
 * series of the latest run, and no others unless `endRun` keeps them.
 *
 * A check submits its series in much the same order at each run. So the cache first tries the entry that followed last
 * time, and builds a key only when that is not the one.
 */
export class SeriesCache<T> {
  readonly #entries = new Map<string, Entry<T>>();
  readonly #start: Pick<Entry<T>, "next"> = { next: undefined };
  #previous = this.#start;
  #run = 0;
  #inRun = 0;

  /** `kind` tells apart series that have the same name and tags. `create` is called for a series that is new. */
  get<K extends string, P extends Labelled>(kind: K, point: P, create: (kind: K, point: P) => T): T {
    let entry = this.#previous.next;
    if (entry === undefined || entry.run < 0 || entry.kind !== kind || !isSame(entry, point)) {
      const { name, tags, hostname } = point;
      const key = hashText(JSON.stringify([kind, name, hostname, tags]));
      entry = this.#entries.get(key);
      if (entry === undefined) {
        entry = { kind, name, tags, hostname, value: create(kind, point), run: -1, next: undefined };
        this.#entries.set(key, entry);
      }
      this.#previous.next = entry;
    }
    if (entry.run !== this.#run) this.#inRun++;
    entry.run = this.#run;
    this.#previous = entry;
    return entry.value;
  }

  /** How many series this run has asked for. */
  get inRun(): number {
    return this.#inRun;
  }

  /** The series that this run has left out so far. */
  idle(): T[] {
    if (this.#inRun === this.#entries.size) return [];
    return [...this.#entries.values()].filter(({ run }) => run !== this.#run).map(({ value }) => value);
  }

  /** Forgets each series that this run has left out, unless `keep` wants it. */
  endRun(keep?: (value: T) => boolean): void {
    for (const [key, entry] of this.#inRun < this.#entries.size ? this.#entries : []) {
      if (entry.run === this.#run) continue;
      // A forgotten entry must not stay reachable through the ones that are kept.
      entry.next = undefined;
      if (keep?.(entry.value)) continue;
      entry.run = -1;
      this.#entries.delete(key);
    }
    this.#previous.next = undefined;
    this.#previous = this.#start;
    this.#inRun = 0;
    this.#run++;
  }

  *values(): Iterable<T> {
    for (const { value } of this.#entries.values()) yield value;
  }
}

function isSame(a: Labelled, b: Labelled): boolean {
  return a.name === b.name && a.hostname === b.hostname && haveSameItems(a.tags, b.tags);
}
