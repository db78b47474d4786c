/** Where the scrapers' samples end up. */
import { once } from "node:events";
import { mkdtempSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { unzipSync } from "node:zlib";
import { findPeer, freePort, startPeer } from "../../test/support/peers.js";

/** Debian's Prometheus, with Go's defaults. `flags` gets the folder for its data. */
export async function startPrometheus(parent: string, config: object, flags: (data: string) => string[]) {
  const program = findPeer("prometheus");
  if (!program) throw new Error("Install prometheus, which is the baseline and the receiver.");
  // These are meant for the API server.
  delete process.env.GOGC;
  delete process.env.GOMEMLIMIT;
  const [folder, port] = [mkdtempSync(join(parent, "prometheus-")), await freePort()];
  writeFileSync(join(folder, "prometheus.yml"), JSON.stringify(config));
  const common = [
    `--config.file=${join(folder, "prometheus.yml")}`,
    `--web.listen-address=127.0.0.1:${port}`,
    "--scrape.discovery-reload-interval=100ms",
  ];
  const peer = await startPeer(program, [...common, ...flags(join(folder, "data"))], port);
  return {
    url: `http://127.0.0.1:${port}`,
    pid: peer.child.pid!,
    stop: peer.stop,
    kill: () => void peer.child.kill("SIGKILL"),
  };
}

export type Receiver = Awaited<ReturnType<typeof startReceiver>>;

/** A Prometheus that takes remote write, and scrapes the runners at `ports`. */
export async function startReceiver(folder: string, intervalS: number, ports: readonly number[]) {
  const targets = ports.map((port) => `127.0.0.1:${port}`);
  const config = {
    global: { scrape_interval: `${intervalS}s`, scrape_timeout: `${intervalS}s` },
    scrape_configs: [{ job_name: "muster", honor_labels: true, static_configs: [{ targets }] }],
  };
  const prometheus = await startPrometheus(folder, config, (data) => [
    `--storage.tsdb.path=${data}`,
    "--web.enable-remote-write-receiver",
    // A series that misses a scrape then leaves the count.
    `--query.lookback-delta=${1500 * intervalS}ms`,
  ]);
  return {
    ...prometheus,
    writeUrl: `${prometheus.url}/api/v1/write`,
    /** The fewest series that a scraper had at any interval between two times. By default only its pages' count. */
    async fewestSeries(
      scraper: string,
      fromMs: number,
      toMs: number,
      names = '!~"up|scrape_.*|muster_.*"',
    ): Promise<number> {
      const query = `count({scraper="${scraper}",__name__${names}}) or vector(0)`;
      const range = { query, start: `${fromMs / 1000}`, end: `${toMs / 1000}`, step: `${intervalS}` };
      const reply = await fetch(`${prometheus.url}/api/v1/query_range?${new URLSearchParams(range)}`);
      if (!reply.ok) throw new Error(`The receiver cannot count the series: ${await reply.text()}`);
      const { values } = JSON.parse(await reply.text()).data.result[0];
      return Math.min(...values.map(([, count]: string[]) => Number(count)));
    },
  };
}

/** Stands in for Datadog and for an OTLP collector. It counts the points of `/<scraper>/...` by their tag `scraper`. */
export async function startPointCounter() {
  const points = new Map<string, number>();
  const server = createServer(async (request, response) => {
    const [scraper, sent] = [request.url!.split("/")[1]!, await buffer(request)];
    const body = request.headers["content-encoding"] ? unzipSync(sent) : sent;
    let count = points.get(scraper) ?? 0;
    for (let at = body.indexOf("scraper"); at >= 0; at = body.indexOf("scraper", at + 1)) count++;
    points.set(scraper, count);
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    points: (scraper: string) => points.get(scraper) ?? 0,
    close: () => server.close().closeAllConnections(),
  };
}
