import { setTimeout as delay } from "node:timers/promises";
import { type Fleet, until } from "../../test/support/fleet.js";
import type { Kube } from "../../test/support/kube-cluster.js";
import { stockAgent } from "../../test/support/stock-agent.js";
import { count, type Figure, type Scenario, seconds, shown } from "./figures.js";

const checkCount = 30;
const pollEveryMs = 10_000;

/** Four stand-ins for stock runners, each with a pod and one connection. They alternate between the two replicas. */
async function startPool(fleet: Fleet, kube: Kube) {
  await fleet.open({ agents: 2, checks: checkCount });
  const replicas = [...fleet.agents];
  const namespace = await kube.namespace("datadog");
  const agents = [];
  for (let n = 0; n < 4; n++) {
    const [name, podIP, { url, runnerToken }] = [`runner-${n}`, `127.0.1.${n + 1}`, replicas[n % 2]!];
    const spec = {
      nodeName: "node-1",
      automountServiceAccountToken: false,
      containers: [{ name: "agent", image: "agent" }],
    };
    await kube.create({ kind: "Pod", metadata: { name, namespace }, spec, status: { phase: "Running", podIP } });
    const agent = stockAgent(name, runnerToken, podIP).keepConnected();
    const poll = () => agent.poll(url).catch(() => false);
    await until(`${name} has joined`, poll);
    await delay(pollEveryMs / 4);
    const timer = setInterval(poll, pollEveryMs).unref();
    const exit = () => {
      clearInterval(timer);
      agent.hangUp();
    };
    agents.push({ agent, exit, pod: `${namespace}/${name}` });
  }
  await delay(pollEveryMs + 1000);
  const owners = async (): Promise<string[]> =>
    (await replicas[0]!.get("/muster/v1/placements")).placements.map(({ runner }: { runner: string }) => runner);
  return { agents, owners, moves: async () => (await replicas[0]!.get("/muster/v1/moves")).moves.length };
}

type Pool = Awaited<ReturnType<typeof startPool>>;

/** Strikes one Agent of each replica in turn, so one is behind a follower. */
async function* strikeTwo(
  { agents, owners }: Pool,
  blow: (victim: Pool["agents"][number]) => unknown,
  [leastS, mostS]: [number, number],
): AsyncIterable<Figure> {
  const times: number[] = [];
  const fetched: number[] = [];
  for (const [index, victim] of agents.slice(0, 2).entries()) {
    const atMs = Date.now();
    await blow(victim);
    await until("its checks have moved", async () =>
      (await owners()).every((id) => id !== "" && id !== victim.agent.id),
    );
    times.push(Date.now() - atMs);
    const others = agents.slice(index + 1);
    await until(
      "the others have them",
      () => new Set(others.flatMap(({ agent }) => agent.names())).size === checkCount,
    );
    fetched.push(Date.now() - atMs);
  }
  yield seconds(
    "checks reassigned",
    times.sort((a, b) => a - b),
    leastS,
    mostS,
  );
  yield shown("other Agents have fetched them", Math.max(...fetched));
  for (const { exit } of agents) exit();
}

export const stockScenarios: Scenario[] = [
  {
    name: "stock-pod-deleted",
    event: "A stock runner's pod is deleted",
    async *run(fleet, { kube }) {
      yield* strikeTwo(await startPool(fleet, kube), ({ pod }) => kube.delete("Pod", pod), [0, 2]);
    },
  },
  {
    name: "stock-exits",
    event: "A stock runner exits, and its pod stays",
    async *run(fleet, { kube }) {
      yield* strikeTwo(await startPool(fleet, kube), ({ exit }) => exit(), [12, 12.5]);
    },
  },
  {
    name: "stock-reconnects",
    event: "Each stock runner in turn only reconnects",
    async *run(fleet, { kube }) {
      const { agents, moves } = await startPool(fleet, kube);
      const before = await moves();
      for (const { agent } of agents) await delay(3000, agent.hangUp());
      await delay(15_000);
      yield count("checks moved", (await moves()) - before);
      for (const { exit } of agents) exit();
    },
  },
];
