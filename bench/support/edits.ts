/** Measures what edits of Services cost the cluster agent, and how soon they reach a runner. */
import { randomBytes } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { startClusterAgent } from "./agent.js";
import { collectHere, cpuDuring, median, percentile, repeat, until, watchBusyTime } from "./measure.js";
import { Fleet } from "./runners.js";
import type { Figure } from "./scenario.js";
import { collectInApiServer, markIn, watchEdits } from "./workload.js";

const seriesS = 10;

interface Load {
  readonly perSecond: number;
  readonly series: number;
}

/** Changes the Service of this number so that it gets a check with `mark` in its URL. */
type Edit = (number: number, mark: string) => Promise<void>;

type Cluster = Awaited<ReturnType<typeof startWithRunners>>;

export async function startWithRunners(checks: number, edit: Edit, options: Parameters<typeof startClusterAgent>[0]) {
  const agent = await startClusterAgent(options);
  const fleet = new Fleet(agent);
  fleet.reporting = false;
  fleet.add(10);
  await fleet.untilHolding(checks, 4000);
  const stop = () => {
    fleet.stop();
    return agent.stop();
  };
  return { agent, fleet, edit, stop };
}

/** The edits are far enough apart that each has its own watch event, orders and confirmation. */
export async function cpuPerEdit(cluster: Cluster): Promise<number> {
  const { pid } = cluster.agent;
  await makeEdits(cluster, 100, 300);
  // A new leader stores the last good configs ten seconds after its start, which must not pass for idle work.
  await delay(12_000);
  // Both take twelve seconds, so that each has its share of periodic work, such as the search for silent checks.
  const idle = await cpuDuring(pid, () => delay(12_000));
  const { cpuMs, wallMs } = await cpuDuring(pid, () => makeEdits(cluster, 25, 300));
  const perEditMs = (cpuMs - (idle.cpuMs * wallMs) / idle.wallMs) / 300;
  if (perEditMs <= 0) throw new Error("The cluster agent was busier while idle than during the edits");
  return perEditMs;
}

/** Many short series, so that the cluster agent's full collections count as often as they happen, and no one else's. */
export async function reportDelays(cluster: Cluster, { perSecond, series }: Load, report: (figure: Figure) => void) {
  const all = await repeat(series, async () => {
    await collectInApiServer();
    await collectHere();
    const busyShare = watchBusyTime();
    return { ...(await makeEdits(cluster, perSecond, perSecond * seriesS)), busy: busyShare() };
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
async function makeEdits({ fleet, edit }: Cluster, perSecond: number, count: number) {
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
    patches.push(edit((editsMade++ % 1000) * 10, mark).catch((error) => error));
  }
  for (const failure of await Promise.all(patches)) if (failure) throw failure;
  await until("every edit arrived", () => toRunner.size === count && toWatch.size === count, 30_000);
  stopWatch();
  const beyondWatch = [...toRunner].map(([mark, ms]) => ms - toWatch.get(mark)!);
  return { toRunner: [...toRunner.values()], toWatch: [...toWatch.values()], beyondWatch };
}
