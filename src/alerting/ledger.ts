import type { Check, CheckChanges } from "../integration/check.js";
import { Entry } from "./entry.js";

/**
 * Keeps each entry with its check through edits, renumberings and leader changes. An entry whose check is gone is
 * lost, until a check with its digest or else its identity turns up.
 */
export class Ledger {
  readonly #all = new Set<Entry>();
  /** By identity. */
  readonly #attached = new Map<string, Entry>();
  readonly #lostByDigest = new Map<string, Entry>();
  readonly #lostByIdentity = new Map<string, Entry>();
  readonly #superseded = new Set<Entry>();

  get all(): ReadonlySet<Entry> {
    return this.#all;
  }

  get(identity: string): Entry | undefined {
    return this.#attached.get(identity);
  }

  obtain(check: Check): Entry {
    let entry = this.#attached.get(check.identity);
    if (entry === undefined) {
      entry = new Entry(check);
      this.#attach(entry, check);
    }
    return entry;
  }

  lose(entry: Entry, nowMs: number): void {
    this.#unlist(entry);
    entry.check = undefined;
    entry.lostMs = nowMs;
    this.#all.add(entry);
    if (entry.isSuperseded) return void this.#superseded.add(entry);
    this.#lostByDigest.set(entry.digest, entry);
    this.#lostByIdentity.set(entry.identity, entry);
  }

  /** Keeps a lost entry, but never gives it to a check. */
  supersede(entry: Entry): void {
    this.#unlist(entry);
    entry.digest = "";
    this.#superseded.add(entry);
  }

  /** The entry that has taken over from a superseded one. */
  successorOf({ identity }: Entry): Entry | undefined {
    return this.#attached.get(identity) ?? this.#lostByIdentity.get(identity);
  }

  delete(entry: Entry): void {
    this.#unlist(entry);
    this.#all.delete(entry);
    this.#superseded.delete(entry);
  }

  /** Returns the entries that it touched. */
  apply({ added, removed, replaced }: CheckChanges, nowMs: number): Entry[] {
    if (this.#all.size === 0) return [];
    const successions = Array.from(this.#superseded, (entry) => [entry, this.successorOf(entry)] as const);
    const lost = removed.flatMap(({ identity }) => this.#attached.get(identity) ?? []);
    // Every entry leaves before any arrives, since a renumbering can chain or swap identities.
    const moving = replaced.flatMap(([before, after]) => {
      const entry = this.#attached.get(before.identity);
      return entry === undefined ? [] : { entry, after };
    });
    for (const entry of lost) this.lose(entry, nowMs);
    for (const { entry } of moving) this.#unlist(entry);
    for (const { entry, after } of moving) this.#attach(entry, after);
    const touched = [...lost, ...moving.map(({ entry }) => entry), ...this.find(added)];
    for (const [entry, successor] of successions) {
      if (successor === undefined || successor.identity === entry.identity) continue;
      entry.identity = successor.identity;
      touched.push(entry);
    }
    return touched;
  }

  /** Gives lost entries to those of `checks` that have none, and returns them. */
  find(checks: readonly Check[]): Entry[] {
    const found: Entry[] = [];
    for (const [lost, key] of [
      [this.#lostByDigest, "digest"],
      [this.#lostByIdentity, "identity"],
    ] as const) {
      for (const check of checks) {
        if (lost.size === 0) break;
        const entry = lost.get(check[key]);
        if (entry === undefined || this.#attached.has(check.identity)) continue;
        this.#unlist(entry);
        this.#attach(entry, check);
        found.push(entry);
      }
    }
    return found;
  }

  #attach(entry: Entry, check: Check): void {
    entry.check = check;
    entry.unseen = false;
    entry.identity = check.identity;
    entry.digest = check.digest;
    this.#attached.set(check.identity, entry);
    this.#all.add(entry);
  }

  #unlist(entry: Entry): void {
    if (this.#attached.get(entry.identity) === entry) this.#attached.delete(entry.identity);
    if (this.#lostByDigest.get(entry.digest) === entry) this.#lostByDigest.delete(entry.digest);
    if (this.#lostByIdentity.get(entry.identity) === entry) this.#lostByIdentity.delete(entry.identity);
  }
}
