import type { Config } from "../integration/config.js";

export interface Usage {
  readonly tenant: string;
  readonly checks: number;
}

export const unused: Usage = { tenant: "", checks: 0 };

export function usageOf(config: Config | undefined): Usage {
  return config === undefined || config.metricsExcluded
    ? unused
    : { tenant: config.tenant, checks: config.instances.length };
}

/** A cap on each tenant's checks, and the queue of those that wait for room. The operator, tenant "", has none. */
export class Quota<Holder> {
  readonly limit: number;
  readonly #used = new Map<string, number>();
  /** In order of arrival, each with the room that it lacks. */
  readonly #waiting = new Map<string, Map<Holder, number>>();
  readonly #waitsIn = new Map<Holder, string>();
  readonly #freed = new Set<string>();

  constructor(limit = Infinity) {
    if (!(limit >= 0)) throw new RangeError(`Set maxChecksPerTenant (${limit}) to 0 or more.`);
    this.limit = limit;
  }

  hasWaiting(tenant: string): boolean {
    return this.#waiting.has(tenant);
  }

  waiting(tenant: string): Iterable<Holder> {
    return this.#waiting.get(tenant)?.keys() ?? [];
  }

  fits(tenant: string, more: number): boolean {
    return tenant === "" || (this.#used.get(tenant) ?? 0) + more <= this.limit;
  }

  /** Records that `after` runs in place of `before`. An edit of a selector's `allow` may give them different tenants. */
  replace(before: Usage, after: Usage): void {
    if (before.tenant === after.tenant) this.#count(after.tenant, after.checks - before.checks);
    else {
      this.#count(before.tenant, -before.checks);
      this.#count(after.tenant, after.checks);
    }
  }

  #count(tenant: string, change: number): void {
    if (tenant === "") return;
    const used = (this.#used.get(tenant) ?? 0) + change;
    if (used === 0) this.#used.delete(tenant);
    else this.#used.set(tenant, used);
    if (change < 0) this.#freed.add(tenant);
  }

  /** Records that a holder wants room for `lacking` more checks, which may be none. It keeps its place in the queue. */
  wait(tenant: string, holder: Holder, lacking: number): void {
    const earlier = this.#waitsIn.get(holder);
    if (earlier !== undefined && (lacking === 0 || earlier !== tenant)) {
      const queue = this.#waiting.get(earlier);
      if (queue?.delete(holder) && queue.size === 0) this.#waiting.delete(earlier);
      this.#waitsIn.delete(holder);
    }
    if (lacking === 0) return;
    this.#waitsIn.set(holder, tenant);
    this.#waiting.set(tenant, (this.#waiting.get(tenant) ?? new Map()).set(holder, lacking));
  }

  /** Yields each waiting holder that fits, once the caller has admitted the one before. One too large is skipped. */
  *admissible(): Iterable<Holder> {
    for (const tenant of this.#freed) {
      this.#freed.delete(tenant);
      for (const [holder, lacking] of this.#waiting.get(tenant) ?? []) {
        if (!this.fits(tenant, 1)) break;
        if (this.fits(tenant, lacking)) yield holder;
      }
    }
  }
}
