import type { MetricFamily, MetricSample } from "../runtime/telemetry.js";

const boundsS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, Infinity];

interface Series {
  readonly labels: Readonly<Record<string, string>>;
  /** Each counts the requests that took at most its bound. */
  readonly buckets: readonly { readonly boundS: number; count: number }[];
  count: number;
  totalS: number;
}

/** Counts requests under Datadog's metric names. */
export class RequestStats {
  readonly #series = new Map<string, Series>();

  record(handler: string, status: number, forwarded: boolean, elapsedMs: number): void {
    const key = `${handler} ${status} ${forwarded}`;
    const series = this.#series.get(key) ?? {
      labels: { handler, status: String(status), forwarded: String(forwarded) },
      buckets: boundsS.map((boundS) => ({ boundS, count: 0 })),
      count: 0,
      totalS: 0,
    };
    this.#series.set(key, series);
    const elapsedS = elapsedMs / 1000;
    for (const bucket of series.buckets) if (elapsedS <= bucket.boundS) bucket.count++;
    series.count++;
    series.totalS += elapsedS;
  }

  metrics(): MetricFamily[] {
    const series = [...this.#series.values()];
    const counts = series.map(({ labels, count }) => ({ labels, value: count }));
    const times = series.flatMap(histogramOf);
    return [
      { name: "api_requests", help: "Requests answered.", type: "counter", samples: counts },
      { name: "api_elapsed", help: "Seconds until a reply began.", type: "histogram", samples: times },
    ];
  }
}

function histogramOf({ labels, buckets, count, totalS }: Series): MetricSample[] {
  const ofBuckets = buckets.map((bucket) => {
    const le = bucket.boundS === Infinity ? "+Inf" : String(bucket.boundS);
    return { suffix: "_bucket", labels: { ...labels, le }, value: bucket.count };
  });
  return [...ofBuckets, { suffix: "_sum", labels, value: totalS }, { suffix: "_count", labels, value: count }];
}
