import { setTimeout as delay } from "node:timers/promises";
import { type Fleet, leads, until } from "../../test/support/fleet.js";
import { count, type Figure, type Scenario, seconds, shown, undisturbed } from "./figures.js";

/** Longer than a new leader waits for a runner, so that any move that it would make has happened. */
const afterwardsMs = 18_000;

/** Creates a Service that only a leader can get checked, and gives the time from `fromMs` until it is. */
export async function dispatchDelay(fleet: Fleet, fromMs: number): Promise<number[]> {
  await fleet.putCheck("probe");
  return fleet.firstRuns(["probe"], fromMs);
}

export async function* aftermath(fleet: Fleet, fromMs: number): AsyncIterable<Figure> {
  await delay(afterwardsMs);
  yield* undisturbed(fleet, fromMs);
}

/** The worst moment, since the whole Lease has yet to run out. */
function afterRenewal(name: string, event: string, signal: NodeJS.Signals, withinS?: number): Scenario {
  return {
    name,
    event,
    async *run(fleet) {
      await fleet.start();
      const leader = await fleet.leader();
      await fleet.untilRenewal();
      const fromMs = Date.now();
      leader.child.kill(signal);
      const times = await dispatchDelay(fleet, fromMs);
      const label = "successor's first new check runs";
      yield withinS === undefined ? shown(label, times[0]!) : seconds(label, times, 0, withinS);
      yield* aftermath(fleet, fromMs);
    },
  };
}

export const leaderScenarios: Scenario[] = [
  {
    name: "leader-sigterm",
    event: "The leader of two gets SIGTERM",
    async *run(fleet) {
      await fleet.start();
      const leader = await fleet.leader();
      const fromMs = Date.now();
      leader.child.kill("SIGTERM");
      await until("it no longer leads", async () => !(await leads(leader)));
      yield seconds("successor's first new check runs", await dispatchDelay(fleet, fromMs), 0, 2);
      yield* aftermath(fleet, fromMs);
    },
  },
  afterRenewal("leader-killed", "The leader of two is killed just after a renewal", "SIGKILL", 17),
  afterRenewal("leader-frozen", "The leader of two freezes, and its Service goes on sending it calls", "SIGSTOP"),
  {
    name: "followers",
    event: "Of three followers, one gets SIGTERM, one is killed and one freezes",
    async *run(fleet) {
      await fleet.start({ agents: 4, runners: 5 });
      const leader = await fleet.leader();
      const fromMs = Date.now();
      const signals = ["SIGTERM", "SIGKILL", "SIGSTOP"] as const;
      for (const [index, follower] of [...fleet.agents].filter((agent) => agent !== leader).entries()) {
        follower.child.kill(signals[index]);
        await delay(4000);
      }
      yield* aftermath(fleet, fromMs);
    },
  },
  {
    name: "lone-restart",
    event: "A lone cluster agent is killed and restarted",
    async *run(fleet) {
      await fleet.start({ agents: 1 });
      const fromMs = Date.now();
      await (await fleet.leader()).stop("SIGKILL");
      await fleet.addAgent("agent-0");
      yield shown("first new check runs", (await dispatchDelay(fleet, fromMs))[0]!);
      yield* aftermath(fleet, fromMs);
      const editedAtMs = Date.now();
      await fleet.putCheck("c0", { timeout: 3 });
      await fleet.untilEachRan(3);
      yield count("control: restarts seen after one edit", fleet.target.account(editedAtMs).restarted.length, 1);
    },
  },
  {
    name: "agents-down",
    event: "All cluster agents are down for the outage",
    async *run(fleet, { etcd, outageMs }) {
      await fleet.start();
      const fromMs = Date.now();
      await Promise.all([...fleet.agents].map((agent) => agent.stop("SIGKILL")));
      await delay(outageMs);
      const backAtMs = Date.now();
      // Pods come back under new names, and machines under their own.
      await Promise.all([0, 1].map((n) => fleet.addAgent(`${etcd ? "agent" : "next"}-${n}`)));
      yield shown("first new check runs after their start", (await dispatchDelay(fleet, backAtMs))[0]!);
      yield* aftermath(fleet, fromMs);
    },
  },
  {
    name: "api-down",
    event: "The API server is down for the outage",
    async *run(fleet, { kube, outageMs }) {
      await fleet.start();
      const fromMs = Date.now();
      await kube.down();
      await delay(outageMs);
      await kube.up();
      yield shown("first new check runs after its return", (await dispatchDelay(fleet, Date.now()))[0]!);
      yield* aftermath(fleet, fromMs);
    },
  },
];
