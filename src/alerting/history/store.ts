import { backoffMs, sleep } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import type { DurableRecords } from "../../state/records.js";
import type { TermContext } from "../alerting.js";

/** Stores a record, or deletes it. */
export type Write = (key: string, record: string | undefined) => void;

type StoreOptions = Pick<TermContext, "records" | "term" | "clock" | "log">;

const historyFormat = 1;

/** The records of history. They are apart from the alerts', so that no notice waits for them to be read or written. */
export class HistoryStore {
  /** Why they cannot be read. */
  fault: string | undefined;
  readonly #options: StoreOptions;
  #records: DurableRecords | undefined;

  constructor(options: StoreOptions) {
    this.#options = options;
  }

  get isOpen(): boolean {
    return this.#records !== undefined;
  }

  /** Tries until it can read them. Undefined if the term ends first. */
  async load(): Promise<ReadonlyMap<string, string> | undefined> {
    const { term, clock, log } = this.#options;
    for (let attempt = 0; !term.signal.aborted; attempt++) {
      const records = this.#options.records("history", historyFormat, term);
      const loaded = await records.load().catch((error: unknown) => {
        if (this.fault === undefined) log.warn({ error: messageOf(error) }, "The history cannot be read");
        this.fault = `The history cannot be read: ${messageOf(error)}`;
      });
      if (loaded && !term.signal.aborted) {
        [this.#records, this.fault] = [records, undefined];
        return loaded;
      }
      await records.close();
      await sleep(backoffMs(attempt, 1000, 30_000), term.signal, clock);
    }
    return undefined;
  }

  readonly write: Write = (key, record) => {
    try {
      if (record === undefined) this.#records?.delete(key);
      else this.#records?.set(key, record);
    } catch (error) {
      this.#options.log.error({ error: messageOf(error) }, "A part of the history is too large to store");
    }
  };

  /** The records retry a failed write by themselves, and show it as a problem. */
  flush(): void {
    this.#records?.flush().catch(() => {});
  }

  async close(): Promise<void> {
    const records = this.#records;
    this.#records = undefined;
    await records?.close();
  }
}
