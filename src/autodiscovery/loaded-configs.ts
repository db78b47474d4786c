import type { Config } from "../integration/config.js";
import type { ConfigChanges } from "../scheduler/scheduler.js";

/** The configs that should run. Equal ones are counted, and stand as the one whose source sorts first. */
export class LoadedConfigs {
  readonly #byDigest = new Map<string, Config[]>();
  /** What stood for each digest at the last commit, for those touched since. */
  #committed = new Map<string, Config | undefined>();

  replace(before: Config | undefined, after: Config | undefined): void {
    if (before !== undefined) {
      const equals = this.#touch(before.digest);
      equals.splice(equals.indexOf(before), 1);
      if (equals.length === 0) this.#byDigest.delete(before.digest);
    }
    if (after === undefined) return;
    const equals = this.#touch(after.digest);
    this.#byDigest.set(after.digest, equals.length === 0 ? [after] : [...equals, after].sort(byOrigin));
  }

  commit(): ConfigChanges {
    const schedule: Config[] = [];
    const unschedule: Config[] = [];
    for (const [digest, before] of this.#committed) {
      const after = this.#byDigest.get(digest)?.[0];
      if (after !== undefined && after !== before) schedule.push(after);
      if (after === undefined && before !== undefined) unschedule.push(before);
    }
    // Not `clear`: V8 links a cleared table to the next, and so would move each batch to the old generation.
    this.#committed = new Map();
    return { schedule, unschedule };
  }

  list(): Config[] {
    return Array.from(this.#byDigest.values(), (equals) => equals[0] as Config);
  }

  #touch(digest: string): Config[] {
    const equals = this.#byDigest.get(digest) ?? [];
    if (!this.#committed.has(digest)) this.#committed.set(digest, equals[0]);
    return equals;
  }
}

function byOrigin(a: Config, b: Config): number {
  if (a.source !== b.source) return a.source < b.source ? -1 : 1;
  return a.provider < b.provider ? -1 : 1;
}
