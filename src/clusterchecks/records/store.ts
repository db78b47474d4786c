import { backoffMs, sleep } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { childController } from "../../runtime/loops.js";
import type { Term } from "../../state/leadership.js";
import type { DurableRecords, OpenRecords } from "../../state/records.js";
import type { DispatchOptions } from "../options.js";

const name = "dispatch";
const format = 1;
const attempts = 5;
const lateRetryMs = 10_000;

type Writable = Omit<DurableRecords, "load">;

/** The part of `DurableRecords` that a term uses, once they are loaded. */
export interface Store {
  readonly loaded: ReadonlyMap<string, string>;
  /** False when the records could not be read, so that nothing is known of earlier leaders. */
  readonly complete: boolean;
  set(key: string, value: string): void;
  delete(key: string): void;
  /** Writes at once, and tells whether that worked. */
  save(done?: (error?: unknown) => void): void;
}

interface OpenStore extends Store {
  close(): Promise<void>;
}

/** An embedded dispatcher stores nothing, so each of its terms begins as if the records could not be read. */
const noRecords: Writable = { set() {}, delete() {}, async flush() {}, async close() {} };

/** Loads the term's records. If they stay unreadable it goes on without them, since checks matter more. */
export async function openStore(
  open: OpenRecords | undefined,
  term: Term,
  options: DispatchOptions,
): Promise<OpenStore> {
  if (open === undefined) return { ...storeOf(noRecords, new Map()), complete: false };
  const { clock, log } = options;
  let failure: unknown;
  for (let attempt = 0; attempt < attempts && !term.signal.aborted; attempt++) {
    if (attempt > 0) await sleep(backoffMs(attempt, 150, 2000), term.signal, clock);
    const records = open(name, format, term);
    try {
      return storeOf(records, await records.load());
    } catch (error) {
      failure = error;
      await records.close();
    }
  }
  if (!term.signal.aborted) {
    const effect =
      "Dispatching goes on without earlier drains, isolation and stock Agents' lists, and the read is retried.";
    log.error({}, `Cannot read the dispatch records. ${effect} ${messageOf(failure)}`);
  }
  return { ...storeOf(lateRecords(open, term, failure, options), new Map()), complete: false };
}

/** Keeps the term's changes until the records can be read, and then writes them over those. */
function lateRecords(open: OpenRecords, term: Term, failure: unknown, { clock, log }: DispatchOptions): Writable {
  const changes = new Map<string, string | undefined>();
  const retries = childController(term.signal);
  let opened: DurableRecords | undefined;
  function change(key: string, value: string | undefined): void {
    if (opened === undefined) changes.set(key, value);
    else if (value === undefined) opened.delete(key);
    else opened.set(key, value);
  }
  async function retry(): Promise<void> {
    while (opened === undefined) {
      await sleep(lateRetryMs, retries.signal, clock);
      if (retries.signal.aborted) return;
      const records = open(name, format, term);
      try {
        const earlier = await records.load();
        if (!retries.signal.aborted) {
          // This leader has placed every check anew. Older lists would make the next one move checks back.
          for (const key of earlier.keys()) if (key.startsWith("list/")) records.delete(key);
          opened = records;
        }
      } catch (error) {
        failure = error;
      }
      if (opened === undefined) await records.close();
    }
    for (const [key, value] of changes) change(key, value);
    changes.clear();
    log.info({}, "The dispatch records can be read again, and this leader's changes are stored there");
  }
  void retry();
  return {
    set: change,
    delete: (key) => change(key, undefined),
    flush: () => opened?.flush() ?? Promise.reject(failure),
    async close() {
      retries.abort();
      await opened?.close();
    },
  };
}

function storeOf(records: Writable, loaded: ReadonlyMap<string, string>): OpenStore {
  return {
    complete: true,
    loaded,
    set: (key, value) => records.set(key, value),
    delete: (key) => records.delete(key),
    save: (done = () => {}) => void records.flush().then(() => done(), done),
    close: () => records.close(),
  };
}
