// Distributions for the formats that want one histogram with all its bounds: Prometheus and OTLP.
import type { Bucket, MetricPoint } from "../collector/report.js";

/** Datadog makes each bucket a series of its own by these tags. `le` is what `upper_bound` is often renamed to. */
const boundTag = /^(lower_bound|upper_bound|le)(:|$)/;
/** More than real histograms have. It bounds the memory of one whose bounds keep changing. */
const maxBounds = 500;

/** Joins the distributions that differ only in the tags that name a bucket's bounds. Other points pass unchanged. */
export function joinBuckets(metrics: readonly MetricPoint[]): MetricPoint[] {
  const others: MetricPoint[] = [];
  const joined = new Map<string, MetricPoint & { value: number; buckets: Bucket[] }>();
  for (const point of metrics) {
    if (point.type !== "distribution") {
      others.push(point);
      continue;
    }
    const tags = point.tags.filter((tag) => !boundTag.test(tag));
    const key = JSON.stringify([point.name, point.hostname, tags]);
    const whole = joined.get(key) ?? { ...point, tags, value: 0, buckets: [] as Bucket[] };
    whole.value += point.value;
    for (const bucket of point.buckets ?? []) whole.buckets.push(bucket);
    joined.set(key, whole);
  }
  return [...others, ...joined.values()];
}

/** Counts of values between bounds. It learns its bounds from the buckets that it is given, the empty ones too. */
export class Histogram {
  /** They rise, and the last is infinite. */
  readonly bounds: number[];
  /** For each bound, how many values lay at or below it, and above the one before. */
  readonly counts: number[];

  constructor(copied?: Histogram) {
    this.bounds = copied?.bounds.slice() ?? [Infinity];
    this.counts = copied?.counts.slice() ?? [0];
  }

  add(buckets: readonly Bucket[]): this {
    for (const { lower, upper, count } of buckets) {
      // Without its lower bound, a bucket would seem to reach down to the next one that is known.
      if (lower !== null) this.#place(lower);
      const index = this.#place(upper ?? Infinity);
      this.counts[index] = (this.counts[index] ?? 0) + count;
    }
    return this;
  }

  /** Gives the index of a bound, which it adds if there is room. If there is none, the next higher bound stands in. */
  #place(bound: number): number {
    const index = this.bounds.findIndex((known) => known >= bound);
    if (this.bounds[index] !== bound && this.bounds.length <= maxBounds) {
      this.bounds.splice(index, 0, bound);
      this.counts.splice(index, 0, 0);
    }
    return index;
  }
}
