import type { Config } from "../integration/config.js";
import type { Scheduler } from "./scheduler.js";

/** A scheduler that sees only some configs. `wanted` must always give the same answer for one digest. */
export function filtered(scheduler: Scheduler, wanted: (config: Config) => boolean): Scheduler {
  return {
    schedule: (configs) => scheduler.schedule(configs.filter(wanted)),
    unschedule: (configs) => scheduler.unschedule(configs.filter(wanted)),
    relabel: (configs) => scheduler.relabel?.(configs.filter(wanted)),
    stop: () => scheduler.stop(),
  };
}
