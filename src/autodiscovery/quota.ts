/** A cap on each tenant's checks, and the queue of those that wait for room. The operator, tenant "", has none. */
export class Quota<Holder> {
  readonly limit: number;
  readonly #used = new Map<string, number>();
  /** In order of arrival, each with the room that it lacks. */
  readonly #waiting = new Map<string, Map<Holder, number>>();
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

  /** Records that a holder now has `change` more checks, and still wants `lacking` more. */
  update(tenant: string, holder: Holder, change: number, lacking: number): void {
    if (tenant === "") return;
    const used = (this.#used.get(tenant) ?? 0) + change;
    if (used === 0) this.#used.delete(tenant);
    else this.#used.set(tenant, used);
    const queue = this.#waiting.get(tenant);
    if (lacking > 0) this.#waiting.set(tenant, (queue ?? new Map()).set(holder, lacking));
    else if (queue?.delete(holder) && queue.size === 0) this.#waiting.delete(tenant);
    if (change < 0) this.#freed.add(tenant);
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
