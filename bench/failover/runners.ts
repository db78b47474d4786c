import { setTimeout as delay } from "node:timers/promises";
import type { Fleet, FleetRunner } from "../../test/support/fleet.js";
import { cadence, count, type Scenario, seconds, shown } from "./figures.js";

/** Strikes a runner, and gives the times until each of its checks ran elsewhere. */
async function strike(fleet: Fleet, victim: FleetRunner, blow: () => unknown) {
  const orphans = fleet.target.checksOf(victim.id);
  const atMs = Date.now();
  blow();
  const times = await fleet.firstRuns(orphans, atMs, (runner) => runner !== victim.id);
  const others = fleet.target.account(atMs).moved.filter((check) => !orphans.includes(check));
  return { atMs, orphans, times, bystanders: count("other checks moved", others.length) };
}

/** Brings a struck runner back, and counts the doubled runs until it has its share again. */
async function doubledAfter(fleet: Fleet, revive: () => unknown): Promise<number> {
  await fleet.untilEachRan(2);
  const atMs = Date.now();
  await revive();
  await fleet.untilEven();
  await fleet.untilEachRan(2);
  return fleet.target.account(atMs).doubled;
}

/** The 15 s count from the runner's last word, which is up to a second before the blow. */
const afterSilence = (times: number[]) => seconds("new owner runs", times, 14, 16);

export const runnerScenarios: Scenario[] = [
  {
    name: "runner-sigterm",
    event: "A runner gets SIGTERM, and then all are replaced in turn",
    async *run(fleet) {
      const [first, ...rest] = await fleet.start({ runners: 4 });
      const fromMs = Date.now();
      await first!.stop();
      for (const [index, runner] of rest.entries()) {
        // Both orders: the successor first, as a Deployment does it, or last, as a StatefulSet does.
        if (index % 2 === 0) await fleet.addRunner(`${runner.id}-next`);
        await runner.stop();
        if (index % 2 === 1) await fleet.addRunner(runner.id);
        await fleet.untilEven();
      }
      await fleet.untilEachRan(2);
      yield* cadence(fleet, fromMs);
    },
  },
  {
    name: "runner-killed",
    event: "A runner is killed, and later restarted with its old plan",
    async *run(fleet) {
      const victim = (await fleet.start())[0]!;
      const { atMs, times, bystanders } = await strike(fleet, victim, () => victim.stop("SIGKILL"));
      yield seconds("new owner runs", times, 0, 3);
      yield bystanders;
      yield shown("longest hole", fleet.target.account(atMs).holeMs);
      yield count("doubled runs after the restart", await doubledAfter(fleet, () => fleet.addRunner(victim.id)));
    },
  },
  {
    name: "runner-frozen",
    event: "A runner freezes, and thaws after its checks have moved",
    async *run(fleet) {
      const victim = (await fleet.start())[0]!;
      const { times, bystanders } = await strike(fleet, victim, () => victim.child.kill("SIGSTOP"));
      yield afterSilence(times);
      yield bystanders;
      yield count("doubled runs after the thaw", await doubledAfter(fleet, () => victim.child.kill("SIGCONT")));
    },
  },
  {
    name: "runner-cut-off",
    event: "A runner is cut off, and comes back",
    async *run(fleet) {
      const victim = (await fleet.start())[0]!;
      const { atMs, times, bystanders } = await strike(fleet, victim, victim.network.cut);
      yield afterSilence(times);
      yield bystanders;
      await fleet.untilEachRan(2);
      victim.network.heal();
      await delay(2000);
      const backAtMs = Date.now();
      await fleet.untilEachRan(4);
      yield count("missed runs", fleet.target.account(atMs).missed);
      yield count("doubled runs from 2 s after its return", fleet.target.account(backAtMs).doubled);
    },
  },
  {
    name: "runner-cut-off-stop",
    event: "A runner is cut off, under the policy stop",
    env: { MUSTER_CLUSTER_CHECKS_PARTITION_POLICY: "stop" },
    async *run(fleet) {
      const victim = (await fleet.start())[0]!;
      const { atMs, times } = await strike(fleet, victim, victim.network.cut);
      await fleet.untilEachRan(2);
      // A slot that the old owner may have run is left out, so each check waits for its next.
      yield seconds("new owner runs", times, 14, 18);
      const late = fleet.target.since(atMs + times[0]!).filter(({ runner }) => runner === victim.id);
      yield count("runs by the old owner after that", late.length);
      yield count("doubled runs", fleet.target.account(atMs).doubled);
    },
  },
  {
    name: "runner-alone",
    event: "With no cluster agent, a runner thaws, and then is killed and restarted",
    async *run(fleet) {
      const runner = (await fleet.start({ agents: 1 }))[0]!;
      const plan = fleet.target.checksOf(runner.id);
      await (await fleet.leader()).stop("SIGKILL");
      runner.child.kill("SIGSTOP");
      await delay(5000);
      const thawedAtMs = Date.now();
      runner.child.kill("SIGCONT");
      // It asks for 2 s. Each check then has a slot within one interval.
      yield seconds("its plan runs after the thaw", await fleet.firstRuns(plan, thawedAtMs), 2, 5);
      await runner.stop("SIGKILL");
      const again = await fleet.addRunner(runner.id);
      const started = again
        .stderr()
        .split("\n")
        .find((line) => line.includes("The runner has started"))!;
      const startedAtMs = new Date(JSON.parse(started).time).getTime();
      yield seconds("its plan runs after the restart", await fleet.firstRuns(plan, startedAtMs), 2, 5);
    },
  },
  {
    name: "runner-joins",
    event: "A third runner joins two",
    async *run(fleet) {
      await fleet.start({ runners: 2 });
      const fromMs = Date.now();
      await fleet.addRunner("third");
      await delay(fromMs + 15_000 - Date.now());
      const [{ moved }, gained] = [fleet.target.account(fromMs), fleet.target.checksOf("third")];
      yield count("checks moved, of 30", moved.length, 9, 11);
      yield count("of those, not to it", moved.filter((check) => !gained.includes(check)).length);
      const times = await fleet.firstRuns(gained, fromMs, (runner) => runner === "third");
      yield seconds("all run on it, from its process's start", times, 0, 10);
      yield* cadence(fleet, fromMs);
    },
  },
];
