import type { Config } from "../integration/config.js";
import { CheckSet } from "../scheduler/check-set.js";
import type { ConfigChanges, Scheduler } from "../scheduler/scheduler.js";
import type { CheckHost } from "./host.js";

/** Turns a runner's own configs into starts and stops, so that an edit restarts only the instances it touches. */
export class LocalScheduler implements Scheduler {
  readonly #host: Pick<CheckHost, "start" | "stop">;
  #checks = new CheckSet();

  constructor(host: Pick<CheckHost, "start" | "stop">) {
    this.#host = host;
  }

  applyChanges({ unschedule = [], schedule = [] }: ConfigChanges): void {
    for (const config of unschedule) this.#checks.remove(config);
    for (const config of schedule) if (!config.metricsExcluded) this.#checks.add(config);
    const { added, removed, replaced } = this.#checks.commit();
    for (const { digest } of removed) this.#host.stop(digest, "removed");
    // An edited check goes on from the last slot that its old version ran.
    const lastSlots = replaced.map(([before, after]) =>
      before.digest === after.digest ? undefined : this.#host.stop(before.digest, "edited"),
    );
    for (const [index, [, after]] of replaced.entries()) this.#host.start(after, lastSlots[index]);
    for (const check of added) this.#host.start(check);
  }

  schedule(schedule: readonly Config[]): void {
    this.applyChanges({ schedule });
  }

  unschedule(unschedule: readonly Config[]): void {
    this.applyChanges({ unschedule });
  }

  stop(): void {
    for (const { digest } of this.#checks.values()) this.#host.stop(digest);
    this.#checks = new CheckSet();
  }
}
