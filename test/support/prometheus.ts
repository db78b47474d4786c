import { join } from "node:path";
import { onTestFinished } from "vitest";
import { tempFolder } from "./folders.js";
import { findPeer, freePort, startPeer } from "./peers.js";

export const prometheusProgram = findPeer("prometheus");

/** Runs a real Prometheus with these jobs until the test ends. `ask` gives the data of one of its API's routes. */
export async function startPrometheus(jobs: object[]) {
  const config = { global: { scrape_interval: "1s", scrape_timeout: "1s" }, scrape_configs: jobs };
  const folder = tempFolder({ "prometheus.yml": JSON.stringify(config) });
  const port = await freePort();
  const args = [
    `--config.file=${join(folder, "prometheus.yml")}`,
    `--storage.tsdb.path=${join(folder, "data")}`,
    `--web.listen-address=127.0.0.1:${port}`,
    "--web.enable-remote-write-receiver",
    "--scrape.discovery-reload-interval=100ms",
  ];
  const peer = await startPeer(prometheusProgram!, args, port);
  onTestFinished(() => peer.stop());
  const url = `http://127.0.0.1:${port}`;
  const ask = async (route: string) => {
    const response = await fetch(`${url}/api/v1/${route}`);
    return response.ok ? JSON.parse(await response.text()).data : undefined;
  };
  return { ask, url };
}

/** A rule in Prometheus Operator's spelling, in that of Prometheus's own file. */
export function nativeRule({ sourceLabels, targetLabel, ...rest }: Record<string, unknown>) {
  return { ...rest, source_labels: sourceLabels, target_label: targetLabel };
}

/** As in `up{job="a"}`, with the labels in order. */
export function seriesText({ __name__, ...labels }: Record<string, string>): string {
  const pairs = Object.entries(labels).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  return `${__name__}{${pairs.sort().join(",")}}`;
}
