import { backoffMs, sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Term } from "../runtime/leadership.js";
import type { DurableRecords, OpenRecords } from "../runtime/records.js";
import type { Store } from "./ledger.js";
import type { DispatchOptions } from "./options.js";

const name = "dispatch";
const format = 1;
const attempts = 5;

interface OpenStore extends Store {
  /** False when the records could not be read, so that nothing is known of earlier leaders. */
  readonly complete: boolean;
  close(): Promise<void>;
}

/** Loads the term's records. If they stay unreadable it goes on without them, since checks matter more. */
export async function openStore(open: OpenRecords, term: Term, { clock, log }: DispatchOptions): Promise<OpenStore> {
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
    const effect = "Dispatching goes on, but drains, isolation and stock Agents' lists will not outlast this leader.";
    log.error({}, `Cannot read the dispatch records. ${effect} ${messageOf(failure)}`);
  }
  const ignore = (): void => {};
  const save: Store["save"] = (done) => queueMicrotask(() => done?.(failure));
  return { complete: false, loaded: new Map(), set: ignore, delete: ignore, save, close: async () => {} };
}

function storeOf(records: DurableRecords, loaded: ReadonlyMap<string, string>): OpenStore {
  let waiting: Parameters<Store["save"]>[0][] = [];
  let saving = false;
  /** Those who ask during one write share the next. */
  async function saveAll(): Promise<void> {
    saving = true;
    while (waiting.length > 0) {
      const asked = waiting;
      waiting = [];
      const failure = await records.flush().catch((error: unknown) => error);
      for (const done of asked) done?.(failure);
    }
    saving = false;
  }
  return {
    complete: true,
    loaded,
    set: (key, value) => records.set(key, value),
    delete: (key) => records.delete(key),
    save(done) {
      waiting.push(done);
      if (!saving) void saveAll();
    },
    close: () => records.close(),
  };
}
