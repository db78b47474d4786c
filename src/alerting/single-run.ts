import type { RunReport } from "../collector/report.js";
import { type Verdict, verdictOf, worstOf } from "../collector/result.js";
import type { Check } from "../integration/check.js";
import { rulesOf } from "./rules.js";
import { ThresholdWindows } from "./windows.js";

/** The state of one run without a history, as for `muster check`. Each threshold judges only this run's values. */
export function judgeSingleRun(check: Check, report: RunReport): Verdict {
  const own = verdictOf(report);
  const { status, breaches, missing } = new ThresholdWindows().judge(rulesOf(check).thresholds, report.metrics, 0);
  const verdict = worstOf([own, { status, message: breaches.join("; ") }]) ?? own;
  if (verdict.status !== 0 || missing === undefined) return verdict;
  const fix = "Mend its name or tags. A rate or a count needs two runs, as with `muster check --check-rate`.";
  return { status: 3, message: `The run did not submit ${missing.metric}, which has a threshold. ${fix}` };
}
