import type { Config } from "../integration/config.js";
import { checkOptionNames } from "../runtime/option-names.js";
import type { ConfigChanges } from "./scheduler.js";

export interface ConfigState {
  readonly config: Config;
  readonly desiredState: "scheduled" | "unscheduled";
}

/** What should be scheduled, by digest. The Controller writes it, and each scheduler's lane reads it. */
export class ConfigStateStore {
  readonly #states = new Map<string, ConfigState>();

  /** Applies `unschedule` and then `schedule`. Returns the digests that they name, in that order. */
  updateDesiredState(changes: ConfigChanges): string[] {
    checkOptionNames("A change", changes, ["schedule", "unschedule"]);
    const [schedule, unschedule] = [listed("schedule", changes.schedule), listed("unschedule", changes.unschedule)];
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

  /** Forgets an unscheduled config, or with no digest all of them. One that has been scheduled again stays. */
  cleanup(digest?: string): void {
    if (digest === undefined) for (const { config } of this.list()) this.cleanup(config.digest);
    else if (this.getConfigState(digest)?.desiredState === "unscheduled") this.#states.delete(digest);
  }
}

function listed(field: string, given: readonly Config[] | undefined): readonly Config[] {
  const configs = given ?? [];
  if (Array.isArray(configs) && configs.every((config) => typeof config?.digest === "string")) return configs;
  throw new TypeError(`"${field}" must be an array of configs, each made by createConfig.`);
}
