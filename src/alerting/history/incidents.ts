import { groupBy } from "../../runtime/group-by.js";
import { fairShare } from "./fair-share.js";
import { addEvent, decodeIncident, isWorthKeeping, type StoredIncident } from "./incident.js";
import type { Write } from "./store.js";
import { dayMs } from "./timeline.js";
import type { IncidentEvent } from "./types.js";

const recordPrefix = "incident/";
const maxAgeMs = 90 * dayMs;
const maxPerCheck = 100;
/** In characters of JSON. That is about 40 shards. */
const totalBudget = 8_000_000;
/** Trimming goes this far below the budget, so that it is not needed again for the next incident. */
const trimmedShare = 0.9;
/** One save encodes at most this many, so that a storm does not stall the leader. */
const maxPerSave = 2000;

/**
 * The incidents, within their bounds of age and size. One that is open is always kept in memory, even if there is no
 * room to store it.
 */
export class Incidents {
  readonly #byId = new Map<string, StoredIncident>();
  /** The length of each stored one's record. */
  readonly #sizes = new Map<StoredIncident, number>();
  /** By identity, the newest stored one. */
  readonly #latest = new Map<string, StoredIncident>();
  readonly #dirty = new Set<StoredIncident>();
  #totalSize = 0;

  get(id: string): StoredIncident | undefined {
    return this.#byId.get(id);
  }

  /** With the open soft problems. */
  all(): Iterable<StoredIncident> {
    return this.#byId.values();
  }

  latestOf(identity: string): StoredIncident | undefined {
    return this.#latest.get(identity);
  }

  get unsaved(): number {
    return this.#dirty.size;
  }

  open(incident: StoredIncident): StoredIncident {
    this.#byId.set(incident.id, incident);
    return incident;
  }

  add(incident: StoredIncident, event: IncidentEvent): void {
    if (addEvent(incident, event)) this.#changed(incident);
  }

  /** `identities` has each new identity under the old one. */
  move(identities: ReadonlyMap<string, string>): void {
    for (const incident of this.#byId.values()) {
      const identity = identities.get(incident.identity);
      if (identity === undefined) continue;
      this.#forgetAsLatest(incident);
      incident.identity = identity;
      this.#changed(incident);
    }
  }

  #changed(incident: StoredIncident): void {
    if (isWorthKeeping(incident)) this.#dirty.add(incident);
    else if (incident.endMs !== null) this.#byId.delete(incident.id);
  }

  /** Puts the stored incidents in front of what this term has seen so far. Returns how many were damaged. */
  restore(records: ReadonlyMap<string, string>, write: Write): number {
    // What was saved before the store could be read has not reached it.
    for (const incident of this.#sizes.keys()) this.#dirty.add(incident);
    this.#sizes.clear();
    this.#totalSize = 0;
    let damaged = 0;
    for (const [key, record] of records) {
      if (!key.startsWith(recordPrefix)) continue;
      try {
        const stored = decodeIncident(record);
        const seen = this.#byId.get(stored.id);
        if (seen !== undefined) this.#dirty.delete(seen);
        this.#resize(this.open(stored), record.length);
        for (const event of seen?.events ?? []) this.add(stored, event);
      } catch {
        write(key, undefined);
        damaged++;
      }
    }
    return damaged;
  }

  save(write: Write): void {
    const records = new Map<StoredIncident, string>();
    for (const incident of this.#dirty) {
      if (records.size === maxPerSave) break;
      this.#dirty.delete(incident);
      const record = JSON.stringify(incident);
      records.set(incident, record);
      this.#resize(incident, record.length);
    }
    if (this.#totalSize > totalBudget) this.#trimToBudget(write);
    for (const [incident, record] of records) if (this.#sizes.has(incident)) write(recordPrefix + incident.id, record);
  }

  /** Drops those that are too old, and the oldest of a check that has too many. */
  dropOld(write: Write, nowMs: number): void {
    for (const ofCheck of groupBy(this.#sizes.keys(), ({ identity }) => identity).values()) {
      for (const [rank, incident] of ofCheck.sort(byRelevance).entries()) {
        if (rank >= maxPerCheck || (incident.endMs ?? nowMs) < nowMs - maxAgeMs) this.#drop(incident, write);
      }
    }
  }

  /** Each namespace has an equal claim to the room, and so has each file whose checks belong to none. */
  #trimToBudget(write: Write): void {
    const groups = [...groupBy(this.#sizes.keys(), ({ namespace, source }) => namespace || source).values()];
    const sizeOf = (incident: StoredIncident): number => this.#sizes.get(incident) ?? 0;
    const totals = groups.map((group) => group.reduce((total, incident) => total + sizeOf(incident), 0));
    const share = fairShare(totals, totalBudget * trimmedShare);
    const overShare: StoredIncident[] = [];
    for (const group of groups) {
      let size = 0;
      for (const incident of group.sort(byRelevance)) {
        size += sizeOf(incident);
        if (size > share) overShare.push(incident);
      }
    }
    // With very many groups, a share is less than one incident. So this stops as soon as there is room.
    for (const incident of overShare.sort(byRelevance).reverse()) {
      if (this.#totalSize > totalBudget * trimmedShare) this.#drop(incident, write);
    }
  }

  #drop(incident: StoredIncident, write: Write): void {
    this.#resize(incident, 0);
    this.#sizes.delete(incident);
    this.#dirty.delete(incident);
    this.#forgetAsLatest(incident);
    if (incident.endMs !== null) this.#byId.delete(incident.id);
    write(recordPrefix + incident.id, undefined);
  }

  #resize(incident: StoredIncident, size: number): void {
    this.#totalSize += size - (this.#sizes.get(incident) ?? 0);
    this.#sizes.set(incident, size);
    const { startMs = 0 } = this.#latest.get(incident.identity) ?? {};
    if (incident.startMs >= startMs) this.#latest.set(incident.identity, incident);
  }

  #forgetAsLatest(incident: StoredIncident): void {
    if (this.#latest.get(incident.identity) === incident) this.#latest.delete(incident.identity);
  }
}

/** Open incidents first, and then the newest. */
export function byRelevance(a: StoredIncident, b: StoredIncident): number {
  return Number(b.endMs === null) - Number(a.endMs === null) || b.startMs - a.startMs || (a.id < b.id ? -1 : 1);
}
