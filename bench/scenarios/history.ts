import { readdirSync, statSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Write } from "../../src/alerting/history/store.js";
import { monthMs, uptimeOf } from "../../src/alerting/history/timeline.js";
import { Timelines } from "../../src/alerting/history/timelines.js";
import type { Check } from "../../src/integration/check.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { FolderBlobs } from "../../src/state/blobs.js";
import { ShardedRecords } from "../../src/state/sharded-records.js";
import { collectHere, repeat, sum, wallMs } from "../support/measure.js";
import type { Figure, Scenario } from "../support/scenario.js";

const checkCount = 100_000;
const intervalMs = 15_000;

export const history: Scenario = {
  name: "history",
  summary: "the timelines of 100,000 checks, of which 1 in 100 fails once in every minute, in this process",
  needsCluster: false,
  async run(report) {
    const folder = await mkdtemp(join(tmpdir(), "muster-history-"));
    await measure(folder, report).finally(() => rm(folder, { recursive: true }));
  },
};

async function measure(folder: string, report: (figure: Figure) => void): Promise<void> {
  const checks = Array.from({ length: checkCount }, (_, index) => {
    const service = `kube_service://team-${index % 500}/service-${index}`;
    return {
      identity: [`kube_services:${service}`, "http_check", service, 0, "health"].join("|"),
      instance: {},
    } as Check;
  });
  const options = { blobs: new FolderBlobs(folder), name: "history", format: 1, log: silentLogger };
  const open = () => new ShardedRecords({ ...options, term: { isCurrent: () => true } });
  const records = open();
  await records.load();
  await collectHere();
  const heapBefore = process.memoryUsage().heapUsed;
  let nowMs = Date.now();
  const timelines = new Timelines(nowMs);
  const write: Write = (key, record) => (record === undefined ? records.delete(key) : records.set(key, record));
  let saves = 0;
  const minutes = await repeat(30, async () => ({
    results: await cpuMs(() => {
      for (let run = 0; run < 4; run++, nowMs += intervalMs) {
        checks.forEach((check, index) => {
          const status = run === 1 && index % 100 === 0 ? 2 : 0;
          timelines.record(check, status, nowMs + ((index * 7919) % intervalMs));
        });
      }
    }),
    upkeep: await cpuMs(async () => {
      for (const _step of timelines.upkeep(checks, () => nowMs));
      if (!timelines.isSaveDue) return;
      saves++;
      timelines.save(write, nowMs);
      await records.flush();
    }),
  }));
  await collectHere();
  const heapMb = (process.memoryUsage().heapUsed - heapBefore) / 2 ** 20;
  timelines.save(write, nowMs);
  await records.close();

  const [next, reopened] = [new Timelines(nowMs), open()];
  const loadMs = await wallMs(async () => next.restore(await reopened.load()));
  await reopened.close();
  const window = { startMs: nowMs - monthMs, endMs: nowMs };
  const ratios = checks.slice(0, 2).map((check) => uptimeOf(next.spans(check, nowMs), window, next.leaderless).ratio);
  if (ratios.join() !== "0.75,1") throw new Error(`The uptimes are ${ratios}`);

  const files = readdirSync(folder).map((name) => statSync(join(folder, name)).size);
  const share = (key: "results" | "upkeep") => sum(minutes.map((minute) => minute[key])) / minutes.length / 600;
  report({ what: "CPU for results, every 15 s", value: share("results"), unit: "% of a core", atMost: 3 });
  report({ what: "CPU for upkeep and storing", value: share("upkeep"), unit: "% of a core", atMost: 2 });
  report({ what: "Heap", value: heapMb, unit: "MB", atMost: 40 });
  report({
    what: `Stored after 30 minutes, in ${files.length} shards`,
    value: sum(files) / 2 ** 20,
    unit: "MB",
    atMost: 3,
  });
  report({ what: "Shards written", value: (saves * files.length) / minutes.length, unit: "a minute", atMost: 5 });
  report({ what: "A new leader reads them", value: loadMs, unit: "ms" });
}

async function cpuMs(work: () => unknown): Promise<number> {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}
