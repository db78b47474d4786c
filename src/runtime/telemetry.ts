/** One metric about Muster itself, or from an embedder, as `/metrics` shows it. */
export interface MetricFamily {
  /** The exposed name, in full. */
  readonly name: string;
  readonly help: string;
  readonly type: "gauge" | "counter" | "histogram";
  readonly samples: Iterable<MetricSample>;
}

export interface MetricSample {
  /** Appended to the family's name: `_bucket`, `_sum` or `_count` in a histogram. */
  readonly suffix?: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly value: number;
}

/** Called at each scrape, so that nothing is counted twice or kept for the sake of a metric. */
export type MetricSource = () => Iterable<MetricFamily>;

/** A family that has one sample. */
export function single(
  type: "gauge" | "counter",
  name: string,
  value: number,
  help: string,
  labels?: MetricSample["labels"],
): MetricFamily {
  return { name, help, type, samples: [{ labels, value }] };
}

/** Counts durations in buckets. */
export class DurationHistogram {
  count = 0;
  /** Each counts the durations up to its bound. */
  readonly #buckets: { readonly boundS: number; count: number }[];
  #totalS = 0;

  constructor(boundsS: readonly number[]) {
    this.#buckets = boundsS.map((boundS) => ({ boundS, count: 0 }));
  }

  add(ms: number): void {
    for (const bucket of this.#buckets) if (ms / 1000 <= bucket.boundS) bucket.count++;
    this.count++;
    this.#totalS += ms / 1000;
  }

  samples(labels?: MetricSample["labels"]): MetricSample[] {
    const bucket = (le: string, value: number): MetricSample => ({
      suffix: "_bucket",
      labels: { ...labels, le },
      value,
    });
    return [
      ...this.#buckets.map(({ boundS, count }) => bucket(String(boundS), count)),
      bucket("+Inf", this.count),
      { suffix: "_sum", labels, value: this.#totalS },
      { suffix: "_count", labels, value: this.count },
    ];
  }
}
