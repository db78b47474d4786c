import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { cadenceOf, nextSlot } from "../../src/collector/slots.js";
import { checksOf } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";
import { probe, probeArgs } from "../support/agent.js";
import { until } from "../support/measure.js";
import { type CheckName, inFolderWithAgent, instanceOf, startScrapingRunner } from "./measure.js";
import type { Page } from "./pages.js";
import { startReceiver } from "./receivers.js";

const intervalS = 12;
/** The series are new at the first scrape and known at the second. The third finds the page empty, which ends them. */
const fullScrapes = 2;
const probes = 40;

/**
 * One runner scrapes a large page to remote write, beside `http_check`s that are due 40 times a second. Gives the longest
 * time from a slot to its request, and the most CPU time that the runner's event loop spent without a break.
 */
export function measureLargePage(check: CheckName, page: Page): Promise<{ lateMs: number; stallCpuMs: number }> {
  return inFolderWithAgent(async (folder) => {
    const body = Buffer.from(page.text(0));
    const requestsMs = Array.from({ length: probes }, (): number[] => []);
    const scrapesMs: number[] = [];
    let isOpen = false;
    const server = createServer(({ url = "" }, response) => {
      if (url !== "/page") requestsMs[Number(url.slice(1))]?.push(Date.now());
      else if (isOpen) scrapesMs.push(Date.now());
      response.end(url === "/page" && isOpen && scrapesMs.length <= fullScrapes ? body : "");
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const instances = requestsMs.map((_, at) => ({ name: `${at}`, url: `${url}/${at}`, min_collection_interval: 1 }));
    const source = `file:${folder}/large/http_check.yaml`;
    const cadences = checksOf(buildConfig({ name: "http_check", instances, source })).map(cadenceOf);
    const receiver = await startReceiver(folder, intervalS, []);
    const runner = await startScrapingRunner(
      folder,
      "large",
      { http_check: instances, [check]: [instanceOf(check, `${url}/page`, { scraper: check }, intervalS)] },
      {
        check_max_response_bytes: 2 * body.length,
        outputs: { buffer_size: 4 * page.samples, remote_write: { url: receiver.writeUrl } },
      },
      probeArgs,
    );
    const stallCpuMs = () => probe(runner, "stallCpuMs");
    try {
      await until("every http_check keeps its slots", () => requestsMs.every(({ length }) => length > 2));
      // The first request to a receiver loads the HTTP client, which is no part of a scrape's cost.
      const hasWritten = async () => (await receiver.fewestSeries(check, Date.now(), Date.now(), '=~".+"')) > 0;
      await until("the runner has written", async () => (await hasWritten()) || delay(500));
      await stallCpuMs();
      isOpen = true;
      await until("the page has been scraped", () => scrapesMs.length > fullScrapes);
      await delay(3000);
      const [fromMs, toMs, stall] = [scrapesMs[0]! - 1000, Date.now(), await stallCpuMs()];
      const [atMs, series] = [scrapesMs[fullScrapes]! - 1000, check === "scrape" ? page.samples : page.submitted];
      const hasAll = async () => (await receiver.fewestSeries(check, atMs, atMs)) >= series;
      await until("every series has arrived", async () => (await hasAll()) || delay(5000), 120_000);
      await delay(1000);
      let lateMs = 0;
      for (const [at, cadence] of cadences.entries()) {
        for (let slotMs = nextSlot(cadence, fromMs); slotMs < toMs; slotMs += cadence.intervalMs) {
          lateMs = Math.max(lateMs, (requestsMs[at]!.find((atMs) => atMs >= slotMs) ?? Infinity) - slotMs);
        }
      }
      return { lateMs, stallCpuMs: stall };
    } finally {
      await runner.stop();
      receiver.kill();
      server.close().closeAllConnections();
    }
  });
}
