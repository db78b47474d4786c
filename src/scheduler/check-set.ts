import { type Check, type CheckChanges, checksOf, identityStart } from "../integration/check.js";
import { type Config, instanceDigestsOf } from "../integration/config.js";
import { mapped } from "../runtime/lists.js";

/**
 * Turns scheduled configs into checks, one for each distinct instance. A scheduler feeds it with `add` and
 * `remove` and then acts on what `commit` returns, so that an edit of one instance leaves its siblings alone.
 */
export class CheckSet {
  readonly #configs = new Map<string, Config>();
  /**
   * By instance digest. A list is sorted by identity and has several items; the first is the one shown.
   * A removed check keeps its place until the commit, or a slow reader would meet the siblings of an edit twice.
   */
  readonly #holders = new Map<string, Check | Check[] | undefined>();
  /** What the last commit showed, for each digest touched since. */
  #committed = new Map<string, Check | undefined>();
  /** New checks, which are left out of `#committed` for as long as nothing else happens. That is most of a start. */
  #fresh: Check[] = [];
  #size = 0;
  /** For configs without a source, by what their identities begin with: the parts given out, and those given back. */
  readonly #parts = new Map<string, { count: number; readonly free: number[] }>();

  /** `size`, `get` and `values` are as of the last commit. */
  get size(): number {
    return this.#size;
  }

  get(digest: string): Check | undefined {
    this.#noteFresh();
    if (this.#committed.size > 0 && this.#committed.has(digest)) return this.#committed.get(digest);
    return shown(this.#holders.get(digest));
  }

  /** It may be read slowly, while the set changes. */
  *values(): Iterable<Check> {
    for (const [digest, holders] of this.#holders) {
      const check = this.#committed.size + this.#fresh.length === 0 ? shown(holders) : this.get(digest);
      if (check !== undefined) yield check;
    }
  }

  /** `values` at once, in a fraction of the time. */
  list(): Check[] {
    if (this.#committed.size + this.#fresh.length > 0) return [...this.values()];
    return mapped([...this.#holders.values()], shown) as Check[];
  }

  /** Adding a held digest again does nothing, unless the config now comes from another source. */
  add(given: Config): void {
    const held = this.#configs.get(given.digest);
    if (held?.source === given.source && held.provider === given.provider) return;
    if (held !== undefined) this.remove(given);
    const config = given.source === "" ? { ...given, part: this.#takePart(given) } : given;
    this.#configs.set(config.digest, config);
    for (const check of checksOf(config, this.#committed.size === 0 ? undefined : this.#committed)) {
      if (this.#committed.size === 0 && !this.#holders.has(check.digest)) {
        this.#fresh.push(check);
        this.#holders.set(check.digest, check);
        continue;
      }
      const holders = this.#touch(check.digest);
      this.#holders.set(check.digest, holders === undefined ? check : [holders, check].flat().sort(byOrigin));
    }
  }

  remove({ digest }: Config): void {
    const config = this.#configs.get(digest);
    if (config === undefined) return;
    this.#configs.delete(digest);
    if (config.source === "") this.#freePart(config);
    let checks: Check[] | undefined;
    for (const [index, instanceDigest] of instanceDigestsOf(config).entries()) {
      const holders = this.#touch(instanceDigest);
      if (!Array.isArray(holders)) {
        this.#holders.set(instanceDigest, undefined);
        continue;
      }
      checks ??= checksOf(config);
      const leaving = checks[index] as Check;
      const position = holders.findIndex((holder) => byOrigin(holder, leaving) === 0);
      holders.splice(position, 1);
      if (holders.length === 1) this.#holders.set(instanceDigest, holders[0] as Check);
    }
  }

  /** The net changes since the last commit. A check that it returned before comes back as the same object. */
  commit(): CheckChanges {
    const arrived = this.#fresh;
    this.#fresh = [];
    const gone: Check[] = [];
    const replaced: [Check, Check][] = [];
    for (const [digest, before] of this.#committed) {
      const holders = this.#holders.get(digest);
      const after = shown(holders);
      if (after === undefined) {
        this.#holders.delete(digest);
        if (before !== undefined) gone.push(before);
      } else if (before === undefined) arrived.push(after);
      else if (before === after) continue;
      else if (byOrigin(before, after) !== 0) replaced.push([before, after]);
      else if (Array.isArray(holders)) holders[0] = before;
      else this.#holders.set(digest, before);
    }
    // Not `clear`: V8 links a cleared table to the next, and so would move each batch to the old generation.
    this.#committed = new Map();
    this.#size = this.#holders.size;
    if (gone.length === 0) return { added: arrived, removed: gone, replaced };

    const goneByIdentity = new Map(gone.map((check) => [check.identity, check]));
    const edited = new Set<Check>();
    const added = arrived.filter((after) => {
      const before = goneByIdentity.get(after.identity);
      if (before === undefined || edited.has(before)) return true;
      edited.add(before);
      replaced.push([before, after]);
      return false;
    });
    return { added, removed: gone.filter((check) => !edited.has(check)), replaced };
  }

  /** Only a number tells such configs apart. The last one given back comes first, so that an edit keeps its identity. */
  #takePart(config: Config): number {
    const key = identityStart({ ...config, part: 0 });
    const parts = this.#parts.get(key) ?? { count: 0, free: [] };
    this.#parts.set(key, parts);
    return parts.free.pop() ?? parts.count++;
  }

  #freePart(config: Config): void {
    const key = identityStart({ ...config, part: 0 });
    const parts = this.#parts.get(key);
    if (parts !== undefined && parts.free.push(config.part) === parts.count) this.#parts.delete(key);
  }

  #touch(digest: string): Check | Check[] | undefined {
    this.#noteFresh();
    const holders = this.#holders.get(digest);
    if (!this.#committed.has(digest)) this.#committed.set(digest, shown(holders));
    return holders;
  }

  #noteFresh(): void {
    if (this.#fresh.length === 0) return;
    for (const { digest } of this.#fresh) this.#committed.set(digest, undefined);
    this.#fresh = [];
  }
}

function shown(holders: Check | Check[] | undefined): Check | undefined {
  return Array.isArray(holders) ? holders[0] : holders;
}

function byOrigin(a: Check, b: Check): number {
  if (a.identity !== b.identity) return a.identity < b.identity ? -1 : 1;
  return a.provider === b.provider ? 0 : a.provider < b.provider ? -1 : 1;
}
