import { createHash } from "node:crypto";
import { hashText } from "../integration/hash.js";
import { memoized } from "../integration/memoized.js";
import { backoffMs, sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { Slices } from "../runtime/loops.js";
import type { DurableRecords } from "../state/records.js";
import { seal, unseal } from "../state/sealed.js";
import type { AutoConfig } from "./auto-config.js";
import { Latch } from "./feed.js";
import type { KnownService, SourceObject } from "./inventory.js";
import { hasGaps, type LastGood, lastGoodOf, nameOf, objectsOf, restore, type Stored } from "./last-good.js";

interface StoreOptions {
  readonly autoConfig: AutoConfig;
  readonly open: (format: number) => DurableRecords;
  /**
   * Configs may hold passwords, so records that others can read are encrypted. Any one of these secrets opens them, so
   * the rest may change between two leaders.
   */
  readonly secrets?: (() => readonly string[]) | undefined;
  readonly log: Logger;
}

/**
 * Version 1: the records `<group>/<part>` join to the sealed list of one group's `[name, LastGood]` pairs. The key that
 * seals those is in each `key/<n>`, sealed with one of the secrets.
 */
const format = 1;
/** Configs compress well together, and an edit rewrites only its own group. */
const groupCount = 64;
const charactersPerRecord = 100_000;
/** While the store cannot be read, the other checks wait for this many tries. */
const awaitedTries = 4;
/** The rest after a write is about a hundred times what that took, so that steady edits cost a hundredth of a core. */
const restMsPerItem = 3;
const longestRestMs = 60_000;

/** Keeps the last good configs in durable records, for as long as this process is the one that writes them. */
export class LastGoodStore {
  readonly #restored = new Latch();
  /** Resolves once a config that is absent can be taken for gone, or when `run` ends. */
  readonly restored = this.#restored.opened;
  readonly #options: StoreOptions;
  readonly #groups = Array.from({ length: groupCount }, () => new Map<string, SourceObject | KnownService>());
  /** How many records each group has. */
  readonly #parts = new Array<number>(groupCount).fill(0);
  #changed = new Set<SourceObject | KnownService>();

  constructor(options: StoreOptions) {
    this.#options = options;
  }

  /** Call it once every source has been tried. It restores what they lack, and then stores each change. */
  run(signal: AbortSignal): Promise<void> {
    return this.#run(signal).finally(this.#restored.open);
  }

  async #run(signal: AbortSignal): Promise<void> {
    const { autoConfig } = this.#options;
    if (!hasGaps(autoConfig)) this.#restored.open();
    for (let attempt = 0; !signal.aborted; attempt++) {
      const records = this.#options.open(format);
      const loaded = await records.load().catch((error: unknown) => this.#warn(attempt, error));
      if (loaded !== undefined || attempt + 1 === awaitedTries) {
        if (hasGaps(autoConfig)) await restore(autoConfig, this.#storedIn(loaded ?? new Map()));
        this.#restored.open();
      }
      if (loaded !== undefined) await this.#keepWritten(records, loaded, signal);
      await records.close();
      await sleep(backoffMs(attempt, 150, 10_000), signal);
    }
  }

  #warn(attempt: number, error: unknown): undefined {
    if (attempt + 1 !== awaitedTries) return;
    const effect = "Checks whose source is broken or unread stop until that works";
    this.#options.log.error({ error: messageOf(error) }, `Cannot read the last good configs. ${effect}`);
  }

  #secrets(): readonly string[] {
    return this.#options.secrets?.() ?? [""];
  }

  /** A group is opened only when something in it is asked for. */
  #storedIn(records: ReadonlyMap<string, string>): Stored {
    const sealedKeys = partsOf(records, "key").map((text) => unseal(text, this.#secrets()));
    const keys = sealedKeys.filter((key) => typeof key === "string");
    const open = memoized(groupCount, (group: number) => new Map(this.#unseal(partsOf(records, group).join(""), keys)));
    return {
      get: (name) => open(groupOf(name)).get(name),
      all: () => this.#groups.flatMap((_, group) => [...open(group).values()]),
    };
  }

  #unseal(text: string, keys: readonly string[]): [string, LastGood][] {
    const items = text === "" ? [] : (unseal(text, keys) as [string, LastGood][] | undefined);
    if (items === undefined) {
      this.#options.log.warn({}, "Some last good configs are damaged, or were stored under other credentials");
    }
    return items ?? [];
  }

  async #keepWritten(records: DurableRecords, loaded: ReadonlyMap<string, string>, signal: AbortSignal): Promise<void> {
    const { resolver, feeds } = this.#options.autoConfig;
    for (const group of this.#groups.keys()) this.#parts[group] = partsOf(loaded, group).length;
    this.#changed = new Set([...objectsOf(feeds), ...resolver.services]);
    resolver.onChange = (item) => this.#changed.add(item);
    let sealedWith: string | undefined;
    // The leader of a large cluster first attends to its runners.
    let restMs = Math.min(this.#changed.size / 2, 10_000);
    for (let isLast = false; !isLast; ) {
      await sleep(250 + restMs, signal);
      isLast = signal.aborted;
      const secrets = this.#secrets();
      const key = createHash("sha256").update(JSON.stringify(secrets)).digest("hex");
      const groups = new Set([...(await this.#takeChanged()), ...(key === sealedWith ? [] : this.#groups.keys())]);
      for (const [index, secret] of key === sealedWith ? [] : secrets.entries())
        records.set(`key/${index}`, await seal(key, secret));
      sealedWith = key;
      for (const group of groups) await this.#write(records, group, key);
      const written = [...groups].reduce((sum, group) => sum + (this.#groups[group]?.size ?? 0), 0);
      restMs = Math.min(written * restMsPerItem, longestRestMs);
      if (groups.size > 0) await records.flush().catch(() => {});
    }
    resolver.onChange = () => {};
  }

  /** Returns the groups that they are in. */
  async #takeChanged(): Promise<Set<number>> {
    const [changed, groups, slices] = [this.#changed, new Set<number>(), new Slices(5)];
    this.#changed = new Set();
    for (const item of changed) {
      if (slices.isOver) await slices.next();
      const name = nameOf(item);
      const group = groupOf(name);
      const current = ("service" in item ? item.inventory.services : item.inventory.objects).get(item.key);
      if (current === undefined) this.#groups[group]?.delete(name);
      else this.#groups[group]?.set(name, current);
      groups.add(group);
    }
    return groups;
  }

  async #write(records: DurableRecords, group: number, key: string): Promise<void> {
    const { autoConfig } = this.#options;
    const items = [...(this.#groups[group] ?? [])]
      .map(([name, item]) => [name, lastGoodOf(item, autoConfig.resolver)] as const)
      .filter(([, lastGood]) => lastGood !== undefined)
      .sort(([a], [b]) => (a < b ? -1 : 1));
    const text = items.length === 0 ? "" : await seal(items, key);
    const parts = Math.ceil(text.length / charactersPerRecord);
    for (let part = 0; part < Math.max(parts, this.#parts[group] ?? 0); part++) {
      const start = part * charactersPerRecord;
      if (part < parts) records.set(`${group}/${part}`, text.slice(start, start + charactersPerRecord));
      else records.delete(`${group}/${part}`);
    }
    this.#parts[group] = parts;
  }
}

function groupOf(name: string): number {
  return Number.parseInt(hashText(name).slice(-4), 16) % groupCount;
}

function partsOf(records: ReadonlyMap<string, string>, group: number | "key"): string[] {
  const parts: string[] = [];
  for (let part = records.get(`${group}/0`); part !== undefined; part = records.get(`${group}/${parts.length}`)) {
    parts.push(part);
  }
  return parts;
}
