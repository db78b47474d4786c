import { backoffMs, type Clock, sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { waitAtMost } from "../runtime/waiting.js";
import type { DurableRecords } from "../state/records.js";

/** A change could not be made durable, or there is no leader to make it. Trying again later may work. */
export class UnavailableError extends Error {
  override readonly name = "UnavailableError";
}

interface StoreOptions {
  readonly open: () => DurableRecords;
  readonly clock: Clock;
  readonly log: Logger;
  /** Ends the retries. */
  readonly signal: AbortSignal;
}

const retryMs = 5000;

/**
 * The stored alerts of one term, and any fault in reading or writing them. Writes before they are loaded are dropped.
 */
export class AlertStore {
  readonly #options: StoreOptions;
  #records: DurableRecords | undefined;
  #fault: string | undefined;
  /** The latest flush, and whether it has yet to start. Callers share one that has not. */
  #flush: Promise<string | undefined> = Promise.resolve(undefined);
  #flushWaits = false;
  #cancelRetry: (() => void) | undefined;

  constructor(options: StoreOptions) {
    this.#options = options;
  }

  get fault(): string | undefined {
    return this.#fault;
  }

  /** Tries until it can read them. Undefined after an abort. */
  async load(): Promise<ReadonlyMap<string, string> | undefined> {
    const { open, clock, signal } = this.#options;
    for (let attempt = 0; !signal.aborted; attempt++) {
      const records = open();
      try {
        const loaded = await records.load();
        if (signal.aborted) return void (await records.close());
        this.#records = records;
        this.#setFault(undefined);
        return loaded;
      } catch (error) {
        this.#setFault(`The stored alert states cannot be read: ${messageOf(error)}`);
        await records.close();
        await sleep(backoffMs(attempt, 250, retryMs), signal, clock);
      }
    }
    return undefined;
  }

  write(key: string, record: string | undefined): void {
    try {
      if (record === undefined) this.#records?.delete(key);
      else this.#records?.set(key, record);
    } catch (error) {
      this.#options.log.error({ error: messageOf(error) }, "An alert state is too large to store");
    }
  }

  /** Resolves to undefined once every earlier change is stored, or else to the reason. It never rejects. */
  async commit(timeoutMs: number): Promise<string | undefined> {
    const flushed = this.flush().then((fault) => ({ fault }));
    const outcome = await waitAtMost(timeoutMs, flushed, this.#options.clock);
    return outcome ? outcome.fault : "The store of alert states did not answer in time.";
  }

  /** As `commit`, with no deadline. At most one write is under way, however many callers ask. */
  flush(): Promise<string | undefined> {
    const records = this.#records;
    if (records === undefined) return Promise.resolve(this.#fault ?? "The stored alert states are not read yet.");
    if (this.#flushWaits) return this.#flush;
    this.#flushWaits = true;
    this.#flush = this.#flush.then(async () => {
      this.#flushWaits = false;
      try {
        await records.flush();
        this.#setFault(undefined);
      } catch (error) {
        this.#setFault(`Alert states cannot be stored: ${messageOf(error)}`);
        this.#cancelRetry?.();
        if (this.#records !== undefined) this.#cancelRetry = this.#options.clock.after(retryMs, () => this.flush());
      }
      return this.#fault;
    });
    return this.#flush;
  }

  async close(): Promise<void> {
    const records = this.#records;
    this.#records = undefined;
    this.#cancelRetry?.();
    await records?.close();
  }

  #setFault(fault: string | undefined): void {
    const { log } = this.#options;
    if (fault !== undefined && this.#fault === undefined) log.error({ error: fault }, "The alert store is failing");
    if (fault === undefined && this.#fault !== undefined) log.info({}, "The alert store works again");
    this.#fault = fault;
  }
}
