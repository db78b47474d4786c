import type { AutoConfig } from "../autodiscovery/auto-config.js";
import { byContainerName, pausedChecks } from "../autodiscovery/workloads.js";
import type { LocalChecks } from "../clusterchecks/local/local-checks.js";
import type { CheckCatalog } from "../collector/catalog.js";
import { LocalReporter, type LocalSink } from "../runner/local-reporter.js";
import { sleep, systemClock } from "../runtime/clock.js";
import type { AgentContext } from "./context.js";

const nodeReviewMs = 5000;

/** A node that has been deleted took its pods along, so nobody should hear that their checks have stopped. */
export async function forgetDeletedNodes(
  local: LocalChecks,
  isDeleted: (node: string) => Promise<boolean>,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    for (const { id, node } of local.goneFromNodes()) if (await isDeleted(node)) local.forget(id);
    await sleep(nodeReviewMs, signal);
  }
}

/** Gives states to the checks that this process runs where it found them. */
export function createLocalReporter(
  { settings }: AgentContext,
  autoConfig: AutoConfig,
  catalog: CheckCatalog,
  sink: LocalSink,
): LocalReporter {
  return new LocalReporter({
    sink,
    canRun: (check) => catalog.choose(check) !== undefined,
    identified: (check) => byContainerName(autoConfig, check),
    paused: () => pausedChecks(autoConfig),
    secretKeys: settings["scrubber.additional_keys"],
    clock: systemClock,
  });
}
