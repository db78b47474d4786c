/** Has Prometheus in agent mode and Muster's runners scrape the same targets at the same time. */
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type MusterProcess, startAgent, startRunner } from "../../test/support/muster.js";
import { freePort } from "../../test/support/peers.js";
import { cpuMs, peakMb, until } from "../support/measure.js";
import { type Page, serveTargets } from "./pages.js";
import { startPointCounter, startPrometheus, startReceiver } from "./receivers.js";

export type CheckName = "scrape" | "openmetrics";
export type OutputName = "remote_write" | "datadog" | "otlp" | "metrics";
/** A runner is named by its check and its output. */
export type Scraper = "prometheus" | `${CheckName}-${OutputName}`;

export interface Workload {
  readonly page: Page;
  readonly targets: number;
  readonly intervalS: number;
  /** How many intervals pass before the measurement, and during it. */
  readonly rounds: readonly [warmUp: number, measured: number];
}

export interface Cost {
  readonly usPerSample: number;
  readonly peakMb: number;
}

/** Every output sends within this time. */
const flushMs = 3000;

/** Starts a runner with these local checks. `BENCH_MAIN` names another build, to compare with. */
export async function startScrapingRunner(
  folder: string,
  id: string,
  checks: Record<string, object[]>,
  settings: object,
  nodeArgs: string[] = [],
): Promise<MusterProcess> {
  const [confd, file] = [join(folder, id), join(folder, `${id}.yaml`)];
  mkdirSync(confd);
  for (const [name, instances] of Object.entries(checks)) {
    writeFileSync(join(confd, `${name}.yaml`), JSON.stringify({ instances }));
  }
  writeFileSync(file, JSON.stringify({ python: { enabled: false }, ...settings }));
  const given = process.env.BENCH_NODE_ARGS?.replaceAll("%", id).split(" ") ?? [];
  const options = { cwd: folder, main: process.env.BENCH_MAIN, nodeArgs: [...given, ...nodeArgs] };
  return startRunner(join(folder, "state"), id, ["--confd", confd, "--config", file], options);
}

export async function inFolderWithAgent<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), "muster-bench-"));
  const agent = await startAgent(join(folder, "state"), [], { cwd: folder, env: { MUSTER_PYTHON_ENABLED: "false" } });
  try {
    return await work(folder);
  } finally {
    await agent.stop();
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

export function instanceOf(check: CheckName, url: string, labels: Record<string, string>, intervalS: number): object {
  const common = { min_collection_interval: intervalS, max_returned_metrics: 1_000_000, run_timeout: 120, timeout: 60 };
  if (check === "scrape") return { url, labels, ...common };
  const tags = Object.entries(labels).map((pair) => pair.join(":"));
  return { openmetrics_endpoint: url, metrics: [".*"], tag_by_endpoint: false, tags, ...common };
}

/** Throws unless every series of every scraper reached its receiver, at every interval. */
export function measureScrapers(workload: Workload, scrapers: readonly Scraper[]): Promise<Map<Scraper, Cost>> {
  return inFolderWithAgent(async (folder) => {
    const { page, targets, intervalS, rounds } = workload;
    const ports = new Map<Scraper, number>();
    for (const scraper of scrapers) if (scraper.endsWith("-metrics")) ports.set(scraper, await freePort());
    const [server, counter] = [await serveTargets(page), await startPointCounter()];
    const receiver = await startReceiver(folder, intervalS, [...ports.values()]);
    const running: { scraper: Scraper; pid: number; stop(): unknown; stderr?(): string }[] = [];

    const start = async (scraper: Scraper) => {
      const all = Array.from({ length: targets }, (_, index) => ({
        path: `/${scraper}/${index}`,
        labels: { scraper, job: "app", namespace: "shop", instance: `10.1.${index >> 8}.${index & 255}:9100` },
      }));
      if (scraper === "prometheus") {
        const groups = all.map(({ path, labels }) => ({
          targets: [server.address],
          labels: { ...labels, __metrics_path__: path },
        }));
        const config = {
          global: { scrape_interval: `${intervalS}s`, scrape_timeout: `${intervalS}s` },
          scrape_configs: [{ job_name: "app", static_configs: groups }],
          remote_write: [{ url: receiver.writeUrl }],
        };
        return startPrometheus(folder, config, (data) => ["--enable-feature=agent", `--storage.agent.path=${data}`]);
      }
      const [check, output] = scraper.split("-") as [CheckName, OutputName];
      const settings = {
        // Every target is first scraped at the start, and the buffer must hold that.
        remote_write: {
          outputs: { buffer_size: 2 * targets * page.samples, remote_write: { url: receiver.writeUrl } },
        },
        datadog: {
          api_key: "0".repeat(32),
          dd_url: `${counter.url}/${scraper}`,
          outputs: { datadog: { enabled: true } },
        },
        otlp: { outputs: { otlp: { endpoint: `${counter.url}/${scraper}` } } },
        metrics: { metrics_port: ports.get(scraper) },
      };
      const instances = all.map(({ path, labels }) =>
        instanceOf(check, `http://${server.address}${path}`, labels, intervalS),
      );
      return startScrapingRunner(folder, scraper, { [check]: instances }, settings[output]);
    };
    /** A target's health comes after its samples, and is quick to count. */
    const untilReceived = async (atMs: () => number) => {
      for (const scraper of scrapers.filter((each) => !/datadog|otlp/.test(each))) {
        const health = scraper === "prometheus" ? '="up"' : '="muster_service_check_status"';
        const hasAll = async () => (await receiver.fewestSeries(scraper, atMs(), atMs(), health)) >= targets;
        await until(`the receiver has caught up with ${scraper}`, async () => (await hasAll()) || delay(1000), 90_000);
      }
    };
    const read = () => running.map(({ scraper, pid }) => ({ cpuMs: cpuMs(pid), scrapes: server.scrapes(scraper) }));

    try {
      for (const scraper of scrapers) running.push({ scraper, ...(await start(scraper)) });
      const isWarm = () => scrapers.every((each) => server.scrapes(each) >= rounds[0] * targets);
      await until("all have warmed up", isWarm, (rounds[0] + 10) * intervalS * 1000);
      await untilReceived(() => Date.now() - 2000);
      const [fromMs, before] = [Date.now(), read()];
      await delay(rounds[1] * intervalS * 1000);
      const [toMs, after] = [Date.now(), read()];
      const costs = running.map(({ scraper, pid }, index): [Scraper, Cost] => {
        const samples = (after[index]!.scrapes - before[index]!.scrapes) * page.samples;
        const usPerSample = (1000 * (after[index]!.cpuMs - before[index]!.cpuMs)) / samples;
        return [scraper, { usPerSample, peakMb: peakMb(pid) }];
      });
      await delay(flushMs);
      // If it never catches up, the count below says what is missing.
      await untilReceived(() => toMs).catch(() => {});
      await Promise.all(running.map(({ stop }) => stop()));
      const faults: string[] = [];
      for (const [index, { scraper }] of running.entries()) {
        const isOpenMetrics = scraper.startsWith("openmetrics");
        const perPage = isOpenMetrics ? page.submitted : scraper === "scrape-otlp" ? page.otlpPoints : page.samples;
        // The first scrape gives no count.
        const [arrived, expected] = /datadog|otlp/.test(scraper)
          ? [counter.points(scraper), (after[index]!.scrapes - targets) * perPage]
          : [await receiver.fewestSeries(scraper, fromMs, toMs - intervalS * 1000), targets * perPage];
        if (arrived < expected) faults.push(`${arrived} of ${expected} from ${scraper}`);
      }
      if (faults.length > 0) throw new Error(`The receivers got only ${faults.join(", ")}`, { cause: new Map(costs) });
      return new Map(costs);
    } catch (error) {
      for (const { stderr } of running) console.error(stderr?.().match(/^.*"level":"(warn|error)".*/m)?.[0] ?? "");
      throw error;
    } finally {
      await Promise.all(running.map(({ stop }) => stop()));
      receiver.kill();
      server.close();
      counter.close();
    }
  });
}
