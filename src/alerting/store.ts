import { backoffMs, sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { waitAtMost } from "../runtime/waiting.js";
import type { DurableRecords } from "../state/records.js";
import { recordFormat } from "./alert-record.js";
import type { TermContext } from "./alerting.js";
import { SelectorDowntimes } from "./downtimes/selector-downtimes.js";
import { markPrefix, StoredSet } from "./stored-set.js";

/** A change could not be made durable, or there is no leader to make it. Trying again later may work. */
export class UnavailableError extends Error {
  override readonly name = "UnavailableError";
}

type StoreOptions = Pick<TermContext, "records" | "term" | "clock" | "log">;

const retryMs = 5000;

/**
 * The stored alerts of one term, and any fault in reading or writing them. Writes before they are loaded are dropped.
 */
export class AlertStore {
  /** The Services that have had an endpoint. One that never had any is being set up, and is not down. */
  readonly wereReady = new StoredSet("ready", this);
  /** The kinds of check that have had a runner. */
  readonly haveRun = new StoredSet("ran", this);
  /** A random ID, made when it is first needed. It tells this installation's silences in Alertmanager from another's. */
  readonly installation = new StoredSet("installation", this);
  readonly downtimes = new SelectorDowntimes(this);
  /** Why the latest read or write failed. Undefined if it worked. */
  fault: string | undefined;
  readonly #options: StoreOptions;
  #records: DurableRecords | undefined;
  #cancelRetry: (() => void) | undefined;

  constructor(options: StoreOptions) {
    this.#options = options;
  }

  /** Tries until it can read the store, restores the sets, and returns the alerts' records. Undefined if the term ends. */
  async load(): Promise<ReadonlyMap<string, string> | undefined> {
    const { records: open, term, clock } = this.#options;
    const { signal } = term;
    for (let attempt = 0; !signal.aborted; attempt++) {
      const records = open("alerts", recordFormat, term);
      try {
        const loaded = await records.load();
        if (signal.aborted) return void (await records.close());
        this.#records = records;
        this.#setFault(undefined);
        for (const set of [this.wereReady, this.haveRun, this.installation]) set.restore(loaded.keys());
        const unreadable = this.downtimes.restore(loaded);
        if (unreadable > 0) this.#options.log.error({ records: unreadable }, "Stored downtimes cannot be read");
        return new Map([...loaded].filter(([key]) => !key.startsWith(markPrefix)));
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

  /** As `commit`, with no deadline. */
  async flush(): Promise<string | undefined> {
    if (this.#records === undefined) return this.fault ?? "The stored alert states are not read yet.";
    try {
      await this.#records.flush();
      this.#setFault(undefined);
    } catch (error) {
      this.#setFault(`Alert states cannot be stored: ${messageOf(error)}`);
      this.#cancelRetry?.();
      if (this.#records !== undefined) this.#cancelRetry = this.#options.clock.after(retryMs, () => this.flush());
    }
    return this.fault;
  }

  async close(): Promise<void> {
    const records = this.#records;
    this.#records = undefined;
    this.#cancelRetry?.();
    await records?.close();
  }

  #setFault(fault: string | undefined): void {
    const { log } = this.#options;
    if (fault !== undefined && this.fault === undefined) log.error({ error: fault }, "The alert store is failing");
    if (fault === undefined && this.fault !== undefined) log.info({}, "The alert store works again");
    this.fault = fault;
  }
}
