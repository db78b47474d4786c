import { setTimeout as delay } from "node:timers/promises";
import type { Agent } from "../../test/support/muster.js";
import { newInstallation, startClusterAgent } from "../support/agent.js";
import { cpuDuring, cpuMs, residentMb, sum, until } from "../support/measure.js";
import { Fleet } from "../support/runners.js";
import type { Figure, Scenario } from "../support/scenario.js";
import { StockAgent, untilListed } from "../support/stock-agents.js";
import { largeChecks, seed } from "../support/workload.js";

type Report = (figure: Figure) => void;

const runners = 1000;
const stockAgents = 5000;
const stockPollMs = 10_000;
/** Longer than the leader waits for a runner (15 s) and for a stock Agent (30 s), so that any loss has shown. */
const watchRunnersMs = 20_000;
const watchAgentsMs = 45_000;

export const fleet: Scenario = {
  name: "fleet",
  summary: "1,000 Muster runners with 100,000 checks, spread over three replicas, through a change of leader",
  needsCluster: true,
  async run(report) {
    const { service, leader } = await startReplicas(3);
    const { fleet, starts } = await startRunners(service);
    const { cpuMs, wallMs } = await cpuDuring(leader.pid, () => delay(15_000));
    report({ what: "The leader's CPU, before the change", unit: "cores", value: cpuMs / wallMs });
    report({ what: "The leader's resident memory", unit: "MB", value: residentMb(leader.pid) });

    const successor = await changeLeader(service.replicas, leader, report);
    await delay(watchRunnersMs);
    await fleet.untilHolding(largeChecks);
    reportHarm(successor, "Checks that moved", starts(), report);
    fleet.stop();
  },
};

export const lostFollower: Scenario = {
  name: "lost-follower",
  summary: "1,000 Muster runners are spread over two replicas, and the follower is killed",
  needsCluster: true,
  async run(report) {
    const { service, leader } = await startReplicas(2);
    const { fleet, starts } = await startRunners(service);
    const follower = [...service.replicas].find((replica) => replica !== leader)!;
    const { cpuMs } = await cpuDuring(leader.pid, async () => {
      await follower.stop("SIGKILL");
      // A Service takes a moment to drop it.
      await delay(2000);
      service.replicas.delete(follower);
      await delay(watchRunnersMs);
    });
    await fleet.untilHolding(largeChecks);
    report({ what: "The leader's CPU in the 22 s after", unit: "ms", value: cpuMs });
    reportHarm(leader, "Checks that moved", starts(), report);
    fleet.stop();
  },
};

export const stockFleet: Scenario = {
  name: "stock-fleet",
  summary: "5,000 stock Agents with 100,000 checks, spread over three replicas, through a change of leader",
  needsCluster: true,
  async run(report) {
    const { service, leader } = await startReplicas(3);
    const agents = Array.from({ length: stockAgents }, (_, n) => new StockAgent(service, service.runnerToken, `a${n}`));
    const fetches = () => sum(agents.map((agent) => agent.fetches));
    let isPolling = true;
    for (const [n, agent] of agents.entries()) {
      void (async () => {
        await delay((n * stockPollMs) / stockAgents);
        // As in the real Agent, a failed poll waits for the next one.
        for (; isPolling; await delay(stockPollMs)) await agent.poll().catch(() => {});
      })();
    }
    let before = -1;
    await until("no list changed for a whole poll", async () => {
      await untilListed(agents, largeChecks);
      before = fetches();
      await delay(1.5 * stockPollMs);
      return fetches() === before;
    });

    const successor = await changeLeader(service.replicas, leader, report);
    await delay(watchAgentsMs);
    const known = (await successor.get("/muster/v1/status")).runners;
    if (known !== stockAgents) throw new Error(`The successor knows ${known} Agents`);
    reportHarm(successor, "Lists that changed", fetches() - before, report);
    isPolling = false;
  },
};

/** Replicas behind one Service. The first one leads. */
async function startReplicas(count: number) {
  await seed(10);
  const name = newInstallation();
  const start = (n: number) => startClusterAgent({ name, env: { MUSTER_POD_NAME: `replica-${n}` } });
  const leader = await start(0);
  await until("the first replica led", () => isDispatching(leader));
  const replicas = new Set([leader]);
  while (replicas.size < count) {
    const follower = await start(replicas.size);
    await until("a replica followed", async () => {
      await delay(200);
      return (await follower.admin.call("GET", "/ready")).status === 200;
    });
    replicas.add(follower);
  }
  return { leader, service: { url: leader.url, ca: leader.ca, runnerToken: leader.runnerToken, replicas } };
}

/** Resolves once the checks have settled. `starts` counts the checks that any runner starts from then on. */
async function startRunners(service: ConstructorParameters<typeof Fleet>[0]) {
  const fleet = new Fleet(service);
  // Without a capacity the first runners would get every check, only to hand most of them over.
  const capacity = (1.2 * largeChecks) / runners;
  for (let joined = 100; joined <= runners; joined += 100) {
    fleet.add(100, capacity);
    await until(`${joined} runners had their checks`, () => fleet.held >= Math.min(joined * capacity, largeChecks));
  }
  await fleet.untilHolding(largeChecks, 10_000);
  let starts = 0;
  fleet.onStart = () => starts++;
  return { fleet, starts: () => starts };
}

/** As in a rolling upgrade: the leader gets SIGTERM, and its clients turn to the other replicas. */
async function changeLeader(replicas: Set<Agent>, leader: Agent, report: Report): Promise<Agent> {
  replicas.delete(leader);
  const cpuBefore = new Map([...replicas].map((replica) => [replica, cpuMs(replica.pid)]));
  const startedAtMs = performance.now();
  await leader.stop();
  await until("a successor dispatched", () => [...replicas].some(isDispatching));
  const successor = [...replicas].find(isDispatching)!;
  report({ what: "Until the successor's warm-up is over", unit: "ms", value: performance.now() - startedAtMs });
  report({ what: "Its CPU until then", unit: "ms", value: cpuMs(successor.pid) - cpuBefore.get(successor)! });
  return successor;
}

function isDispatching(replica: Agent): boolean {
  return replica.stderr().includes("Dispatching checks");
}

function reportHarm(leader: Agent, what: string, moved: number, report: Report): void {
  const timesLogged = (text: string) => leader.stderr().split(text).length - 1;
  report({ what: "Runners taken for lost", unit: "", value: timesLogged("and is lost"), atMost: 0 });
  report({ what, unit: "", value: moved, atMost: 0 });
  report({ what: "Leases lost", unit: "", value: timesLogged("Stepping down"), atMost: 0 });
}
