import type { Check } from "../../integration/check.js";
import type { Clock } from "../../runtime/clock.js";
import { Deadlines } from "../../runtime/deadlines.js";
import type { DispatchRecords } from "../records/records.js";
import { storedKey } from "../records/records.js";

/** Long enough to mend a broken file. */
const keptMs = 86_400_000;

/**
 * Stores which checks are isolated. A record names its check twice: by stored key, which survives an edit, and by
 * digest, which survives the renaming of a file. If the check is missing, its record waits a day for it to return.
 */
export class Isolations {
  readonly #records: DispatchRecords;
  readonly #clock: Clock;
  /** The records of missing checks, by each of their two names. */
  readonly #waiting = new Map<string, string>();
  readonly #deadlines = new Deadlines<string>(keptMs);

  constructor(records: DispatchRecords, clock: Clock) {
    this.#records = records;
    this.#clock = clock;
    for (const mark of records.names("isolated")) this.#keep(mark);
  }

  put(check: Check, isolated: boolean): void {
    this.#records.put("isolated", markOf(check), isolated);
  }

  /** An isolated check has gone, and will be isolated again if it returns. */
  keepFor(check: Check): void {
    this.put(check, true);
    this.#keep(markOf(check));
  }

  /** Whether a record was waiting for this check. If so, it is removed. */
  take(check: Check): boolean {
    if (this.#waiting.size === 0) return false;
    const mark = this.#waiting.get(check.digest) ?? this.#waiting.get(storedKey(check));
    if (mark !== undefined) this.#drop(mark);
    return mark !== undefined;
  }

  tick(): void {
    for (const mark of this.#deadlines.takeDue(this.#clock.now())) this.#drop(mark);
  }

  #keep(mark: string): void {
    for (const name of mark.split(":")) this.#waiting.set(name, mark);
    this.#deadlines.restart(mark, this.#clock.now());
  }

  #drop(mark: string): void {
    for (const name of mark.split(":")) if (this.#waiting.get(name) === mark) this.#waiting.delete(name);
    this.#deadlines.cancel(mark);
    this.#records.put("isolated", mark, false);
  }
}

function markOf(check: Check): string {
  return `${storedKey(check)}:${check.digest}`;
}
