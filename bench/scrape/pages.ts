/** The pages that the scrapers read, and the server that plays every target. */
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { gzipSync } from "node:zlib";

export interface Page {
  /** What a target serves at its scrape number `round`. */
  text(round: number): string;
  readonly samples: number;
  /** How many of them `openmetrics` submits, which skips the buckets with no bound. */
  readonly submitted: number;
  /** How many points OTLP makes of a `scrape`, in which a histogram is one. */
  readonly otlpPoints: number;
}

const bounds = ["0.005", "0.01", "0.025", "0.05", "0.1", "0.25", "0.5", "1", "2.5", "+Inf"];
/** The label sets in each family of a block of 1,000 series: 10 gauges, 10 counters and 2 histograms. */
const sets = { gauge: 36, counter: 40, histogram: 10 };

/** So many thousand series, whose values all change at each scrape. With `churns`, so do the labels of a tenth. */
export function madePage(blocks: number, churns = false): Page {
  const family = (name: string, type: keyof typeof sets, round: number): string[] => [
    `# HELP ${name} What the application has measured.`,
    `# TYPE ${name} ${type}`,
    ...Array.from({ length: sets[type] }, (_, set) => {
      const version = churns ? Math.floor((round + (set % 10)) / 10) : 0;
      const labels = `code="${200 + (set % 4)}",handler="/api/v1/items/${set}",method="GET",worker="w-${version}-${set % 10}"`;
      const total = (round + 1) * (set + 1) * 37;
      if (type === "counter") return `${name}{${labels}} ${total}`;
      if (type === "gauge") return `${name}{${labels}} ${set % 3 === 0 ? Math.abs(Math.sin(total)) : total % 1009}`;
      const buckets = bounds.map((le, step) => `${name}_bucket{${labels},le="${le}"} ${total * (step + 1)}`);
      return [...buckets, `${name}_sum{${labels}} ${total / 7}`, `${name}_count{${labels}} ${total * 10}`].join("\n");
    }),
  ];
  const block = (at: number, round: number): string[] =>
    Array.from({ length: 10 }, (_, index) => [
      ...family(`app_${at}_queue_${index}_bytes`, "gauge", round),
      ...family(`app_${at}_requests_${index}_total`, "counter", round),
      ...(index < 2 ? family(`app_${at}_wait_${index}_seconds`, "histogram", round) : []),
    ]).flat();
  return {
    text: (round) => `${Array.from({ length: blocks }, (_, at) => block(at, round).join("\n")).join("\n")}\n`,
    samples: 1000 * blocks,
    submitted: 980 * blocks,
    otlpPoints: 780 * blocks,
  };
}

/** A real program's page, as it was at one moment. Only `scrape` and remote write are measured on it. */
export function capturedPage(text: string): Page {
  const samples = text.match(/^[^#\n]/gm)?.length ?? 0;
  return { text: () => text, samples, submitted: Number.NaN, otlpPoints: Number.NaN };
}

export type Targets = Awaited<ReturnType<typeof serveTargets>>;

/** Serves `/<scraper>/<target>`, compressed as exporters do it, and counts each scraper's requests. */
export async function serveTargets(page: Page) {
  const bodies: Buffer[] = [];
  const rounds = new Map<string, number>();
  const scrapes = new Map<string, number>();
  const server = createServer(({ url = "" }, response) => {
    const [scraper, round] = [url.split("/")[1]!, rounds.get(url) ?? 0];
    rounds.set(url, round + 1);
    scrapes.set(scraper, (scrapes.get(scraper) ?? 0) + 1);
    bodies[round] ??= gzipSync(page.text(round), { level: 1 });
    response.writeHead(200, { "content-type": "text/plain; version=0.0.4", "content-encoding": "gzip" });
    response.end(bodies[round]);
  });
  server.keepAliveTimeout = 120_000;
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    scrapes: (scraper: string) => scrapes.get(scraper) ?? 0,
    close: () => server.close().closeAllConnections(),
  };
}
