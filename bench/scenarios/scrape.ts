import { execFileSync } from "node:child_process";
import { findPeer, freePort, startPeer } from "../../test/support/peers.js";
import { measureLargePage } from "../scrape/large-page.js";
import { type CheckName, type Cost, measureScrapers, type Scraper, type Workload } from "../scrape/measure.js";
import { capturedPage, madePage, type Page } from "../scrape/pages.js";
import type { Figure, Scenario } from "../support/scenario.js";

/** For a quick look, `BENCH_SCALE=0.2` takes a fifth of the series, and `BENCH_CHECKS=scrape` only that check. */
const scaled = (count: number): number => Math.ceil(count * Number(process.env.BENCH_SCALE ?? 1));
const checks = (process.env.BENCH_CHECKS?.split(",") ?? ["scrape", "openmetrics"]) as CheckName[];
const writers = checks.map((check): Scraper => `${check}-remote_write`);

/** About 100,000 series every 5 s. */
function workloadOf(page: Page): Workload {
  return { page, targets: scaled(Math.round(100_000 / page.samples)), intervalS: 5, rounds: [4, 4] };
}

function cpuOf(costs: Map<Scraper, Cost>, scraper: Scraper, base: Scraper, atMostTimes: number): Figure {
  const [value, baseline] = [costs.get(scraper)!.usPerSample, [base, costs.get(base)!.usPerSample] as const];
  return { what: `${scraper}: CPU of a sample`, unit: "µs", value, baseline, atMostTimes };
}

function memoryOf(costs: Map<Scraper, Cost>, scraper: Scraper): Figure {
  const [value, baseline] = [costs.get(scraper)!.peakMb, ["prometheus", costs.get("prometheus")!.peakMb] as const];
  return { what: `${scraper}: peak memory`, unit: "MB", value, baseline, atMostTimes: 1 };
}

const steady: Scenario = {
  name: "scrape-steady",
  summary: "100 targets of 1,000 series to each output, beside Prometheus in agent mode",
  needsCluster: false,
  async run(report) {
    const others = (check: CheckName): Scraper[] => [`${check}-datadog`, `${check}-otlp`, `${check}-metrics`];
    const costs = await measureScrapers(workloadOf(madePage(1)), ["prometheus", ...writers, ...checks.flatMap(others)]);
    for (const check of checks) {
      report(cpuOf(costs, `${check}-remote_write`, "prometheus", 0.8));
      report(memoryOf(costs, `${check}-remote_write`));
      for (const other of others(check)) report(cpuOf(costs, other, `${check}-remote_write`, 1.5));
    }
  },
};

const churn: Scenario = {
  name: "scrape-churn",
  summary: "the same to remote write, when a tenth of the series change at each scrape",
  needsCluster: false,
  async run(report) {
    const costs = await measureScrapers(workloadOf(madePage(1, true)), ["prometheus", ...writers]);
    for (const writer of writers) report(cpuOf(costs, writer, "prometheus", 1.2));
  },
};

const million: Scenario = {
  name: "scrape-million",
  summary: "200 targets of 5,000 series every 60 s",
  needsCluster: false,
  async run(report) {
    const workload = { page: madePage(5), targets: scaled(200), intervalS: 60, rounds: [2, 1] } as const;
    const costs = await measureScrapers(workload, ["prometheus", ...writers]);
    for (const writer of writers) report(memoryOf(costs, writer));
  },
};

const large: Scenario = {
  name: "scrape-large",
  summary: "http_check beside the scrapes of a 50 MB page",
  needsCluster: false,
  async run(report) {
    for (const check of checks) {
      const { lateMs, stallCpuMs } = await measureLargePage(check, madePage(scaled(470)));
      report({ what: `${check}: latest start of an http_check`, unit: "ms", value: lateMs, atMost: 100 });
      report({ what: `${check}: longest stall, in CPU time`, unit: "ms", value: stallCpuMs });
    }
  },
};

async function nodeExporterPage(): Promise<string> {
  const [program, port] = [findPeer("prometheus-node-exporter"), await freePort()];
  if (!program) throw new Error("Install prometheus-node-exporter, whose page is scraped.");
  const exporter = await startPeer(program, [`--web.listen-address=127.0.0.1:${port}`], port);
  return fetch(`http://127.0.0.1:${port}/metrics`)
    .then((reply) => reply.text())
    .finally(exporter.stop);
}

function realScenario(name: string, program: string, needsCluster: boolean, capture: () => Promise<string>): Scenario {
  return {
    name,
    summary: `100,000 series from copies of the page of ${program}`,
    needsCluster,
    async run(report) {
      const costs = await measureScrapers(workloadOf(capturedPage(await capture())), [
        "prometheus",
        "scrape-remote_write",
      ]);
      report(cpuOf(costs, "scrape-remote_write", "prometheus", 0.8));
      report(memoryOf(costs, "scrape-remote_write"));
    },
  };
}

export const scrapeScenarios = [
  steady,
  churn,
  million,
  large,
  realScenario("scrape-node", "a node exporter", false, nodeExporterPage),
  realScenario("scrape-api", "the API server", true, async () =>
    execFileSync("kubectl", ["get", "--raw", "/metrics"], { encoding: "utf8", maxBuffer: 2 ** 26 }),
  ),
];
