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

interface Sample {
  readonly atMs: number;
  readonly series: string;
  readonly value: number;
  readonly divisor: number;
}

/** The recent values behind one threshold. */
class Window {
  threshold: Threshold;
  #samples: Sample[] = [];
  #firstMs: number | undefined;
  missing: ThresholdVerdict["missing"];

  constructor(threshold: Threshold) {
    this.threshold = threshold;
  }

  isPartial(nowMs: number): boolean {
    return nowMs - (this.#firstMs ?? nowMs) < this.threshold.windowMs;
  }

  add(points: Points, atMs: number): void {
    const { metric, aggregate, windowMs } = this.threshold;
    const values = this.#select(points, metric);
    const divisors = aggregate.kind === "ratio" ? this.#select(points, aggregate.divisor) : values;
    const absent = aggregate.kind === "ratio" ? aggregate.divisor : metric;
    this.missing = divisors.length > 0 ? undefined : { metric: absent, runs: (this.missing?.runs ?? 0) + 1 };
    this.#firstMs ??= atMs;
    // A count of errors often does not exist until the first error, so only the divisor has to be there.
    const fresh =
      aggregate.kind === "ratio"
        ? [{ atMs, series: "", value: sum(values, "value"), divisor: sum(divisors, "value") }]
        : values.map(({ tags, value }) => ({ atMs, series: seriesOf(tags), value, divisor: 1 }));
    const kept = windowMs === 0 ? [] : this.#samples.filter((sample) => sample.atMs > atMs - windowMs);
    this.#samples = [...kept, ...fresh].slice(-maxSamples);
  }

  /** The aggregate of each series, by its tags. */
  *values(): Iterable<[series: string, value: number]> {
    const { aggregate } = this.threshold;
    for (const [series, samples] of groupBy(this.#samples, (sample) => sample.series)) {
      const divisor = sum(samples, "divisor");
      if (aggregate.kind === "percentile") yield [series, percentile(samples, aggregate.rank)];
      else if (aggregate.kind === "last") yield [series, (samples.at(-1) as Sample).value];
      else if (divisor !== 0) yield [series, sum(samples, "value") / divisor];
    }
  }

  #select(points: Points, name: string): Points {
    const wanted = this.threshold.tags;
    return points.filter(
      (point) => point.name === name && Number.isFinite(point.value) && wanted.every((tag) => point.tags.includes(tag)),
    );
  }
}

/** Judges the runs of one check by its thresholds. */
export class ThresholdWindows {
  #windows: readonly Window[] = [];

  /** A threshold that an edit left alone, or whose ranges alone it changed, keeps its samples. */
  #updateThresholds(thresholds: readonly Threshold[]): void {
    const spare = new Map(this.#windows.map((window) => [samplingOf(window.threshold), window]));
    this.#windows = thresholds.map((threshold) => {
      const window = spare.get(samplingOf(threshold)) ?? new Window(threshold);
      spare.delete(samplingOf(threshold));
      window.threshold = threshold;
      return window;
    });
  }

  judge(thresholds: readonly Threshold[], points: Points, nowMs: number): ThresholdVerdict {
    if (thresholds.length !== this.#windows.length || thresholds[0] !== this.#windows[0]?.threshold) {
      this.#updateThresholds(thresholds);
    }
    const breaches: { status: Status; phrase: string }[] = [];
    for (const window of this.#windows) {
      window.add(points, nowMs);
      for (const [series, value] of window.values()) {
        const limit = window.threshold.limits.find(({ range }) => alertsOn(range, value));
        if (limit === undefined) continue;
        const range = `${limit.status === 2 ? "critical" : "warning"}: ${limit.written}`;
        const phrase = `${labelOf(window.threshold, series)} is ${Number(value.toPrecision(10))} (${range})`;
        breaches.push({ status: limit.status, phrase });
      }
    }
    breaches.sort((a, b) => b.status - a.status);
    const missing = this.#windows.flatMap((window) => window.missing ?? []).sort((a, b) => b.runs - a.runs);
    return {
      status: breaches[0]?.status ?? 0,
      breaches: breaches.map(({ phrase }) => phrase),
      missing: missing[0],
      partial: this.#windows.some((window) => window.isPartial(nowMs)),
    };
  }
}

/** Names a series by its tags. Every sample holds this name, so a long one is cut and ends in a hash. */
function seriesOf(tags: readonly string[]): string {
  const series = tags.join(",");
  return series.length <= shownLength ? series : shorten(series, shownLength) + hashText(series);
}

function samplingOf({ metric, tags, aggregate, windowMs }: Threshold): string {
  return JSON.stringify([metric, tags, aggregate, windowMs]);
}

function labelOf({ metric, aggregate, windowMs }: Threshold, series: string): string {
  const name = series === "" ? metric : `${metric}{${series.slice(0, shownLength)}}`;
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
