// What the leader can tell of a check at the moment when its runner died.

import { cadenceOf, nextSlot } from "../../collector/slots.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { RunRules } from "../options.js";

/** A run may kill its runner this long after its end, as when what it submitted fills the memory. */
export const aftermathMs = 3000;
/** A runner's clock may be this far ahead, so that it starts a run before the leader thinks it due. */
const skewMs = 2000;

/** Whether a run was due by then, and has not been reported. */
export function mayHaveBeenRunning(check: ClusterCheck, rules: RunRules, wallMs: number): boolean {
  const { lastSlotMs } = check.runs;
  const isDue = lastSlotMs === undefined || nextSlot(cadenceOf(check.spec), lastSlotMs) <= wallMs + skewMs;
  return check.started && isDue && isInPeriod(check, rules, wallMs);
}

/** Whether it had reported a run that ended just before. */
export function hadJustRun({ started, runs: { result } }: ClusterCheck, wallMs: number): boolean {
  return started && result !== undefined && result.startedAtMs + result.durationMs >= wallMs - aftermathMs;
}

/** Outside its `check_period` a check is always due, and never runs. */
export function isInPeriod({ spec }: ClusterCheck, rules: RunRules, wallMs: number): boolean {
  return rules.period(spec)?.(wallMs) !== false;
}
