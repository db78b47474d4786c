import { type MetricPoint, type RunReport, type Status, statusNames } from "./report.js";
import { shorten, type Verdict, worstOf } from "./result.js";

/** One instance's run, and the state that it comes to. */
export interface JudgedRun extends Verdict {
  /** Tells it from the check's other instances. */
  readonly label: string;
  readonly report: RunReport;
}

/** As much as NRPE carries. */
const mostBytes = 64 * 1024 - 1;

/** Runs as a Nagios plugin would print them: one line of text and perfdata, then long text. */
export function pluginOutput(name: string, runs: readonly JudgedRun[]): { status: Status; text: string } {
  const { status, message } = worstOf(runs) ?? { status: 3, message: "" };
  const several = runs.length > 1;
  const lineOf = (run: JudgedRun): string => `${statusNames[run.status]} ${run.label}: ${summaryOf(run)}`;
  const bad = runs.filter((run) => run.status !== 0);
  const [only] = runs;
  const summary = several ? summaryOfAll(runs, bad) : only ? summaryOf(only) : message;
  const [first = "", ...rest] = plain(summary).split("\n");
  const warnings = runs.flatMap(({ report }) => report.warnings.map((warning) => `Warning: ${warning}`));
  const longText = [...rest, ...(several ? runs.map(lineOf) : []), ...warnings].map(plain);

  let line = pluginLine(name, status, shorten(first));
  let room = mostBytes - Buffer.byteLength(line);
  const fits = (part: string): boolean => {
    room -= Buffer.byteLength(part) + 3;
    return room >= 0;
  };
  const perfdata = perfdataOf(runs, several).filter(fits);
  if (perfdata.length > 0) line += ` | ${perfdata.join(" ")}`;
  return { status, text: [line, ...longText.filter(fits)].join("\n") };
}

export function pluginLine(name: string, status: Status, text: string): string {
  return plain(`${name.toUpperCase()} ${statusNames[status]}: ${text}`);
}

function summaryOfAll(runs: readonly JudgedRun[], bad: readonly JudgedRun[]): string {
  const worst = worstOf(bad);
  if (worst === undefined) return `all ${runs.length} instances are OK`;
  return `${bad.length} of ${runs.length} instances not OK; ${worst.label}: ${summaryOf(worst).split("\n")[0]}`;
}

function summaryOf({ status, message, report }: JudgedRun): string {
  if (message.trim() !== "") return message.trim();
  const names = new Set(report.serviceChecks.filter((point) => point.status === status).map(({ name }) => name));
  return names.size > 0 ? `${[...names].join(", ")} ${statusNames[status]}` : `${report.metrics.length} metrics`;
}

/** A bar would start perfdata, and cannot be escaped. */
function plain(text: string): string {
  return text.replaceAll("|", "/").replace(/\r\n?/g, "\n");
}

/** A label is the metric's name, with the tags that tell it from others of that name. */
function perfdataOf(runs: readonly JudgedRun[], several: boolean): string[] {
  const taken = new Map<string, number>();
  return runs.flatMap(({ label: instance, report }) => {
    const common = commonTags(report.metrics);
    return report.metrics.map(({ name, tags, value }) => {
      const own = tags.filter((tag) => !common.get(name)?.has(tag));
      const wanted = `${several ? `${instance}::` : ""}${name}${own.length > 0 ? `{${own.join(",")}}` : ""}`;
      const legal = wanted.replace(/[='"|\p{Cc}]/gu, "_");
      const repeat = taken.get(legal) ?? 0;
      taken.set(legal, repeat + 1);
      const label = repeat === 0 ? legal : `${legal}#${repeat + 1}`;
      return `${/\s/.test(label) ? `'${label}'` : label}=${decimal(value)}`;
    });
  });
}

/** By metric name, the tags that all its points have. */
function commonTags(metrics: readonly MetricPoint[]): Map<string, Set<string>> {
  const common = new Map<string, Set<string>>();
  for (const { name, tags } of metrics) {
    const sofar = common.get(name);
    common.set(name, new Set(sofar ? tags.filter((tag) => sofar.has(tag)) : tags));
  }
  return common;
}

/** Perfdata has no exponents. */
function decimal(value: number): string {
  return Number.isInteger(value) ? BigInt(value).toString() : value.toFixed(9).replace(/\.?0+$/, "");
}
