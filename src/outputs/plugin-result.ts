import { type MetricPoint, type RunReport, statusNames } from "../collector/report.js";
import { verdictOf } from "../collector/result.js";
import type { PluginResult } from "../nagios/plugin.js";
import { groupBy } from "../runtime/group-by.js";

const decimal = new Intl.NumberFormat("en-US", { useGrouping: false, maximumSignificantDigits: 15 });

/** Prints a run as a Nagios plugin would: `NAME STATE: text | perfdata`, and then any long text. */
export function asPluginResult(name: string, report: RunReport, verdict = verdictOf(report)): PluginResult {
  const { status, message } = verdict;
  // A bar cannot be escaped: whatever followed one would be read as perfdata.
  const [short = "", ...long] = [message, ...report.warnings].join("\n").replaceAll("|", "¦").trimEnd().split(/\r?\n/);
  const perfdata = perfdataOf(report.metrics);
  const first = `${name.toUpperCase()} ${statusNames[status]}${short === "" ? "" : `: ${short}`}`;
  return { status, output: [perfdata === "" ? first : `${first} | ${perfdata}`, ...long].join("\n") };
}

/** Points that share a name are told apart by the tags in which they differ. */
function perfdataOf(metrics: readonly MetricPoint[]): string {
  const items = [...groupBy(metrics, ({ name }) => name)].flatMap(([name, points]) => {
    const shared = new Set(points[0]?.tags.filter((tag) => points.every(({ tags }) => tags.includes(tag))));
    return points.map(({ tags, value }) => {
      const label = [name, ...tags.filter((tag) => !shared.has(tag))].join(" ").replace(/[=|\p{Cc}]/gu, "_");
      return `${/[\s']/.test(label) ? `'${label.replaceAll("'", "''")}'` : label}=${decimal.format(value)}`;
    });
  });
  return items.join(" ");
}
