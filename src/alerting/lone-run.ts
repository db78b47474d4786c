import type { RunReport } from "../collector/report.js";
import { type Verdict, verdictOf, worstOf } from "../collector/result.js";
import type { Check } from "../integration/check.js";
import { rulesOf } from "./rules.js";
import { Windows } from "./windows.js";

/** The state of a run that has no history. It fills no window, so each threshold judges its values alone. */
export function judgeAlone(check: Check, report: RunReport): Verdict {
  const own = verdictOf(report);
  const { status, breaches, missing } = new Windows().judge(rulesOf(check).thresholds, report.metrics, 0);
  const verdict = worstOf([own, { status, message: breaches.join("; ") }]) ?? own;
  if (verdict.status !== 0 || missing === undefined) return verdict;
  const fix = "Mend its name or tags. A rate or a count needs two runs, as with `muster check --check-rate`.";
  return { status: 3, message: `The run did not submit ${missing.metric}, which has a threshold. ${fix}` };
}
