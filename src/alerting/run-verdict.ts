// Judges one run by itself, as a second opinion must: another runner's try has no earlier runs behind it.

import type { RunRules } from "../clusterchecks/options.js";
import type { RunResult } from "../collector/report.js";
import { resultOf, severity } from "../collector/result.js";
import type { Check } from "../integration/check.js";
import { asHostReading, isHostCheck } from "./hosts.js";
import { breachOf, type Reading } from "./results.js";
import { rulesOf, runPolicy } from "./rules.js";
import { ThresholdWindows } from "./windows.js";

/** The run's own status, or a worse breach of a threshold that has no window. A missing metric breaches nothing. */
export function readingOfRun(check: Check, { status, message, metrics }: RunResult): Reading {
  let reading: Reading = { status, output: message };
  if (metrics !== undefined) {
    const thresholds = rulesOf(check).thresholds.filter(({ windowMs }) => windowMs === 0);
    const verdict = new ThresholdWindows().judge(thresholds, metrics, 0);
    if (severity[verdict.status] > severity[status]) reading = breachOf(verdict);
  }
  return isHostCheck(check) ? asHostReading(reading, check) : reading;
}

/** What the dispatcher needs to know of checks' alerting options. */
export function runRules(timeoutMs: RunRules["timeoutMs"]): RunRules {
  return {
    ...runPolicy,
    timeoutMs,
    verdictOf(check, report) {
      const { status, output } = readingOfRun(check, resultOf(report, 0, runPolicy.watchedMetrics(check)));
      return { status, message: output };
    },
  };
}
