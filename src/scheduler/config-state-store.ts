import type { Config } from "../integration/config.js";
import type { ConfigChanges } from "./scheduler.js";

export interface ConfigState {
  readonly config: Config;
  readonly desiredState: "scheduled" | "unscheduled";
}

/** What should be scheduled, by digest. It knows nothing of what any scheduler has been told. */
export class ConfigStateStore {
  readonly #states = new Map<string, ConfigState>();

  /** Applies `unschedule` and then `schedule`. Returns the digests that they name, in that order. */
  updateDesiredState({ schedule = [], unschedule = [] }: ConfigChanges): string[] {
    for (const config of unschedule) this.#states.set(config.digest, { config, desiredState: "unscheduled" });
    for (const config of schedule) this.#states.set(config.digest, { config, desiredState: "scheduled" });
    return [...unschedule, ...schedule].map(({ digest }) => digest);
  }

  getConfigState(digest: string): ConfigState | undefined {
    return this.#states.get(digest);
  }

  list(): ConfigState[] {
    return [...this.#states.values()];
  }

  /** Forgets an unscheduled config. One that has been scheduled again stays. */
  cleanup(digest: string): void {
    if (this.#states.get(digest)?.desiredState === "unscheduled") this.#states.delete(digest);
  }
}
