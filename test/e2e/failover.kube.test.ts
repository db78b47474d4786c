import { describe, expect, it, onTestFinished } from "vitest";
import { onRealEtcd, useEtcd } from "../support/etcd-suite.js";
import { byNumber, Fleet, leads } from "../support/fleet.js";
import { useKube } from "../support/kube.js";
import { stockAgent } from "../support/stock-agent.js";

// What must hold however slow the machine is. bench/failover.ts has the times.

const kube = useKube();

const etcd = useEtcd();

describe.each(["Kubernetes", ...onRealEtcd("etcd")])("on real processes and %s", { timeout: 180_000 }, (store) => {
  function fleetWith(env: Record<string, string> = {}) {
    const fleet = new Fleet(kube, { ...byNumber, ...env }, store === "etcd" ? etcd.server() : undefined);
    onTestFinished(() => fleet.stop());
    return fleet;
  }

  it("a stopped runner hands over its own checks at once, and a joiner takes a share", async () => {
    const fleet = fleetWith({ MUSTER_CLUSTER_CHECKS_RUNNER_TIMEOUT: "600" });
    const [leaver] = await fleet.start({ agents: 1, checks: 12 });
    const [own, stoppedAtMs] = [fleet.target.checksOf(leaver!.id), Date.now()];
    expect(await leaver!.stop()).toBe(0);
    await fleet.untilEven();
    expect(fleet.target.account(stoppedAtMs)).toMatchObject({ moved: own, restarted: [] });
    expect(await (await fleet.leader()).metrics()).toContain("\nmuster_dispatch_runners_lost_total 0\n");

    const joinedAtMs = Date.now();
    await fleet.addRunner("joiner");
    await fleet.untilEven();
    expect(fleet.target.account(joinedAtMs).moved).toEqual(fleet.target.checksOf("joiner"));
  });

  it("no check moves or restarts when the leader stops or is killed, and commands work on a follower", async () => {
    const fleet = fleetWith({ DD_LEADER_LEASE_DURATION: "8", MUSTER_CLUSTER_CHECKS_RUNNER_TIMEOUT: "60" });
    await fleet.start({ agents: 3, runners: 2, checks: 6 });
    const first = await fleet.leader();
    const follower = [...fleet.agents].find((agent) => agent !== first)!;
    expect((await follower.cli("clusterchecks", "rebalance")).stdout).toContain("cluster checks rebalanced");
    expect((await follower.cli("clusterchecks", "drain", "nobody")).stderr).toContain('No runner is named "nobody"');
    expect(await leads(follower)).toBe(false);

    await fleet.untilEachRan(2);
    const settledAtMs = Date.now();
    for (const signal of ["SIGTERM", "SIGKILL"] as const) {
      await (await fleet.leader()).stop(signal);
      await fleet.putCheck(signal.toLowerCase());
      await expect.poll((await fleet.leader()).stderr).toContain("Dispatching checks");
      await fleet.untilEachRan(2);
    }
    expect(fleet.target.account(settledAtMs)).toMatchObject({ moved: [], restarted: [] });
  });

  it("stock Agents keep their lists through a leader change, whichever replica they ask", async () => {
    const fleet = fleetWith({ DD_CLUSTER_CHECKS_NODE_EXPIRATION_TIMEOUT: "600" });
    await fleet.open({ agents: 2, checks: 6 });
    const leader = await fleet.leader();
    const follower = [...fleet.agents].find((agent) => agent !== leader)!;
    const pool = ["a", "b"].map((id) => stockAgent(id, leader.runnerToken));
    const sizes = async () => {
      for (const one of pool) await one.poll(follower.url);
      return pool.map(({ instances }) => instances.length);
    };
    await expect.poll(sizes).toEqual([3, 3]);
    const fetches = pool.map((one) => one.fetches);
    await leader.stop();
    await expect.poll(follower.stderr).toContain("Dispatching checks");
    for (const one of pool.toReversed()) expect(await one.poll(follower.url)).toBe(true);
    expect(pool.map((one) => one.fetches)).toEqual(fetches);
  });

  it("under stop, a runner that is cut off has halted before another takes over", async () => {
    const env = { MUSTER_CLUSTER_CHECKS_PARTITION_POLICY: "stop", MUSTER_CLUSTER_CHECKS_RUNNER_TIMEOUT: "8" };
    const fleet = fleetWith(env);
    const [victim] = await fleet.start({ agents: 1, runners: 2, checks: 6 });
    const [orphans, cutAtMs] = [fleet.target.checksOf(victim!.id), Date.now()];
    victim!.network.cut();
    await fleet.firstRuns(orphans, cutAtMs, (runner) => runner !== victim!.id);
    await fleet.untilEachRan(1);
    const takenAtMs = Date.now();
    await fleet.untilEachRan(2);
    expect(fleet.target.since(takenAtMs).filter(({ runner }) => runner === victim!.id)).toEqual([]);
    expect(victim!.stderr()).toContain("The lease has ended");
    victim!.network.heal();
    await fleet.untilEven();
  });
});
