/** What a check's last run on this runner says of its next. */
export type Pace = "quick" | "unknown" | "slow";

/** The share of its owner's room that each pace may fill, in the order in which they start. */
const shares: readonly (readonly [Pace, number])[] = [
  ["quick", 1],
  ["unknown", 0.9],
  ["slow", 0.75],
];
/** All namespaces together leave the rest to the operator's checks. */
const tenantsShare = 0.75;

/**
 * The checks that are due, and which of them may start. The operator and the namespaces take turns. A namespace may
 * fill half of the room that the others leave, and its slow checks only part of that. So any number of targets that
 * never answer queue behind each other, and behind no check of another pace or another owner.
 */
export class Admission<Item> {
  readonly #mostRunning: number;
  /** By tenant, where `""` is the operator. The first has the next turn. */
  readonly #waiting = new Map<string, Record<Pace, Set<Item>>>();
  readonly #running = new Map<string, number>();
  #tenantsRunning = 0;
  size = 0;

  constructor(mostRunning: number) {
    this.#mostRunning = mostRunning;
  }

  add(item: Item, tenant: string, pace: Pace): void {
    const queues = this.#waiting.get(tenant) ?? { quick: new Set(), unknown: new Set(), slow: new Set() };
    this.#waiting.set(tenant, queues);
    if (!queues[pace].has(item)) this.size++;
    queues[pace].add(item);
  }

  delete(item: Item, tenant: string): void {
    const queues = this.#waiting.get(tenant);
    if (queues === undefined) return;
    for (const [pace] of shares) if (queues[pace].delete(item)) this.size--;
    // Its next turn comes after everyone else's.
    this.#waiting.delete(tenant);
    if (shares.some(([pace]) => queues[pace].size > 0)) this.#waiting.set(tenant, queues);
  }

  started(tenant: string): void {
    this.#count(tenant, 1);
  }

  ended(tenant: string): void {
    this.#count(tenant, -1);
  }

  /** The item that may start while this many runs are under way. It stays queued until it is deleted. */
  next(running: number): Item | undefined {
    if (running >= this.#mostRunning) return undefined;
    for (const [tenant, queues] of this.#waiting) {
      const own = this.#running.get(tenant) ?? 0;
      const free = this.#mostRunning - (running - own);
      const room =
        tenant === "" ? free : Math.min(free, this.#mostRunning * tenantsShare - (this.#tenantsRunning - own)) / 2;
      for (const [pace, share] of shares) {
        if (queues[pace].size > 0 && own < Math.max(1, Math.floor(room * share)))
          return queues[pace].values().next().value;
      }
    }
    return undefined;
  }

  #count(tenant: string, change: 1 | -1): void {
    const count = (this.#running.get(tenant) ?? 0) + change;
    if (count === 0) this.#running.delete(tenant);
    else this.#running.set(tenant, count);
    if (tenant !== "") this.#tenantsRunning += change;
  }
}
