import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, it } from "vitest";
import { effort, thorough } from "../support/effort.js";
import { byNumber, until } from "../support/fleet.js";
import { tempFolder } from "../support/folders.js";
import { killAll, startAgent, startRunner } from "../support/muster.js";
import { prometheusProgram } from "../support/prometheus.js";
import { startTarget } from "../support/target.js";
import { startWriteReceiver } from "../support/write-receiver.js";

afterEach(killAll);

const [kept, runners, intervalMs] = [effort(20, 1000), effort(1, 3), effort(1000, 15_000)];
const removed = 5;
const metric = "network_http_can_connect";

it.skipIf(!prometheusProgram)(
  "Prometheus has one unbroken series for each check while every runner is replaced, until the check is removed",
  { timeout: 300_000 },
  async () => {
    const [{ writeUrl, query, range, writeStatuses }, target] = [await startWriteReceiver(), await startTarget()];
    const fileOf = (length: number) => {
      const shared = { min_collection_interval: intervalMs / 1000 };
      const instances = Array.from({ length }, (_, n) => ({ name: `c${n}`, url: `${target.url}/c${n}`, ...shared }));
      return JSON.stringify({ cluster_check: true, init_config: {}, instances });
    };
    const root = tempFolder({ "conf.d/http_check.yaml": fileOf(kept + removed) });
    const state = join(root, "state");
    await startAgent(state, ["--confd", join(root, "conf.d")], { env: byNumber });
    const add = (id: string) => startRunner(state, id, [], { env: { MUSTER_OUTPUTS_REMOTE_WRITE_URL: writeUrl } });
    const untilCount = (series: string, wanted: number) =>
      until(
        `${series} has ${wanted} series`,
        async () => (await query(`count(${series})`))[0]?.value[1] === `${wanted}`,
      );
    const untilEachRan = () => untilCount(`timestamp(${metric}) > ${Date.now() / 1000}`, kept + removed);

    const fleet = await Promise.all(Array.from({ length: runners }, (_, n) => add(`old-${n}`)));
    await untilEachRan();
    const fromMs = Date.now();
    for (const [n, runner] of fleet.entries()) {
      fleet[n] = await add(`new-${n}`);
      expect(await runner.stop()).toBe(0);
      await untilEachRan();
    }
    // A stale marker would hide its series until the next sample.
    const [present] = await range(`count(${metric})`, fromMs, Date.now(), 100);
    expect(new Set(present?.values.map(([, value]) => Number(value)))).toEqual(new Set([kept + removed]));

    writeFileSync(join(root, "conf.d/http_check.yaml"), fileOf(kept));
    await untilCount(metric, kept);
    await Promise.all(fleet.map((runner) => runner.stop()));
    expect(await writeStatuses()).toEqual(["204"]);

    const all = await query(`${metric}[10m]`);
    const series = all.filter(({ metric }) => Number(metric.instance!.slice(1)) < kept);
    expect(all).toHaveLength(kept + removed);
    // A busy machine makes runs outlast a short interval, and such a run is not sent if its check moves meanwhile.
    const lost = series.map(({ metric, values }) => target.hits.get(`/${metric.instance}`)! - values.length);
    expect(lost.filter((runs) => runs < 0 || runs > effort(1, 0))).toEqual([]);
    if (!thorough) return;
    // Each sample lies in the slot after that of the one before. A missed or repeated slot would shift all that follow.
    const drifts = series.map(({ values }) => {
      const times = values.map(([seconds]) => seconds * 1000).filter((ms) => ms > fromMs);
      const offsets = times.map((ms, at) => ms - at * intervalMs);
      return Math.max(...offsets) - Math.min(...offsets);
    });
    expect(Math.max(...drifts)).toBeLessThan(0.9 * intervalMs);
  },
);
