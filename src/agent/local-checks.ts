import type { AutoConfig } from "../autodiscovery/auto-config.js";
import { isPodUnready } from "../autodiscovery/workloads.js";
import { LocalReporter, type LocalSink } from "../clusterchecks/local-reporter.js";
import type { CheckCatalog } from "../collector/catalog.js";
import { systemClock } from "../runtime/clock.js";
import type { AgentContext } from "./context.js";

/** Gives states to the checks that this process runs where it found them. */
export function createLocalReporter(
  { settings }: AgentContext,
  autoConfig: AutoConfig,
  catalog: CheckCatalog,
  sink: LocalSink,
): LocalReporter {
  return new LocalReporter({
    sink,
    hasCheck: (name) => catalog.find(name) !== undefined,
    isUnready: (check) => isPodUnready(autoConfig, check),
    secretKeys: settings["scrubber.additional_keys"],
    clock: systemClock,
  });
}
