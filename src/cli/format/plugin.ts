import { failedReport } from "../../collector/failure.js";
import { statusNames } from "../../collector/report.js";
import { worstOf } from "../../collector/result.js";
import { instanceName } from "../../integration/check.js";
import type { PluginResult } from "../../nagios/plugin.js";
import { asPluginResult } from "../../outputs/plugin-result.js";
import type { JudgedRun } from "./run-report.js";

export function pluginFailure(name: string, error: string): PluginResult {
  return asPluginResult(name, failedReport({ error }, 0));
}

/** The worst instance gives the state. Several are listed in the long text, and named in their perfdata. */
export function formatPlugin(name: string, runs: readonly JudgedRun[]): PluginResult {
  const worst = worstOf(runs);
  if (worst === undefined) return pluginFailure(name, "Nothing was run.");
  const several = runs.length > 1;
  const bad = runs.filter(({ status }) => status !== 0).length;
  const summary =
    bad === 0 ? `all ${runs.length} instances` : `${bad} of ${runs.length} instances; ${summaryOf(worst)}`;
  const lines = [summary, ...runs.map((run) => `${statusNames[run.status]} ${summaryOf(run)}`)];
  const message = several ? lines.join("\n") : worst.message;
  const metrics = runs.flatMap((run) =>
    run.report.metrics.map((point) => (several ? { ...point, name: `${labelOf(run)}::${point.name}` } : point)),
  );
  const warnings = runs.flatMap(({ report }) => report.warnings);
  return asPluginResult(name, { ...worst.report, metrics, warnings }, { status: worst.status, message });
}

function labelOf({ check }: JudgedRun): string {
  return instanceName(check.instance) || check.digest;
}

function summaryOf(run: JudgedRun): string {
  return run.message === "" ? labelOf(run) : `${labelOf(run)}: ${run.message.split("\n")[0]}`;
}
