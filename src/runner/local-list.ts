import { toJson } from "../integration/value.js";
import type { LocalCheck, LocalListing } from "./poll-schema.js";

/** Keeps a poll well under what proxies allow a body. */
const charactersPerPoll = 200_000;

/** The checks that a runner found itself, and which changes to that list the leader has yet to hear. */
export class LocalList {
  readonly #checks = new Map<string, LocalCheck>();
  /** The digests of the checks that were put or dropped, and that no poll has carried yet. */
  #unsent = new Set<string>();
  /** The part under way, and the first poll that carried it. Every later poll carries it too. */
  #sending: { readonly listing: LocalListing; readonly seq: number } | undefined;
  #synced = false;
  #toldComplete = false;
  readonly #onChange: () => void;
  /** The node whose pods the runner watches, and whether the runner is a pod itself. */
  place: Pick<LocalListing, "node" | "isPod"> = {};

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  /** There are changes beyond the part under way. */
  get isBehind(): boolean {
    return this.#unsent.size > 0;
  }

  put(listed: LocalCheck): void {
    this.#checks.set(listed.check.digest, listed);
    this.#changed(listed.check.digest);
  }

  drop(digest: string): void {
    if (this.#checks.delete(digest)) this.#changed(digest);
  }

  /** The runner has read its sources, so a check that is not listed is gone. */
  synced(): void {
    this.#synced = true;
    this.#onChange();
  }

  /** Starts the list anew, since the leader knows none of it on a new link. */
  begin(): void {
    this.#unsent = new Set(this.#checks.keys());
    this.#sending = undefined;
    this.#toldComplete = false;
  }

  next(seq: number): LocalListing | undefined {
    if (this.#sending !== undefined) return this.#sending.listing;
    if (this.#unsent.size === 0 && (this.#toldComplete || !this.#synced)) return undefined;
    const [put, drop]: [LocalCheck[], string[]] = [[], []];
    let characters = 0;
    for (const digest of this.#unsent) {
      if (characters > charactersPerPoll) break;
      this.#unsent.delete(digest);
      const listed = this.#checks.get(digest);
      if (listed === undefined) drop.push(digest);
      else put.push(listed);
      characters += toJson(listed ?? digest).length;
    }
    const complete = this.#synced && this.#unsent.size === 0;
    this.#toldComplete ||= complete;
    this.#sending = { listing: { put, drop, complete, ...this.place }, seq };
    return this.#sending.listing;
  }

  /** The leader has received the poll with this number. */
  heard(seq: number): void {
    if (this.#sending === undefined || seq < this.#sending.seq) return;
    this.#sending = undefined;
    if (this.isBehind) this.#onChange();
  }

  #changed(digest: string): void {
    this.#unsent.add(digest);
    this.#onChange();
  }
}
