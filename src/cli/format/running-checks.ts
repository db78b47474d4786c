import { statusNames } from "../../collector/report.js";
import type { CheckStats } from "../../collector/stats.js";
import { oneLine } from "../terminal.js";

/**
 * Datadog's "Running Checks" block. Its `[OK]` says only that the run ended, so `Last Result` gives the target's state.
 */
export function formatRunningChecks(checks: readonly CheckStats[]): string {
  const lines = ["  Running Checks", "  =============="];
  // A check that is stuck in its first run is the one that the reader is looking for.
  const shown = checks.filter(({ runs, overdue }) => runs > 0 || overdue);
  if (shown.length === 0) lines.push("    No checks have run yet");
  let heading: string | undefined;
  for (const check of shown) {
    lines.push("");
    if (check.name !== heading) lines.push(`    ${check.name}`, `    ${"-".repeat(check.name.length)}`);
    heading = check.name;
    for (const line of instanceLines(check)) lines.push(`      ${line.replaceAll("\n", "\n        ")}`);
  }
  const waiting = checks.filter(({ runs, overdue }) => runs === 0 && !overdue).map(({ id }) => id);
  const more = waiting.length > 10 ? ` and ${number(waiting.length - 10)} more` : "";
  if (waiting.length > 0) lines.push("", `    No finished run yet: ${waiting.slice(0, 10).join(", ")}${more}`);
  return lines.join("\n");
}

function instanceLines(check: CheckStats): string[] {
  const { error, stack, warnings, status, message, overdue } = check;
  const marker = error !== null ? "ERROR" : warnings.length > 0 || overdue ? "WARNING" : "OK";
  const tally = ({ last, total }: CheckStats["events"]): string => `Last Run: ${number(last)}, Total: ${number(total)}`;
  const lines = [
    `Instance ID: ${oneLine(check.id)} [${marker}]`,
    `Configuration Source: ${check.source}`,
    `Total Runs: ${number(check.runs)}`,
    `Metric Samples: ${tally(check.metricSamples)}`,
    `Events: ${tally(check.events)}`,
    `Service Checks: ${tally(check.serviceChecks)}`,
    `Average Execution Time : ${duration(check.averageMs)}`,
    `Last Execution Date : ${date(check.lastRunAtMs)}`,
    `Last Successful Execution Date : ${date(check.lastSuccessAtMs)}`,
  ];
  const said = message === "" || message === error ? "" : ` - ${message}`;
  if (status !== null) lines.push(`Last Result: ${statusNames[status]}${said}`);
  if (overdue) lines.push(`Overdue: no run has finished for two intervals of ${duration(check.intervalMs)}`);
  const metadata = Object.entries(check.metadata).map(([name, value]) => `\n${name}: ${value}`);
  if (metadata.length > 0) lines.push(`metadata:${metadata.join("")}`);
  if (error !== null) lines.push(`Error: ${error}${stack === null ? "" : `\n${stack}`}`);
  return [...lines, ...warnings.map((warning) => `Warning: ${warning}`)];
}

const number = (amount: number): string => amount.toLocaleString("en-US");

/** Whole milliseconds, as Go prints a duration: `0s`, `42ms`, `1.5s`, `2m3s`. */
function duration(exactMs: number): string {
  const ms = Math.floor(exactMs);
  if (ms > 0 && ms < 1000) return `${ms}ms`;
  const hours = ms >= 3_600_000 ? `${Math.floor(ms / 3_600_000)}h` : "";
  const minutes = ms >= 60_000 ? `${Math.floor(ms / 60_000) % 60}m` : "";
  return `${hours}${minutes}${(ms % 60_000) / 1000}s`;
}

function date(unixMs: number | null): string {
  if (unixMs === null) return "Never";
  const seconds = new Date(Math.floor(unixMs / 1000) * 1000);
  return `${seconds.toISOString().slice(0, 19).replace("T", " ")} UTC (${seconds.getTime()})`;
}
