import { DurationHistogram, type MetricFamily } from "../runtime/telemetry.js";

const boundsS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** Counts requests under Datadog's metric names. */
export class RequestStats {
  readonly #series = new Map<string, { labels: Record<string, string>; times: DurationHistogram }>();

  record(handler: string, status: number, forwarded: boolean, elapsedMs: number): void {
    const key = `${handler} ${status} ${forwarded}`;
    const series = this.#series.get(key) ?? {
      labels: { handler, status: String(status), forwarded: String(forwarded) },
      times: new DurationHistogram(boundsS),
    };
    this.#series.set(key, series);
    series.times.add(elapsedMs);
  }

  metrics(): MetricFamily[] {
    const series = [...this.#series.values()];
    const counts = series.map(({ labels, times }) => ({ labels, value: times.count }));
    const elapsed = series.flatMap(({ labels, times }) => times.samples(labels));
    return [
      { name: "api_requests", help: "Requests answered.", type: "counter", samples: counts },
      { name: "api_elapsed", help: "Seconds until a reply began.", type: "histogram", samples: elapsed },
    ];
  }
}
