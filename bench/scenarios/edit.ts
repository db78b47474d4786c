import { randomBytes } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { startClusterAgent } from "../support/agent.js";
import {
  collectHere,
  cpuDuring,
  idleShare,
  median,
  percentile,
  repeat,
  until,
  watchBusyTime,
} from "../support/measure.js";
import { Fleet } from "../support/runners.js";
import type { Figure, Scenario } from "../support/scenario.js";
import { aTenth, collectInApiServer, editService, largeChecks, markIn, seed, watchEdits } from "../support/workload.js";

const seriesS = 10;

interface Load {
  readonly perSecond: number;
  readonly series: number;
}

export const edit: Scenario = {
  name: "edit",
  summary: "one annotation edit until one of ten Muster runners has it",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const small = await start(largeChecks / 10, aTenth);
    const smallCpuMs = await cpuPerEdit(small);
    await small.stop();

    const large = await start(largeChecks, {});
    const baseline = ["at 1,000 Services", smallCpuMs] as const;
    report({ what: "CPU", unit: "ms", value: await cpuPerEdit(large), baseline, atMostTimes: 1.5 });
    large.fleet.eager = true;
    report({ what: "CPU, with the first result as well", unit: "ms", value: await cpuPerEdit(large) });
    large.fleet.eager = false;
    large.fleet.reporting = true;
    await reportDelays(large.fleet, { perSecond: 25, series: 2 }, report);
    await reportDelays(large.fleet, { perSecond: 200, series: 6 }, report);
    large.fleet.reporting = false;
    report({ what: "CPU, after all these edits", unit: "ms", value: await cpuPerEdit(large) });
    await large.stop();
  },
};

async function start(checks: number, env: Record<string, string>) {
  const agent = await startClusterAgent({ env });
  const fleet = new Fleet(agent);
  fleet.reporting = false;
  fleet.add(10);
  await fleet.untilHolding(checks, 4000);
  const stop = () => {
    fleet.stop();
    return agent.stop();
  };
  return { pid: agent.pid, fleet, stop };
}

/** The edits are far enough apart that each has its own watch event, orders and confirmation. */
async function cpuPerEdit({ pid, fleet }: { pid: number; fleet: Fleet }): Promise<number> {
  await makeEdits(fleet, 100, 300);
  const idle = await idleShare(pid);
  const rounds: number[] = [];
  for (let round = 0; round < 3; round++) {
    const { cpuMs, wallMs } = await cpuDuring(pid, () => makeEdits(fleet, 25, 100));
    rounds.push((cpuMs - idle * wallMs) / 100);
  }
  return median(rounds);
}

/** Many short series, so that the cluster agent's full collections count as often as they happen, and no one else's. */
async function reportDelays(fleet: Fleet, { perSecond, series }: Load, report: (figure: Figure) => void) {
  const all = await repeat(series, async () => {
    await collectInApiServer();
    await collectHere();
    const busyShare = watchBusyTime();
    return { ...(await makeEdits(fleet, perSecond, perSecond * seriesS)), busy: busyShare() };
  });
  const pooled = (key: "toRunner" | "toWatch" | "beyondWatch", share: number) =>
    percentile(
      all.flatMap((one) => one[key]),
      share,
    );
  const figure = (share: number) => ({
    unit: "ms",
    value: pooled("toRunner", share),
    baseline: ["a bare watch", pooled("toWatch", share)] as const,
  });
  report({ what: `Delay at ${perSecond} edits a second, median`, ...figure(0.5) });
  // At 200 a second the API server alone takes longer than the bound, on the cores that it shares with the rest.
  report({
    what: `Delay at ${perSecond} edits a second, p99`,
    ...figure(0.99),
    atMost: perSecond < 200 ? 50 : undefined,
  });
  report({ what: "The same, beyond the bare watch's delay, p99", unit: "ms", value: pooled("beyondWatch", 0.99) });
  report({ what: "The machine's cores were busy for", unit: "%", value: 100 * median(all.map(({ busy }) => busy)) });
}

let editsMade = 0;

/** Sends edits on a timetable, whatever becomes of the earlier ones. Each delay counts from the sending of its PATCH. */
async function makeEdits(fleet: Fleet, perSecond: number, count: number) {
  const sentAt = new Map<string | undefined, number>();
  const [toRunner, toWatch] = [new Map<unknown, number>(), new Map<unknown, number>()];
  const noteIn = (delays: typeof toRunner, mark: string | undefined) => {
    if (sentAt.has(mark) && !delays.has(mark)) delays.set(mark, performance.now() - sentAt.get(mark)!);
  };
  fleet.onStart = ({ instance }) => noteIn(toRunner, markIn(String(instance.url)));
  const stopWatch = await watchEdits((mark) => noteIn(toWatch, mark));
  const patches: Promise<unknown>[] = [];
  for (const startedAt = performance.now(); patches.length < count; ) {
    const earlyMs = startedAt + (patches.length * 1000) / perSecond - performance.now();
    if (earlyMs > 0) await delay(earlyMs);
    const mark = randomBytes(6).toString("hex");
    sentAt.set(mark, performance.now());
    // These Services are among the 1,000 too.
    patches.push(editService((editsMade++ % 1000) * 10, 10, mark).catch((error) => error));
  }
  for (const failure of await Promise.all(patches)) if (failure) throw failure;
  await until("every edit arrived", () => toRunner.size === count && toWatch.size === count, 30_000);
  stopWatch();
  const beyondWatch = [...toRunner].map(([mark, ms]) => ms - toWatch.get(mark)!);
  return { toRunner: [...toRunner.values()], toWatch: [...toWatch.values()], beyondWatch };
}
