import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type Cadence, cadenceOf } from "../../src/collector/slots.js";
import { checksOf } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";
import { startAgent, startRunner } from "../../test/support/muster.js";
import { freePort } from "../../test/support/peers.js";
import { peakMb } from "../support/measure.js";
import { cpuUs } from "./cpu.js";
import { fetchText, type Window, type Workload } from "./workload.js";

export interface RunnerWindow extends Window {
  /** By target. */
  readonly cadences: readonly Cadence[];
  readonly peakMb: number;
}

/** A cluster agent and one runner, as processes. The runner reports every result, and is scraped once an interval. */
export async function runMusterRunner(workload: Workload, folder: string, nodeArgs: string[]): Promise<RunnerWindow> {
  const { url, targets, intervalMs, rounds } = workload;
  const [confd, state] = [join(folder, "conf.d"), join(folder, "state")];
  const file = join(confd, "http_check.yaml");
  const instances = Array.from({ length: targets }, (_, index) => ({
    name: `target-${index}`,
    url: `${url}/${index}`,
    min_collection_interval: intervalMs / 1000,
  }));
  mkdirSync(confd);
  const lines = instances.map((instance) => `  - ${JSON.stringify(instance)}\n`);
  writeFileSync(file, `cluster_check: true\ninstances:\n${lines.join("")}`);
  const cadences = checksOf(buildConfig({ name: "http_check", instances, source: `file:${file}` })).map(cadenceOf);

  const port = await freePort();
  const agent = await startAgent(state, ["--confd", confd], { cwd: folder });
  const runner = await startRunner(state, "bench", ["--port", String(port)], { cwd: folder, nodeArgs });
  const targetsUp = async (): Promise<number> =>
    (await fetchText(`http://127.0.0.1:${port}/metrics`)).match(/^network_http_can_connect\{.*\} 1$/gm)?.length ?? 0;
  try {
    for (const deadline = Date.now() + 120_000; (await targetsUp()) < targets; await delay(1000)) {
      if (Date.now() > deadline) throw new Error(`Not every check has run:\n${agent.stderr()}${runner.stderr()}`);
    }
    // A first run comes ahead of its slot by up to half an interval.
    await delay(intervalMs / 2);
    const [fromMs, before] = [Date.now(), cpuUs(runner.pid)];
    for (let round = 1; round <= rounds; round++) {
      if ((await targetsUp()) < targets) throw new Error(`A check failed:\n${runner.stderr()}`);
      await delay(fromMs + round * intervalMs - Date.now());
    }
    return { fromMs, toMs: Date.now(), cpuUs: cpuUs(runner.pid) - before, cadences, peakMb: peakMb(runner.pid) };
  } finally {
    await delay(1000);
    await runner.stop();
    await agent.stop();
  }
}
