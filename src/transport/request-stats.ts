import type { MetricFamily, MetricSample } from "../runtime/telemetry.js";

const boundsS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

interface Tally {
  readonly labels: Readonly<Record<string, string>>;
  /** One for each bound, and one for slower requests. */
  readonly buckets: number[];
  count: number;
  totalS: number;
}

/** Counts requests under Datadog's metric names. */
export class RequestStats {
  readonly #byHandler = new Map<string, Map<number, Tally>>();

  record(handler: string, status: number, forwarded: boolean, elapsedMs: number): void {
    let tallies = this.#byHandler.get(handler);
    if (tallies === undefined) {
      tallies = new Map();
      this.#byHandler.set(handler, tallies);
    }
    const key = forwarded ? -status : status;
    let tally = tallies.get(key);
    if (tally === undefined) {
      const labels = { handler, status: String(status), forwarded: String(forwarded) };
      tally = { labels, buckets: new Array(boundsS.length + 1).fill(0), count: 0, totalS: 0 };
      tallies.set(key, tally);
    }
    const elapsedS = elapsedMs / 1000;
    let bucket = 0;
    while (elapsedS > (boundsS[bucket] ?? Infinity)) bucket++;
    tally.buckets[bucket] = (tally.buckets[bucket] ?? 0) + 1;
    tally.count++;
    tally.totalS += elapsedS;
  }

  metrics(): MetricFamily[] {
    const tallies = [...this.#byHandler.values()].flatMap((byStatus) => [...byStatus.values()]);
    const counts = tallies.map(({ labels, count }) => ({ labels, value: count }));
    return [
      { name: "api_requests", help: "Requests answered.", type: "counter", samples: counts },
      {
        name: "api_elapsed",
        help: "Seconds until a reply began.",
        type: "histogram",
        samples: tallies.flatMap(histogramOf),
      },
    ];
  }
}

function histogramOf({ labels, buckets, count, totalS }: Tally): MetricSample[] {
  let below = 0;
  const cumulative = buckets.map((inBucket, index) => {
    below += inBucket;
    return { suffix: "_bucket", labels: { ...labels, le: String(boundsS[index] ?? "+Inf") }, value: below };
  });
  return [...cumulative, { suffix: "_sum", labels, value: totalS }, { suffix: "_count", labels, value: count }];
}
