// Judges a check's metrics by its `metric_thresholds`, over each threshold's window of recent runs.

import type { RunResult, Status } from "../collector/report.js";
import { shorten } from "../collector/result.js";
import { hashText } from "../integration/hash.js";
import { alertsOn } from "../nagios/range.js";
import { formatDuration } from "../runtime/duration.js";
import { groupBy } from "../runtime/group-by.js";
import type { Threshold } from "./thresholds.js";

type Points = NonNullable<RunResult["metrics"]>;

/** What a check's thresholds make of one run. */
interface ThresholdVerdict {
  /** The worst breach, or OK. */
  readonly status: Status;
  /** A phrase for each breach. */
  readonly breaches: readonly string[];
  /** A metric that the run did not submit, and for how many runs in a row. */
  readonly missing: { readonly metric: string; readonly runs: number } | undefined;
  /** Some window reaches back before the first run seen. */
  readonly partial: boolean;
}

/** The most samples in one threshold's window. Beyond that it loses the oldest. */
const maxSamples = 20_000;
const shownLength = 200;
const shortLength = 60;

interface Sample {
  readonly atMs: number;
  readonly series: string;
  readonly value: number;
  readonly divisor: number;
}

/** The recent values behind one threshold. */
interface Window {
  readonly samples: readonly Sample[];
  readonly firstMs: number;
  readonly missing: ThresholdVerdict["missing"];
}

/** Judges the runs of one check by its thresholds. */
export class ThresholdWindows {
  /** By what they sample, so a threshold that an edit left alone, or whose ranges alone it changed, keeps its window. */
  #windows = new Map<string, Window>();

  judge(thresholds: readonly Threshold[], points: Points, nowMs: number): ThresholdVerdict {
    const earlier = this.#windows;
    this.#windows = new Map();
    const breaches: { status: Status; phrase: string }[] = [];
    let partial = false;
    for (const threshold of thresholds) {
      const key = JSON.stringify([threshold.metric, threshold.tags, threshold.aggregate, threshold.windowMs]);
      const window = withRun(earlier.get(key), threshold, points, nowMs);
      this.#windows.set(key, window);
      partial ||= nowMs - window.firstMs < threshold.windowMs;
      const values = new Map(aggregates(window, threshold));
      let shared: Set<string> | undefined;
      for (const [series, value] of values) {
        const limit = threshold.limits.find(({ range }) => alertsOn(range, value));
        if (limit === undefined) continue;
        const range = `${limit.status === 2 ? "critical" : "warning"}: ${limit.written}`;
        shared ??= sharedTags([...values.keys()]);
        const phrase = `${labelOf(threshold, shownTags(series, shared))} is ${Number(value.toPrecision(10))} (${range})`;
        breaches.push({ status: limit.status, phrase });
      }
    }
    breaches.sort((a, b) => b.status - a.status);
    const [missing] = [...this.#windows.values()].flatMap((each) => each.missing ?? []).sort((a, b) => b.runs - a.runs);
    return { status: breaches[0]?.status ?? 0, breaches: breaches.map(({ phrase }) => phrase), missing, partial };
  }
}

/** The window after one more run. */
function withRun(before: Window | undefined, threshold: Threshold, points: Points, atMs: number): Window {
  const { metric, tags, aggregate, windowMs } = threshold;
  const usable = points.filter(
    (point) => Number.isFinite(point.value) && tags.every((tag) => point.tags.includes(tag)),
  );
  const values = usable.filter(({ name }) => name === metric);
  // A count of errors often does not exist until the first error, so of a ratio only the divisor has to be there.
  const needed = aggregate.kind === "ratio" ? aggregate.divisor : metric;
  const found = usable.filter(({ name }) => name === needed);
  const missing = found.length > 0 ? undefined : { metric: needed, runs: (before?.missing?.runs ?? 0) + 1 };
  const fresh =
    aggregate.kind === "ratio"
      ? [{ atMs, series: "", value: sum(values, "value"), divisor: sum(found, "value") }]
      : values.map((point) => ({ atMs, series: seriesOf(point.tags), value: point.value, divisor: 1 }));
  const kept = before?.samples.filter((sample) => windowMs > 0 && sample.atMs > atMs - windowMs) ?? [];
  return { samples: [...kept, ...fresh].slice(-maxSamples), firstMs: before?.firstMs ?? atMs, missing };
}

/** The aggregate of each series, by its tags. */
function* aggregates(window: Window, { aggregate }: Threshold): Iterable<[series: string, value: number]> {
  for (const [series, samples] of groupBy(window.samples, (sample) => sample.series)) {
    const divisor = sum(samples, "divisor");
    if (aggregate.kind === "percentile") yield [series, percentile(samples, aggregate.rank)];
    else if (aggregate.kind === "last") yield [series, (samples.at(-1) as Sample).value];
    else if (divisor !== 0) yield [series, sum(samples, "value") / divisor];
  }
}

/** Names a series by its tags. Every sample holds this name, so a long one is cut and ends in a hash. */
function seriesOf(tags: readonly string[]): string {
  const series = tags.join(",");
  return series.length <= shownLength ? series : shorten(series, shownLength) + hashText(series);
}

function sharedTags([first = "", ...others]: readonly string[]): Set<string> {
  const tagsOfOthers = others.map((series) => series.split(","));
  return new Set(first.split(",").filter((tag) => tagsOfOthers.every((tags) => tags.includes(tag))));
}

/** A long list would crowd out the value, so of that only the tags are shown that tell the series from the others. */
function shownTags(series: string, shared: ReadonlySet<string>): string {
  if (series.length <= shortLength) return series;
  const own = series.split(",").filter((tag) => !shared.has(tag));
  return own.join(",").slice(0, shownLength);
}

function labelOf({ metric, aggregate, windowMs }: Threshold, tags: string): string {
  const name = tags === "" ? metric : `${metric}{${tags}}`;
  const over = windowMs === 0 ? "" : ` over ${formatDuration(windowMs)}`;
  if (aggregate.kind === "ratio") return `${name} / ${aggregate.divisor}${over}`;
  if (aggregate.kind === "percentile") return `p${aggregate.rank} of ${name}${over}`;
  return aggregate.kind === "avg" ? `avg of ${name}${over}` : name;
}

function sum<Key extends string>(items: readonly Record<Key, number>[], key: Key): number {
  return items.reduce((total, item) => total + item[key], 0);
}

/** By nearest rank, so it is always a value that was measured. */
function percentile(samples: readonly Sample[], rank: number): number {
  const sorted = Float64Array.from(samples, ({ value }) => value).sort();
  return sorted[Math.max(Math.ceil((rank * sorted.length) / 100) - 1, 0)] as number;
}
