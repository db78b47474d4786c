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

/** The part of `DurableRecords` that a term uses, once they are loaded. */
export interface Store {
  readonly loaded: ReadonlyMap<string, string>;
  /** False when the records could not be read, so that nothing is known of earlier leaders. */
  readonly complete: boolean;
  /** Undefined deletes the record. */
  set(key: string, value: string | undefined): void;
  /** Writes at once, and tells whether that worked. */
  save(done?: (error?: unknown) => void): void;
}

/** An embedded dispatcher stores nothing, so each of its terms begins as if the records could not be read. */
const noStore: Store = { loaded: new Map(), complete: false, set() {}, save: (done) => queueMicrotask(() => done?.()) };

/**
 * Loads the term's records. If they stay unreadable it goes on without them, since checks matter more. It then keeps
 * the term's changes until the records can be read, and writes them over those.
 */
export async function openStore(
  open: OpenRecords | undefined,
  term: Term,
  { clock, log }: DispatchOptions,
): Promise<Store & { close?(): Promise<void> }> {
  if (open === undefined) return noStore;
  const retries = childController(term.signal);
  const unwritten = new Map<string, string | undefined>();
  let opened: DurableRecords | undefined;
  let failure: unknown;

  const load = async (isLate: boolean): Promise<ReadonlyMap<string, string> | undefined> => {
    if (retries.signal.aborted) return undefined;
    const records = open(name, format, term);
    const earlier = await records.load().catch((error: unknown) => {
      failure = error;
    });
    if (earlier === undefined || retries.signal.aborted) return void (await records.close());
    opened = records;
    // A leader that went without them has placed every check anew. Older lists would make the next one move checks back.
    if (isLate) for (const key of earlier.keys()) if (key.startsWith("list/")) records.delete(key);
    for (const [key, value] of unwritten) set(key, value);
    unwritten.clear();
    return earlier;
  };

  function set(key: string, value: string | undefined): void {
    if (opened === undefined) unwritten.set(key, value);
    else if (value === undefined) opened.delete(key);
    else opened.set(key, value);
  }

  async function loadLate(): Promise<void> {
    const effect =
      "Dispatching goes on without earlier drains, isolation and stock Agents' lists, and the read is retried.";
    log.error({}, `Cannot read the dispatch records. ${effect} ${messageOf(failure)}`);
    while (!retries.signal.aborted) {
      await sleep(lateRetryMs, retries.signal, clock);
      if (await load(true))
        return log.info({}, "The dispatch records can be read again, and this leader's changes are stored there");
    }
  }

  let loaded = await load(false);
  for (let attempt = 1; loaded === undefined && attempt < attempts; attempt++) {
    await sleep(backoffMs(attempt, 150, 2000), retries.signal, clock);
    loaded = await load(false);
  }
  if (loaded === undefined && !retries.signal.aborted) void loadLate();
  return {
    loaded: loaded ?? new Map(),
    complete: loaded !== undefined,
    set,
    save: (done = () => {}) => void (opened?.flush() ?? Promise.reject(failure)).then(() => done(), done),
    async close() {
      retries.abort();
      await opened?.close();
    },
  };
}
