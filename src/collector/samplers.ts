import type { MetricPoint } from "./report.js";

export type SampleKind = "gauge" | "count" | "rate" | "monotonicCount" | "counter" | "histogram" | "historate" | "set";

export const histogramAggregates = ["max", "min", "median", "avg", "sum", "count"] as const;

/** The series that a histogram yields. */
export interface HistogramShape {
  readonly aggregates: readonly (typeof histogramAggregates)[number][];
  /** Whole percents. */
  readonly percentiles: readonly number[];
}

export const defaultHistogram: HistogramShape = { aggregates: ["max", "median", "avg", "count"], percentiles: [95] };

export interface PointSink {
  readonly histogram: HistogramShape;
  /** `takenAtMs` is on the clock of `add`. Without it the point bears the time of the commit. */
  emit(suffix: string, type: MetricPoint["type"], value: number, takenAtMs?: number): void;
}

/** Aggregates the samples of one series. `flush` is called after each run that added one. */
export interface Sampler {
  /** Whether it keeps a baseline from one run to the next. */
  readonly stateful?: true;
  /** Only a set is given strings. */
  add(value: number | string, nowMs: number, flushFirstValue: boolean): void;
  flush(sink: PointSink): void;
}

class Gauge implements Sampler {
  #value = 0;
  add(value: number): void {
    this.#value = value;
  }
  flush(sink: PointSink): void {
    sink.emit("", "gauge", this.#value);
  }
}

class Sum implements Sampler {
  readonly #type: "count" | "rate";
  #sum = 0;
  constructor(type: "count" | "rate") {
    this.#type = type;
  }
  add(value: number): void {
    this.#sum += value;
  }
  flush(sink: PointSink): void {
    sink.emit("", this.#type, this.#sum);
    this.#sum = 0;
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
  flush(sink: PointSink): void {
    if (this.#latest >= 0) sink.emit("", "gauge", this.#latest, this.#slope.atMs);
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
  flush(sink: PointSink): void {
    if (this.#sum !== undefined) sink.emit("", "count", this.#sum);
    this.#sum = undefined;
  }
}

class Histogram implements Sampler {
  #samples: number[] = [];
  add(value: number): void {
    this.#samples.push(value);
  }
  flush(sink: PointSink): void {
    flushHistogram(this.#samples, sink);
    this.#samples = [];
  }
}

class Historate implements Sampler {
  readonly stateful = true;
  #slope = new Slope();
  #slopes: number[] = [];
  add(value: number, nowMs: number): void {
    const slope = this.#slope.next(value, nowMs);
    if (Number.isFinite(slope)) this.#slopes.push(slope);
  }
  flush(sink: PointSink): void {
    if (this.#slopes.length === 0) return;
    flushHistogram(this.#slopes, sink);
    // As in Datadog, the baseline goes too: with one sample a run, every second run emits.
    this.#slopes = [];
    this.#slope = new Slope();
  }
}

class Distinct implements Sampler {
  readonly #seen = new Set<number | string>();
  add(value: number | string): void {
    this.#seen.add(value);
  }
  flush(sink: PointSink): void {
    sink.emit("", "gauge", this.#seen.size);
    this.#seen.clear();
  }
}

function flushHistogram(samples: readonly number[], sink: PointSink): void {
  const sorted = Float64Array.from(samples).sort();
  const count = sorted.length;
  const at = (index: number): number => sorted[Math.max(0, Math.floor(index))] as number;
  const sum = sorted.reduce((total, value) => total + value, 0);
  const values = { max: at(count - 1), min: at(0), median: at((count - 1) / 2), avg: sum / count, sum, count };
  for (const name of sink.histogram.aggregates)
    sink.emit(`.${name}`, name === "count" ? "rate" : "gauge", values[name]);
  for (const percent of sink.histogram.percentiles) {
    sink.emit(`.${percent}percentile`, "gauge", at((percent * count - 1) / 100));
  }
}

export const newSampler: Readonly<Record<SampleKind, () => Sampler>> = {
  gauge: () => new Gauge(),
  count: () => new Sum("count"),
  counter: () => new Sum("rate"),
  rate: () => new Rate(),
  monotonicCount: () => new MonotonicCount(),
  histogram: () => new Histogram(),
  historate: () => new Historate(),
  set: () => new Distinct(),
};
