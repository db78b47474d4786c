import { setTimeout as delay } from "node:timers/promises";
import { count, type Scenario, seconds, shown } from "./figures.js";
import { aftermath, dispatchDelay, leaderScenarios } from "./leaders.js";

const ownScenarios: Scenario[] = [
  {
    name: "both-leaders",
    event: "The leader of two is killed just after a renewal, and etcd's own leader freezes with it",
    async *run(fleet, { etcd }) {
      await fleet.start();
      const [leader, member] = [await fleet.leader(), await etcd!.leader()];
      await fleet.untilRenewal();
      const fromMs = Date.now();
      leader.child.kill("SIGKILL");
      etcd!.signal(member, "SIGSTOP");
      yield seconds("successor's first new check runs", await dispatchDelay(fleet, fromMs), 0, 17);
      yield* aftermath(fleet, fromMs);
    },
  },
  {
    name: "members",
    event: "Each member of etcd in turn is killed and restarted",
    async *run(fleet, { etcd }) {
      await fleet.start();
      const leader = await fleet.leader();
      const fromMs = Date.now();
      for (const member of [0, 1, 2]) {
        await etcd!.down([member]);
        await delay(12_000);
        await etcd!.up([member]);
      }
      yield count("terms lost", leader.stderr().split("Stepping down").length - 1);
      yield* aftermath(fleet, fromMs);
    },
  },
  {
    name: "down",
    event: "All of etcd is down for the outage",
    async *run(fleet, { etcd, outageMs }) {
      await fleet.start();
      const fromMs = Date.now();
      await etcd!.down();
      await delay(outageMs);
      await etcd!.up();
      yield shown("first new check runs after its return", (await dispatchDelay(fleet, Date.now()))[0]!);
      yield* aftermath(fleet, fromMs);
    },
  },
];

/** The leader's scenarios again, with the same targets, and the failures of etcd itself. */
export const etcdScenarios: Scenario[] = [...leaderScenarios, ...ownScenarios]
  .filter(({ name }) => name !== "api-down")
  .map((scenario) => ({ ...scenario, name: `etcd-${scenario.name}`, onEtcd: true }));
