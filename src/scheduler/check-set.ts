import { type Check, type CheckChanges, checksOf, identityStart } from "../integration/check.js";
import type { Config } from "../integration/config.js";

/** The checks that have one digest. There are several when two configs hold the same instance. */
interface Duplicates {
  readonly digest: string;
  all: readonly Check[];
  /** The one that stood for them at the last commit. */
  committed: Check | undefined;
}

/**
 * Turns scheduled configs into checks, one for each distinct instance. A scheduler calls `add` and `remove`, and then
 * acts on what `commit` returns, so that an edit of one instance leaves its siblings alone.
 */
export class CheckSet {
  /** By the config's digest. */
  readonly #configs = new Map<string, { readonly config: Config; readonly checks: readonly Check[] }>();
  /** By the check's digest. */
  readonly #checks = new Map<string, Duplicates>();
  #changed = new Set<Duplicates>();
  #size = 0;
  /** For configs without a source, by `partsKey`: how many `part` numbers were given out, and those given back. */
  readonly #parts = new Map<string, { count: number; readonly free: number[] }>();

  /** `size`, `get` and `values` answer as of the last commit. */
  get size(): number {
    return this.#size;
  }

  get(digest: string): Check | undefined {
    return this.#checks.get(digest)?.committed;
  }

  /** The caller may read it slowly, while the set changes. */
  *values(): Iterable<Check> {
    for (const { committed } of this.#checks.values()) if (committed !== undefined) yield committed;
  }

  /** Adding a config again does nothing, unless it now comes from another source. */
  add(given: Config): void {
    const held = this.#configs.get(given.digest)?.config;
    if (held?.source === given.source && held.provider === given.provider) return;
    this.remove(given);
    const config = given.source === "" ? { ...given, part: this.#takePart(given) } : given;
    const checks = checksOf(config);
    this.#configs.set(config.digest, { config, checks });
    for (const check of checks) {
      const duplicates = this.#touch(check);
      duplicates.all = duplicates.all.length === 0 ? [check] : [...duplicates.all, check].sort(byIdentity);
    }
  }

  remove({ digest }: Config): void {
    const held = this.#configs.get(digest);
    if (held === undefined) return;
    this.#configs.delete(digest);
    if (held.config.source === "") this.#freePart(held.config);
    for (const check of held.checks) {
      const duplicates = this.#touch(check);
      duplicates.all = duplicates.all.filter((other) => other !== check);
    }
  }

  /** The net changes since the last commit. A check that it returned before comes back as the same object. */
  commit(): CheckChanges {
    const arrived: Check[] = [];
    const gone: Check[] = [];
    const replaced: [Check, Check][] = [];
    for (const duplicates of this.#changed) {
      const [before, after] = [duplicates.committed, duplicates.all[0]];
      if (before && after && byIdentity(before, after) === 0 && before.zone === after.zone) continue;
      duplicates.committed = after;
      if (after === undefined) this.#checks.delete(duplicates.digest);
      if (before && after) replaced.push([before, after]);
      else if (before) gone.push(before);
      else if (after) arrived.push(after);
    }
    this.#changed = new Set();
    this.#size = this.#checks.size;

    // A check that arrives under the identity of one that has gone is an edit of it.
    const goneByIdentity = new Map(gone.map((check) => [check.identity, check]));
    const removed = new Set(gone);
    const added: Check[] = [];
    for (const after of arrived) {
      const before = goneByIdentity.get(after.identity);
      if (before !== undefined && removed.delete(before)) replaced.push([before, after]);
      else added.push(after);
    }
    return { added, removed: [...removed], replaced };
  }

  #touch({ digest }: Check): Duplicates {
    let duplicates = this.#checks.get(digest);
    if (duplicates === undefined) {
      duplicates = { digest, all: [], committed: undefined };
      this.#checks.set(digest, duplicates);
    }
    this.#changed.add(duplicates);
    return duplicates;
  }

  /**
   * Configs of one check that have no source would share their identities, so each gets a number. The number that was
   * freed last is reused first, so that an edited config keeps its identity.
   */
  #takePart(config: Config): number {
    const parts = this.#parts.get(partsKey(config)) ?? { count: 0, free: [] };
    this.#parts.set(partsKey(config), parts);
    return parts.free.pop() ?? parts.count++;
  }

  #freePart(config: Config): void {
    const parts = this.#parts.get(partsKey(config));
    if (parts !== undefined && parts.free.push(config.part) === parts.count) this.#parts.delete(partsKey(config));
  }
}

function partsKey(config: Config): string {
  return identityStart({ ...config, part: 0 });
}

/** Every replica sorts duplicates this way, and so picks the same one. */
function byIdentity(a: Check, b: Check): number {
  if (a.identity !== b.identity) return a.identity < b.identity ? -1 : 1;
  return a.provider === b.provider ? 0 : a.provider < b.provider ? -1 : 1;
}
