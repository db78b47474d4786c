import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { startRelay } from "../../test/support/kube-relay.js";
import type { Agent } from "../../test/support/muster.js";
import { metricIn, newFolder, newInstallation, probe, startClusterAgent, takeStall } from "../support/agent.js";
import { apart } from "../support/apart.js";
import type startFleetPart from "../support/fleet-part.js";
import { cpuDuring, repeat, residentMb, throttle, until } from "../support/measure.js";
import { Fleet } from "../support/runners.js";
import type { Figure, Scenario } from "../support/scenario.js";
import { largeChecks, readKubeconfig, seed } from "../support/workload.js";

const runners = 5000;
const intervalMs = 15_000;
const intervals = 3;
/** Kubernetes' default `node-monitor-grace-period`: for so long a Service still sends to the pods of a dead node. */
const nodeGraceMs = 50_000;

export const fleet: Scenario = {
  name: "fleet",
  summary: "5,000 Muster runners report the results of 100,000 checks every 15 s, and then follow a new leader",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const name = newInstallation();
    const agent = await startClusterAgent({ name, probed: true, env: { MUSTER_POD_NAME: "first" } });
    const fleet = new Fleet(agent);
    await fleet.join(runners, largeChecks);
    // Until every check has a result, memory grows for a reason.
    await delay(intervalMs);

    const sample = async () => {
      const metrics = await agent.metrics();
      const [results, lost] = ["results", "runners_lost"].map((n) => metricIn(metrics, `muster_dispatch_${n}_total`));
      return { results: results!, lost: lost!, heapMb: await probe(agent, "heapMb") };
    };
    const before = await sample();
    const { cpuMs, wallMs } = await cpuDuring(agent.pid, () => delay(intervals * intervalMs));
    const resident = residentMb(agent.pid);
    const after = await sample();
    const present = (await agent.get("/muster/v1/status")).runners;
    const results = after.results - before.results;
    if (present !== runners || after.lost > before.lost || results < 0.95 * intervals * largeChecks) {
      throw new Error(`${present} runners reported ${results} results, and ${after.lost - before.lost} were lost`);
    }
    report({ what: "CPU", unit: "cores", value: cpuMs / wallMs, atMost: 0.5 });
    const baseline = ["45 s before", before.heapMb] as const;
    report({ what: "Live heap", unit: "MB", value: after.heapMb, baseline, atMostTimes: 1.05 });
    report({ what: "Resident memory", unit: "MB", value: resident });

    const successor = await startClusterAgent({ name, probed: true, env: { MUSTER_POD_NAME: "second" } });
    await untilReady(successor);
    fleet.server = successor;
    await changeLeader(agent, successor, fleet, report);
    fleet.stop();
    await successor.stop();
  },
};

export const follower: Scenario = {
  name: "follower",
  summary: "5,000 Muster runners reach the leader through a follower, and then all look for a new leader at once",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const name = newInstallation();
    const start = (pod: string) => startClusterAgent({ name, probed: true, env: { MUSTER_POD_NAME: pod } });
    const leader = await start("first");
    await untilLeading(leader);
    const [successor, relay] = [await start("second"), await start("third")];
    await Promise.all([successor, relay].map(untilReady));
    const fleet = new Fleet(relay);
    await fleet.join(runners, largeChecks);
    await delay(intervalMs);
    const { cpuMs, wallMs } = await cpuDuring(relay.pid, () => delay(intervalMs));
    report({ what: "The follower's CPU", unit: "cores", value: cpuMs / wallMs });
    report({ what: "The leader's resident memory", unit: "MB", value: residentMb(leader.pid) });
    report({ what: "Failed polls", unit: "", value: fleet.failedPolls, atMost: 0 });

    fleet.searches.concurrency = Infinity;
    // It must not win the election.
    relay.child.kill("SIGSTOP");
    const isElected = async () => (await delay(100).then(successor.metrics)).includes('is_leader="true"');
    const thawed = until("the successor was elected", isElected).finally(() => relay.child.kill("SIGCONT"));
    await Promise.all([thawed, changeLeader(leader, successor, fleet, report)]);
    fleet.stop();
    await Promise.all([relay.stop(), successor.stop()]);
  },
};

export const herd: Scenario = {
  name: "herd",
  summary: "2,500 Muster runners all connect at once to a new leader that has half a core",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const name = newInstallation();
    const start = (pod: string) => startClusterAgent({ name, probed: true, env: { MUSTER_POD_NAME: pod } });
    const addressOf = ({ url, ca, runnerToken }: Agent) => ({ url, ca, runnerToken });
    const leader = await start("first");
    const processes = 5;
    const share = { runners: runners / 2 / processes, checks: largeChecks / processes };
    const parts = await repeat(processes, (n) =>
      apart<typeof startFleetPart>("fleet-part.js", addressOf(leader), `part${n}`, share),
    );
    const successor = await start("second");
    await untilReady(successor);
    await delay(intervalMs);
    await Promise.all(parts.map((part) => part.turnTo(addressOf(successor))));

    const release = throttle(successor.child, 0.5);
    const untilHolding = () => Promise.all(parts.map((part) => part.untilHolding()));
    await changeLeader(leader, successor, { untilHolding }, report).finally(release);
    for (const part of parts) part.stop();
    await successor.stop();
  },
};

export const cutOff: Scenario = {
  name: "cut-off",
  summary: "5,000 Muster runners are spread over two replicas, and the leader alone loses the API server",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const { config, server } = readKubeconfig();
    const path = await startRelay(Number(new URL(server.url).port));
    config.clusters[0].cluster.server = `https://127.0.0.1:${path.port}`;
    const kubeconfig = join(newFolder(), "kubeconfig");
    writeFileSync(kubeconfig, JSON.stringify(config));
    const { leader, second: successor, fleet } = await spreadOverTwo({ kubeconfig }, { probed: true });

    const cut = { stop: async () => path.cut() };
    await changeLeader(cut, successor, fleet, report);
    fleet.stop();
    await Promise.all([leader.stop("SIGKILL"), successor.stop(), path.stop()]);
  },
};

export const lostFollower = followerFailure(
  "lost-follower",
  "the follower is killed",
  async (relay, _fleet, leaveService) => {
    leaveService();
    await relay.stop("SIGKILL");
  },
);

export const silentFollower = followerFailure(
  "silent-follower",
  "the follower falls silent, as when its node dies",
  async (relay, fleet, leaveService) => {
    // Tries that wait for the silent replica would use up every place.
    fleet.searches.concurrency = Infinity;
    relay.child.kill("SIGSTOP");
    await delay(nodeGraceMs);
    leaveService();
  },
);

function followerFailure(
  scenario: string,
  event: string,
  fail: (relay: Agent, fleet: Fleet, leaveService: () => void) => Promise<void>,
): Scenario {
  return {
    name: scenario,
    summary: `5,000 Muster runners are spread over two replicas, and ${event}`,
    needsCluster: true,
    async run(report) {
      await seed(10);
      const { leader, second: relay, fleet } = await spreadOverTwo();

      const { cpuMs } = await cpuDuring(leader.pid, async () => {
        await fail(relay, fleet, () => {
          fleet.replicas = [leader];
        });
        await delay(2 * intervalMs);
      });
      await fleet.untilHolding(largeChecks);
      report({ what: "The leader's CPU, until 30 s after the Service drops it", unit: "ms", value: cpuMs });
      report({ what: "Runners taken for lost", unit: "", value: timesLogged(leader, "and is lost"), atMost: 0 });
      fleet.stop();
      await Promise.all([leader.stop(), relay.stop("SIGKILL")]);
    },
  };
}

/** A leader and a follower, with the whole fleet at work behind a Service of the two. */
async function spreadOverTwo(ofLeader: { kubeconfig?: string } = {}, ofSecond: { probed?: boolean } = {}) {
  const name = newInstallation();
  const leader = await startClusterAgent({ name, ...ofLeader, env: { MUSTER_POD_NAME: "first" } });
  await untilLeading(leader);
  const second = await startClusterAgent({ name, ...ofSecond, env: { MUSTER_POD_NAME: "second" } });
  await untilReady(second);
  const fleet = new Fleet(leader);
  fleet.replicas = [leader, second];
  await fleet.join(runners, largeChecks);
  await delay(intervalMs);
  return { leader, second, fleet };
}

function timesLogged(replica: Agent, text: string): number {
  return replica.stderr().split(text).length - 1;
}

function untilReady(replica: Agent): Promise<void> {
  return until("a replica followed", async () => {
    await delay(200);
    return (await replica.admin.call("GET", "/ready")).status === 200;
  });
}

function untilLeading(replica: Agent): Promise<void> {
  return until("a replica led", () => replica.stderr().includes("Dispatching checks"));
}

/** As in a rolling upgrade: every runner has to find the successor, and say what it holds. */
async function changeLeader(
  leader: { stop(): Promise<unknown> },
  successor: Agent,
  fleet: { untilHolding(checks: number): Promise<unknown> },
  report: (figure: Figure) => void,
) {
  await takeStall(successor);
  const { cpuMs, wallMs } = await cpuDuring(successor.pid, async () => {
    await leader.stop();
    await untilLeading(successor);
  });
  const stall = await takeStall(successor);
  await delay(intervalMs);
  await fleet.untilHolding(largeChecks);
  const logged = (text: string) => timesLogged(successor, text);
  report({ what: "Leader change: until the warm-up is over", unit: "ms", value: wallMs });
  report({ what: "Leader change: CPU", unit: "ms", value: cpuMs });
  report({ what: "Leader change: longest stall", ...stall });
  report({ what: "Leader change: runners taken for lost", unit: "", value: logged("and is lost"), atMost: 0 });
  report({ what: "Leader change: Leases lost", unit: "", value: logged("Stepping down"), atMost: 0 });
}
