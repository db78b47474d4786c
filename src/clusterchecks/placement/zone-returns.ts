import { SetMap } from "../../runtime/set-map.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Job } from "../job-queue.js";
import type { Runner } from "../runner.js";
import type { Pools } from "./pools.js";
import { hasRoom, steadyMs } from "./zones.js";

/** Knows the checks that run outside their endpoint's zone, and finds those that can return. */
export class ZoneReturns {
  readonly #pools: Pools;
  /** By the endpoint's zone. */
  readonly #away = new SetMap<string, ClusterCheck>();

  constructor(pools: Pools) {
    this.#pools = pools;
  }

  get isEmpty(): boolean {
    return this.#away.size === 0;
  }

  /** The check has an owner. */
  add(check: ClusterCheck): void {
    const { zone } = check.spec;
    if (zone !== undefined && zone !== check.owner?.zone) this.#away.add(zone, check);
  }

  delete(check: ClusterCheck): void {
    if (check.spec.zone !== undefined) this.#away.delete(check.spec.zone, check);
  }

  /** Calls `move` for each check whose zone has a steady runner with room. It skips the zones that have no runner. */
  *sweep(now: number, move: (check: ClusterCheck, to: Runner) => void): Job {
    for (const checks of [...this.#away.sets()]) {
      for (const check of checks) {
        if (!this.#pools.hasZone(check.spec.zone ?? "")) break;
        const to = this.#pools.inItsZone(check);
        const isSteady = to !== undefined && to.isolatedCount === 0 && now - to.joinedAtMs >= steadyMs;
        if (isSteady && hasRoom(to.weight, this.#pools.loadOf(check))) move(check, to);
        yield 4;
      }
    }
  }
}
