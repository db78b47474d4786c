import { randomBytes } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { startClusterAgent } from "../support/agent.js";
import { cpuDuring, idleShare, median, percentile, until } from "../support/measure.js";
import { Fleet } from "../support/runners.js";
import type { Scenario } from "../support/scenario.js";
import { aTenth, collectInApiServer, editService, largeChecks, markIn, seed, watchEdits } from "../support/workload.js";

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
    report({ what: "CPU", unit: "ms", value: await cpuPerEdit(large), baseline, atMost: 2, atMostTimes: 1.5 });
    large.fleet.eager = true;
    report({ what: "CPU, with the first result as well", unit: "ms", value: await cpuPerEdit(large) });
    large.fleet.eager = false;
    large.fleet.reporting = true;
    for (const [perSecond, count] of [[25, 300] as const, [200, 2000] as const]) {
      await collectInApiServer();
      const { toRunner, toWatch, beyondWatch } = await makeEdits(large.fleet, perSecond, count);
      const figure = (share: number) => ({
        unit: "ms",
        value: percentile(toRunner, share),
        baseline: ["a bare watch", percentile(toWatch, share)] as const,
      });
      report({ what: `Delay at ${perSecond} edits a second, median`, ...figure(0.5) });
      report({ what: `Delay at ${perSecond} edits a second, p99`, ...figure(0.99), atMost: 50 });
      report({
        what: "The same, beyond the bare watch's delay, p99",
        unit: "ms",
        value: percentile(beyondWatch, 0.99),
      });
    }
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
