import type { Config } from "../integration/config.js";
import { CheckSet } from "../scheduler/check-set.js";
import type { Scheduler } from "../scheduler/scheduler.js";
import type { CheckHost } from "./host.js";

/** Turns a runner's own configs into starts and stops, so that an edit restarts only the instances it touches. */
export class LocalScheduler implements Scheduler {
  readonly #host: Pick<CheckHost, "start" | "stop">;
  readonly #checks = new CheckSet();
  readonly #digests = new Set<string>();
  #pendingCommit: NodeJS.Immediate | undefined;

  constructor(host: Pick<CheckHost, "start" | "stop">) {
    this.#host = host;
  }

  schedule(configs: readonly Config[]): void {
    for (const config of configs) if (!config.metricsExcluded) this.#checks.add(config);
    this.#commit();
  }

  relabel(configs: readonly Config[]): void {
    this.schedule(configs);
  }

  unschedule(configs: readonly Config[]): void {
    for (const config of configs) this.#checks.remove(config);
    // If this is the first half of an edit, the second comes before the event loop turns.
    this.#pendingCommit ??= setImmediate(() => this.#commit());
  }

  stop(): void {
    this.#commit();
    for (const digest of this.#digests) this.#host.stop(digest);
    this.#digests.clear();
  }

  #commit(): void {
    clearImmediate(this.#pendingCommit);
    this.#pendingCommit = undefined;
    const { added, removed, replaced } = this.#checks.commit();
    const stop = (digest: string): number | undefined => {
      this.#digests.delete(digest);
      return this.#host.stop(digest);
    };
    for (const { digest } of removed) stop(digest);
    const lastSlots = replaced.map(([before, after]) =>
      before.digest === after.digest ? undefined : stop(before.digest),
    );
    for (const [index, check] of [...replaced.map(([, after]) => after), ...added].entries()) {
      this.#digests.add(check.digest);
      this.#host.start(check, lastSlots[index]);
    }
  }
}
