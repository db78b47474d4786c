import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, truncateSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { byNumber, Fleet } from "../support/fleet.js";
import { useKube } from "../support/kube.js";
import { findPeer } from "../support/peers.js";

const kube = useKube();
const prlimit = findPeer("prlimit");

/** One cluster agent that keeps its records in its state folder, and one runner whose plan is on disk. */
async function start() {
  const fleet = new Fleet(kube, { ...byNumber, DD_LEADER_ELECTION: "false" });
  onTestFinished(() => fleet.stop());
  const runner = (await fleet.start({ agents: 1, runners: 1, checks: 3 }))[0]!;
  const planned = () =>
    existsSync(runner.planPath) ? readFileSync(runner.planPath, "utf8").split("\n").length - 2 : 0;
  await expect.poll(planned).toBe(3);
  return { fleet, runner, planned, agent: await fleet.leader() };
}

describe("the state folder", { timeout: 180_000 }, () => {
  it("lets a runner go on after a restart with no leader; with its plan cut short, it waits for one", async () => {
    const { fleet, runner, planned, agent } = await start();
    await agent.stop("SIGKILL");
    await runner.stop("SIGKILL");
    const second = await fleet.addRunner(runner.id);
    await fleet.untilEachRan(1);
    expect(second.stderr()).toContain("the plan on disk goes on");

    await second.stop("SIGKILL");
    truncateSync(runner.planPath, 300);
    const third = await fleet.addRunner(runner.id);
    await expect.poll(third.stderr).toMatch(/Cannot use the plan .*runner-0.jsonl: it is cut short/);
    await fleet.addAgent("agent-0");
    await fleet.untilEachRan(1);
    await expect.poll(planned).toBe(3);
  });

  // A limit of zero on file size fails every write as a full disk does, and needs no privilege.
  it.skipIf(!prlimit)("may fill up: dispatch goes on, the old files stay whole, and both catch up", async () => {
    const { fleet, runner, planned, agent } = await start();
    const limitFiles = (size: string) => {
      for (const { pid } of [agent, runner]) execFileSync(prlimit!, [`--pid=${pid}`, `--fsize=${size}:`]);
    };
    limitFiles("0");
    await fleet.putCheck("new");
    await expect.poll(runner.stderr).toMatch(/Cannot write the plan .*Checks go on/);
    expect(planned()).toBe(3);
    await fleet.addRunner("second");
    await fleet.untilEven();
    expect(agent.stderr()).toContain("Cannot write to the state folder");

    limitFiles("unlimited");
    await expect.poll(planned).toBe(2);
    await expect.poll(agent.stderr, { timeout: 60_000 }).toContain("are stored again");
    const files = () => [dirname(runner.planPath), join(agent.stateDir, "records")].flatMap((one) => readdirSync(one));
    await expect.poll(() => files().filter((name) => name.endsWith(".tmp"))).toEqual([]);
  });
});
