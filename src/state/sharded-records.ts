import { randomUUID } from "node:crypto";
import { backoffMs, type Clock, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import type { BlobStore } from "./blobs.js";
import type { Term } from "./leadership.js";
import type { DurableRecords } from "./records.js";
import { decodeShard, encodeShard, fitsOneShard } from "./shard-format.js";

interface ShardedOptions {
  readonly blobs: BlobStore;
  readonly name: string;
  readonly format: number;
  readonly term: Pick<Term, "isCurrent">;
  readonly log: Logger;
  /** Told why the store fails, and undefined once it works. */
  readonly onHealth?: (failure: string | undefined) => void;
  readonly clock?: Clock;
}

interface Shard {
  /** Its place in `#shards`. */
  readonly index: number;
  readonly records: Map<string, string>;
  size: number;
  version: string | undefined;
}

const batchMs = 1000;
const auditEveryMs = 60_000;
/** Sizes count UTF-16 units, of which none compresses to more than 3 bytes: a full shard fits a blob. */
const maxSize = 300_000;
/** A shard takes new keys up to here. The rest is room for its values to grow. */
const fillSize = 200_000;

/**
 * Records spread over blobs. A key stays in the shard that had room when it came, so nothing is ever resharded.
 *
 * Shard 0 is the head. It holds no records, counts the shards, and is written before a new shard is.
 *
 * A new leader rewrites every shard as soon as it has loaded them. That fences off the earlier leader, whose next
 * compare-and-swap fails.
 *
 * A record that outgrows its shard moves to a higher one. Higher shards are written first, so a crash leaves the record
 * in both rather than in neither, and loading takes it from the higher.
 */
export class ShardedRecords implements DurableRecords {
  readonly #options: ShardedOptions;
  readonly #writer = randomUUID();
  /** Empty until loaded. */
  #shards: Shard[] = [];
  readonly #shardByKey = new Map<string, Shard>();
  readonly #dirty = new Set<Shard>();
  /** Settles when the flush under way has ended. */
  #writing: Promise<void> = Promise.resolve();
  /** The flush that has not started yet, and so covers every change made until it does. */
  #queued: Promise<void> | undefined;
  #cancelTimer: (() => void) | undefined;
  #cancelAudit: (() => void) | undefined;
  #failures = 0;
  /** A write has found its shard deleted. */
  #foundDeletion = false;
  #stopped = false;
  #deposed: Error | undefined;

  constructor(options: ShardedOptions) {
    this.#options = options;
  }

  async load(): Promise<ReadonlyMap<string, string>> {
    const stored = await this.#readAll().catch((error: unknown) => {
      this.#options.onHealth?.(messageOf(error));
      throw error;
    });
    const records = new Map<string, string>();
    for (const { version, items } of stored) {
      const shard = this.#addShard(version);
      for (let at = 0; at < items.length; at += 2) {
        const [key, value] = [items[at] as string, items[at + 1] as string];
        this.#remove(key);
        this.#insert(shard, key, value);
        records.set(key, value);
      }
    }
    this.#options.onHealth?.(undefined);
    // A swap from these versions is safe only if they were read before any successor could have written.
    if (this.#options.term.isCurrent()) this.#schedule(0);
    else this.#depose();
    this.#auditLater();
    return records;
  }

  set(key: string, value: string): void {
    if (this.#shards.length === 0) throw new Error(`The records "${this.#options.name}" are not loaded`);
    const home = this.#shardByKey.get(key);
    if (home?.records.get(key) === value) return;
    const size = sizeOf(key, value);
    if (size > maxSize && !fitsOneShard(key, value)) {
      throw new RangeError(`The record "${key.slice(0, 100)}" is too large to store: ${value.length} characters`);
    }
    this.#remove(key);
    const stays = home !== undefined && (home.size === 0 || home.size + size <= maxSize);
    this.#insert(stays ? home : this.#roomFor(size, home?.index ?? 0), key, value);
    this.#schedule(batchMs);
  }

  delete(key: string): void {
    if (this.#remove(key)) this.#schedule(batchMs);
  }

  flush(): Promise<void> {
    if (this.#queued !== undefined) return this.#queued;
    const flush = this.#writing.then(() => {
      this.#queued = undefined;
      return this.#writeDirty();
    });
    this.#queued = flush;
    this.#writing = flush.catch(() => {});
    return flush;
  }

  async close(): Promise<void> {
    this.#stop();
    await this.flush().catch(() => {});
  }

  #auditLater(): void {
    if (this.#stopped) return;
    this.#cancelAudit = (this.#options.clock ?? systemClock).after(auditEveryMs, () => {
      void this.#audit().then(() => this.#auditLater());
    });
  }

  /** Finds the shards that someone has deleted, or restored from a backup. A write checks only the shard that it changes. */
  async #audit(): Promise<void> {
    const { blobs, term, log } = this.#options;
    if (this.#failures > 0 || !term.isCurrent()) return;
    const review = async (shard: Shard): Promise<void> => {
      const { version } = shard;
      const found = await blobs.read(this.#nameOf(shard.index));
      await this.#writing;
      if (found?.version === version || shard.version !== version || !term.isCurrent()) return;
      log.warn({}, `Something has changed or deleted ${this.#describe(shard.index)}, so it is written again`);
      this.#dirty.add(shard);
      this.#schedule(0);
    };
    await Promise.allSettled(this.#shards.map(review));
  }

  #addShard(version?: string): Shard {
    const shard: Shard = { index: this.#shards.length, records: new Map(), size: 0, version };
    this.#shards.push(shard);
    this.#dirty.add(this.#shards[0] ?? shard).add(shard);
    return shard;
  }

  #roomFor(size: number, above: number): Shard {
    const fits = (shard: Shard): boolean => shard.index > above && (shard.size === 0 || shard.size + size <= fillSize);
    return this.#shards.find(fits) ?? this.#addShard();
  }

  #insert(shard: Shard, key: string, value: string): void {
    shard.records.set(key, value);
    shard.size += sizeOf(key, value);
    this.#shardByKey.set(key, shard);
    this.#dirty.add(shard);
  }

  #remove(key: string): boolean {
    const shard = this.#shardByKey.get(key);
    if (shard === undefined) return false;
    shard.size -= sizeOf(key, shard.records.get(key) ?? "");
    shard.records.delete(key);
    this.#dirty.add(shard);
    return this.#shardByKey.delete(key);
  }

  async #readAll(): Promise<{ version: string | undefined; items: readonly string[] }[]> {
    const head = await this.#read(0);
    const rest = Array.from({ length: (head.content?.shards ?? 1) - 1 }, (_, index) => this.#read(index + 1));
    const shards = [head, ...(await Promise.all(rest))];
    // A head that was deleted, damaged or restored counts too few.
    for (let next = await this.#read(shards.length); next.version !== undefined; next = await this.#read(shards.length))
      shards.push(next);
    return shards.map(({ version, content }, index) => {
      if (version !== undefined && content === undefined) {
        // Waiting would not repair it, and no check could be placed meanwhile.
        this.#options.log.error({}, `Starting without the records in ${this.#describe(index)}, which is damaged`);
      }
      return { version, items: content?.items ?? [] };
    });
  }

  async #read(index: number): Promise<{ version?: string; content?: Awaited<ReturnType<typeof decodeShard>> }> {
    const blob = await this.#options.blobs.read(this.#nameOf(index));
    if (blob === undefined) return {};
    return {
      version: blob.version,
      content: await decodeShard(blob.bytes, this.#options.format, this.#describe(index)),
    };
  }

  async #writeDirty(): Promise<void> {
    if (this.#deposed !== undefined) throw this.#deposed;
    if (this.#dirty.size === 0) return;
    const { format, log, onHealth } = this.#options;
    const header = { format, writer: this.#writer, shards: this.#shards.length };
    const rank = ({ index }: Shard): number => index || Number.MAX_SAFE_INTEGER;
    // All are copied at one instant, or a record that moves meanwhile could be in neither copy.
    const batch = [...this.#dirty].sort((a, b) => rank(b) - rank(a)).map((shard) => ({ shard, items: itemsOf(shard) }));
    this.#dirty.clear();
    for (const [position, { shard, items }] of batch.entries()) {
      try {
        await this.#write(shard, await encodeShard(header, items));
      } catch (error) {
        if (error === this.#deposed) throw error;
        for (const left of batch.slice(position)) this.#dirty.add(left.shard);
        if (this.#failures === 0) log.warn({}, `${messageOf(error)} The changes are kept in memory and retried.`);
        onHealth?.(messageOf(error));
        this.#schedule(backoffMs(this.#failures++, batchMs, 30_000));
        throw error;
      }
    }
    if (this.#foundDeletion) {
      // Someone deleted a shard, so those that did not change may be gone too.
      for (const shard of this.#shards) this.#dirty.add(shard);
      this.#foundDeletion = false;
      return this.#writeDirty();
    }
    if (this.#failures > 0) log.info({}, `The records "${this.#options.name}" are stored again`);
    this.#failures = 0;
    onHealth?.(undefined);
  }

  /**
   * Retries a conflict while the term is current, since the cause is then the last write of an earlier leader or an
   * edit by hand. It also retries when it finds its own write, whose reply was lost.
   */
  async #write(shard: Shard, bytes: Buffer): Promise<void> {
    for (let tries = 0; tries < 5; tries++) {
      const written = await this.#options.blobs.swap(this.#nameOf(shard.index), bytes, shard.version);
      if (written !== undefined) {
        shard.version = written;
        return;
      }
      const { version, content } = await this.#read(shard.index);
      if (content?.writer !== this.#writer && !this.#options.term.isCurrent()) throw this.#depose();
      shard.version = version;
      if (version === undefined) this.#foundDeletion = true;
    }
    throw new Error(`Something else keeps changing ${this.#describe(shard.index)}. Only Muster's leader may write it.`);
  }

  #schedule(ms: number): void {
    if (this.#stopped) return;
    this.#cancelTimer ??= (this.#options.clock ?? systemClock).after(ms, () => {
      this.#cancelTimer = undefined;
      this.flush().catch(() => {});
    });
  }

  #stop(): void {
    this.#stopped = true;
    this.#cancelTimer?.();
    this.#cancelAudit?.();
  }

  #depose(): Error {
    this.#stop();
    this.#deposed = new Error(`This replica no longer leads, so it may not write the records "${this.#options.name}".`);
    return this.#deposed;
  }

  #nameOf(index: number): string {
    return `${this.#options.name}-${index}`;
  }

  #describe(index: number): string {
    return this.#options.blobs.describe(this.#nameOf(index));
  }
}

/** The length of a record as JSON, with its quotes and commas. */
function sizeOf(key: string, value: string): number {
  return key.length + value.length + 6;
}

function itemsOf({ records }: Shard): string[] {
  const items: string[] = [];
  for (const [key, value] of records) items.push(key, value);
  return items;
}
