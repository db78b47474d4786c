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
