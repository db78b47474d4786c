// One sampler for each kind of metric that a check can submit. Each aggregates as the Datadog Agent's does.
import type { Bucket, MetricPoint } from "./report.js";

export type SampleKind =
  "gauge" | "count" | "rate" | "monotonicCount" | "counter" | "histogram" | "historate" | "set" | "distribution";

export const histogramAggregates = ["max", "min", "median", "avg", "sum", "count"] as const;

/** The series that a histogram yields. */
export interface HistogramShape {
  readonly aggregates: readonly ("max" | "min" | "median" | "avg" | "sum" | "count")[];
  /** Whole percents. */
  readonly percentiles: readonly number[];
}

export const defaultHistogram: HistogramShape = { aggregates: ["max", "median", "avg", "count"], percentiles: [95] };

/** A point without its series. Unless it has `takenAtMs`, on the clock of `add`, it bears the time of the run's end. */
interface Aggregate extends Pick<MetricPoint, "type" | "value" | "buckets"> {
  readonly suffix?: string;
  readonly takenAtMs?: number;
}

export interface BucketSample extends Bucket {
  /** `count` is a total that grows from run to run. */
  readonly monotonic: boolean;
}

/** Aggregates the samples of one series. `flush` is called after each run that added one. */
export interface Sampler {
  /** Whether it keeps a baseline from one run to the next. */
  readonly stateful?: true;
  /** Only a set is given strings, and only a distribution buckets. */
  add(value: number | string | BucketSample, nowMs: number, flushFirstValue: boolean): void;
  flush(histogram: HistogramShape): Aggregate[];
}

/** A gauge keeps the last sample of a run. A count or a counter adds the samples up. */
class LastOrSum implements Sampler {
  readonly #type: MetricPoint["type"];
  #value = 0;
  constructor(type: MetricPoint["type"]) {
    this.#type = type;
  }
  add(value: number): void {
    this.#value = this.#type === "gauge" ? value : this.#value + value;
  }
  flush(): Aggregate[] {
    const value = this.#value;
    this.#value = 0;
    return [{ type: this.#type, value }];
  }
}

/** The change per second between two samples: NaN for the first, and not finite for two at one instant. */
class Slope {
  #value = Number.NaN;
  atMs = Number.NaN;
  next(value: number, nowMs: number): number {
    const slope = (value - this.#value) / ((nowMs - this.atMs) / 1000);
    this.#value = value;
    this.atMs = nowMs;
    return slope;
  }
}

class Rate implements Sampler {
  readonly stateful = true;
  readonly #slope = new Slope();
  #latest = Number.NaN;
  add(value: number, nowMs: number): void {
    this.#latest = this.#slope.next(value, nowMs);
  }
  flush(): Aggregate[] {
    return this.#latest >= 0 ? [{ type: "gauge", value: this.#latest, takenAtMs: this.#slope.atMs }] : [];
  }
}

class MonotonicCount implements Sampler {
  readonly stateful = true;
  #baseline: number | undefined;
  #sum: number | undefined;
  add(value: number, _nowMs: number, flushFirstValue: boolean): void {
    const baseline = this.#baseline;
    this.#baseline = value;
    if (baseline !== undefined && value >= baseline) this.#sum = (this.#sum ?? 0) + value - baseline;
    else if (flushFirstValue) this.#sum = value;
    else if (baseline !== undefined) this.#sum ??= 0;
  }
  flush(): Aggregate[] {
    const value = this.#sum;
    this.#sum = undefined;
    return value === undefined ? [] : [{ type: "count", value }];
  }
}

class Histogram implements Sampler {
  readonly #samples: number[] = [];
  add(value: number): void {
    this.#samples.push(value);
  }
  flush(histogram: HistogramShape): Aggregate[] {
    return summarize(this.#samples.splice(0), histogram);
  }
}

class Historate implements Sampler {
  readonly stateful = true;
  #slope = new Slope();
  readonly #slopes: number[] = [];
  add(value: number, nowMs: number): void {
    const slope = this.#slope.next(value, nowMs);
    if (Number.isFinite(slope)) this.#slopes.push(slope);
  }
  flush(histogram: HistogramShape): Aggregate[] {
    if (this.#slopes.length === 0) return [];
    // As in Datadog, a flush drops the baseline too. So with one sample a run, only every second run gives points.
    this.#slope = new Slope();
    return summarize(this.#slopes.splice(0), histogram);
  }
}

class Distinct implements Sampler {
  readonly #seen = new Set<number | string>();
  add(value: number | string): void {
    this.#seen.add(value);
  }
  flush(): Aggregate[] {
    const value = this.#seen.size;
    this.#seen.clear();
    return [{ type: "gauge", value }];
  }
}

/**
 * Adds up what is new in each bucket. As in Datadog, a total that falls only sets a new baseline. A bucket with nothing
 * new is kept with a count of 0: Prometheus can add up histograms only if each shows all its bounds.
 */
export class Distribution implements Sampler {
  readonly stateful = true;
  /** Both are by the bucket's bounds. */
  readonly #totals = new Map<string, number>();
  readonly #added = new Map<string, Bucket>();

  add({ lower, upper, count, monotonic }: BucketSample, _nowMs: number, flushFirstValue: boolean): void {
    const key = `${lower} ${upper}`;
    const baseline = monotonic ? (this.#totals.get(key) ?? (flushFirstValue ? 0 : undefined)) : 0;
    if (monotonic && this.#totals.size >= maxBaselines && !this.#totals.has(key)) this.#totals.clear();
    if (monotonic) this.#totals.set(key, count);
    if (baseline === undefined) return;
    this.#added.set(key, { lower, upper, count: Math.max(count - baseline, 0) + (this.#added.get(key)?.count ?? 0) });
  }

  flush(): Aggregate[] {
    const buckets = [...this.#added.values()].sort((a, b) => (a.upper ?? Infinity) - (b.upper ?? Infinity));
    this.#added.clear();
    const value = buckets.reduce((sum, { count }) => sum + count, 0);
    return buckets.length === 0 ? [] : [{ type: "distribution", value, buckets }];
  }
}

/** Far more than the buckets of any real histogram. It bounds a check whose bounds keep changing. */
const maxBaselines = 10_000;

function summarize(samples: readonly number[], { aggregates, percentiles }: HistogramShape): Aggregate[] {
  const sorted = Float64Array.from(samples).sort();
  const count = sorted.length;
  const at = (index: number): number => sorted[Math.max(0, Math.floor(index))] as number;
  const sum = sorted.reduce((total, value) => total + value, 0);
  const values = { max: at(count - 1), min: at(0), median: at((count - 1) / 2), avg: sum / count, sum, count };
  const point = (name: string, value: number): Aggregate => ({
    suffix: `.${name}`,
    type: name === "count" ? "rate" : "gauge",
    value,
  });
  return [
    ...aggregates.map((name) => point(name, values[name])),
    ...percentiles.map((percent) => point(`${percent}percentile`, at((percent * count - 1) / 100))),
  ];
}

export const newSampler: Readonly<Record<SampleKind, () => Sampler>> = {
  gauge: () => new LastOrSum("gauge"),
  count: () => new LastOrSum("count"),
  counter: () => new LastOrSum("rate"),
  rate: () => new Rate(),
  monotonicCount: () => new MonotonicCount(),
  histogram: () => new Histogram(),
  historate: () => new Historate(),
  set: () => new Distinct(),
  distribution: () => new Distribution(),
};
