import type { Job } from "./job.js";

/** The share of its owner's room that runs of each speed may fill. Quicker ones start first. */
const shares = [
  ["quick", 1],
  ["unknown", 0.9],
  ["slow", 0.75],
] as const;
/** The share of all room that the namespaces may fill together. The rest is kept for the operator's checks. */
const tenantsShare = 0.75;
/** A run that took this long has probably waited for a target that does not answer. */
const slowRunMs = 1000;

/**
 * Holds the jobs that are due, and decides which may start under the limit on concurrent runs. The operator and the
 * namespaces take turns. A namespace may fill half of the room that the others leave, and its slow checks only part of
 * that. So a thousand targets that never answer delay neither their owner's healthy checks nor anyone else's.
 */
export class RunQueue {
  size = 0;
  readonly #maxRunning: number;
  /** By tenant, where `""` is the operator. The first has the next turn. */
  readonly #waiting = new Map<string, Record<(typeof shares)[number][0], Set<Job>>>();
  readonly #running = new Map<string, number>();
  #tenantsRunning = 0;

  constructor(maxRunning: number) {
    this.#maxRunning = maxRunning;
  }

  add(job: Job): void {
    const { check, lastDurationMs } = job;
    const queues = this.#waiting.get(check.tenant) ?? { quick: new Set(), unknown: new Set(), slow: new Set() };
    this.#waiting.set(check.tenant, queues);
    const queue = queues[lastDurationMs === undefined ? "unknown" : lastDurationMs < slowRunMs ? "quick" : "slow"];
    if (!queue.has(job)) this.size++;
    queue.add(job);
  }

  delete(job: Job): void {
    const { tenant } = job.check;
    const queues = this.#waiting.get(tenant);
    if (queues === undefined) return;
    for (const [speed] of shares) if (queues[speed].delete(job)) this.size--;
    // Inserting the tenant again puts its next turn after everyone else's.
    this.#waiting.delete(tenant);
    if (shares.some(([speed]) => queues[speed].size > 0)) this.#waiting.set(tenant, queues);
  }

  /** Records that a run of the job has started (1) or ended (-1). */
  countRun({ check: { tenant } }: Job, change: 1 | -1): void {
    const count = (this.#running.get(tenant) ?? 0) + change;
    if (count === 0) this.#running.delete(tenant);
    else this.#running.set(tenant, count);
    if (tenant !== "") this.#tenantsRunning += change;
  }

  /** The job that may start while this many runs are under way. It stays queued until it is deleted. */
  next(running: number): Job | undefined {
    if (running >= this.#maxRunning) return undefined;
    for (const [tenant, queues] of this.#waiting) {
      const own = this.#running.get(tenant) ?? 0;
      const free = this.#maxRunning - (running - own);
      const freeForTenants = this.#maxRunning * tenantsShare - (this.#tenantsRunning - own);
      const room = tenant === "" ? free : Math.min(free, freeForTenants) / 2;
      for (const [speed, share] of shares) {
        const [first] = queues[speed];
        if (first !== undefined && own < Math.max(1, Math.floor(room * share))) return first;
      }
    }
    return undefined;
  }
}
