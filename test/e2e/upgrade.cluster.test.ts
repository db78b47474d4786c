import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { startReceiver } from "../alerting/receiver.js";
import { byNumber, Fleet } from "../support/fleet.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { type Agent, killAll, startAgent, startRunner } from "../support/muster.js";
import { freePort } from "../support/peers.js";
import { stockAgent } from "../support/stock-agent.js";
import { startTarget } from "../support/target.js";

// The last release beside this checkout. `test/cluster/released` builds it.

const released = process.env.RELEASED_MUSTER;
if (!released && process.env.REQUIRE_PEERS) throw new Error("RELEASED_MUSTER is not set, and REQUIRE_PEERS is");
const kube = useKube();

afterEach(killAll);

function releasedFleet(env: Record<string, string>) {
  const fleet = new Fleet(kube, { ...byNumber, ...env });
  onTestFinished(() => fleet.stop());
  fleet.main = released;
  return fleet;
}

/** As a Deployment does: a new replica starts, and then an old one stops. The leader goes first, or last. */
async function replaceAgents(fleet: Fleet, order: "first" | "last", afterEach: () => Promise<unknown>) {
  const leader = await fleet.leader();
  const followers = [...fleet.agents].filter((agent) => agent !== leader);
  fleet.main = undefined;
  for (const [n, old] of (order === "first" ? [leader, ...followers] : [...followers, leader]).entries()) {
    await fleet.addAgent(`upgraded-${n}`);
    await old.stop();
    await expect.poll((await fleet.leader()).stderr).toContain("Dispatching checks");
    await afterEach();
  }
}

describe.skipIf(!released)("an upgrade from the last release", { timeout: 180_000 }, () => {
  it.each(["first", "last"] as const)("moves no check when the leader is replaced %s", async (order) => {
    const fleet = releasedFleet({ MUSTER_CLUSTER_CHECKS_RUNNER_TIMEOUT: "60" });
    const runners = await fleet.start({ agents: 2, runners: 2, checks: 6 });
    const startedAtMs = Date.now();
    await replaceAgents(fleet, order, () => fleet.untilEachRan(2));
    // Each check restarts in place, since the new leader adds the tag orch_cluster_id.
    expect(fleet.target.account(startedAtMs)).toMatchObject({ moved: [], doubled: 0 });

    // The release's runners take the new leader's orders, and it hears their results.
    await fleet.putCheck("added");
    await fleet.untilEachRan(2);
    const leader = await fleet.leader();
    await expect.poll(async () => (await leader.cli("clusterchecks")).stdout.match(/\bOK\b/g)?.length).toBe(7);

    for (const [n, old] of runners.entries()) {
      await fleet.addRunner(`upgraded-runner-${n}`);
      expect(await old.stop()).toBe(0);
      await fleet.untilEachRan(1);
    }
    await fleet.untilEven();
    expect(fleet.target.account(startedAtMs).doubled).toBe(0);
    expect(await leader.metrics()).toContain("\nmuster_dispatch_runners_lost_total 0\n");
  });

  it("leaves stock Agents their lists", async () => {
    const fleet = releasedFleet({ DD_CLUSTER_CHECKS_NODE_EXPIRATION_TIMEOUT: "600" });
    await fleet.open({ agents: 1, checks: 6 });
    const { runnerToken } = await fleet.leader();
    const pool = ["a", "b"].map((id) => stockAgent(id, runnerToken));
    const lists = async () => {
      const { url } = await fleet.leader();
      for (const one of pool.toReversed()) await expect.poll(() => one.poll(url)).toBe(true);
      return pool.map(({ names }) => names());
    };
    await expect.poll(async () => (await lists()).map(({ length }) => length)).toEqual([3, 3]);
    const before = await lists();
    await replaceAgents(fleet, "first", async () => expect(await lists()).toEqual(before));
  });

  it("opens its state folder whole: credentials, alert states, a runner's plan and the check cache", async () => {
    const receiver = await startReceiver();
    const root = tempFolder({
      "conf.d/passive.yaml": "instances: [{name: backup}, {name: export}]",
      "conf.d/counter.yaml": "{cluster_check: true, instances: [{min_collection_interval: 1}]}",
      "checks.d/counter.mjs": `
        import { AgentCheck } from "muster-agent";
        export default class extends AgentCheck {
          async check() {
            const runs = Number(this.readPersistentCache("runs")) + 1;
            await this.writePersistentCache("runs", String(runs));
            this.gauge("runs", runs);
          }
        }`,
      "muster.yaml": `{reactions: [{type: webhook, url: "${receiver.url}"}], outputs: {json_lines: {path: runs.jsonl}}}`,
      "runs.jsonl": "",
    });
    const stateDir = join(root, "state");
    const runs = () =>
      [...readFileSync(join(root, "runs.jsonl"), "utf8").matchAll(/"value":(\d+)/g)].map(([, n]) => +n!);
    const run = (agent: Agent, ...words: string[]) =>
      expect.poll(async () => await agent.cli(...words)).toMatchObject({ code: 0 });

    const old = await startAgent(stateDir, [], { cwd: root, main: released });
    const oldRunner = await startRunner(stateDir, "one", [], { cwd: root, main: released });
    await run(old, "alerts", "set", "backup", "CRITICAL");
    await expect.poll(() => receiver.bodies.length).toBe(1);
    await run(old, "alerts", "downtime", "export", "2h", "--author", "grace", "-m", "moving house");
    await run(old, "alerts", "ack", "backup", "--author", "ada", "-m", "on it");
    await expect.poll(() => runs().length).toBeGreaterThan(1);
    await old.stop();
    await oldRunner.stop();

    // With no leader, only the release's plan can tell the new runner what to run.
    const counted = runs().at(-1)!;
    writeFileSync(join(root, "runs.jsonl"), "");
    await startRunner(stateDir, "one", [], { cwd: root });
    await expect.poll(() => runs()[0]).toBe(counted + 1);

    const upgraded = await startAgent(stateDir, [], { cwd: root });
    const { url, adminToken, runnerToken, ca } = old;
    expect(upgraded).toMatchObject({ url, adminToken, runnerToken, ca });
    await expect
      .poll(async () => (await upgraded.cli("alerts")).stdout)
      .toMatch(/CRITICAL +backup .*acknowledged by ada/);
    expect((await upgraded.cli("alerts", "export", "--json")).stdout).toContain("moving house");
    await run(upgraded, "alerts", "set", "backup", "OK");
    await expect.poll(() => receiver.bodies.length).toBe(2);
    expect(receiver.bodies[1]).toMatchObject({ type: "recovery", problem_id: receiver.bodies[0]!.problem_id });
  });

  it("lets the release's runners give a second opinion, and keeps them out of every pool", async () => {
    const [receiver, target] = [await startReceiver(), await startTarget()];
    const web = { name: "web", url: `http://127.0.0.1:${target.port}/`, min_collection_interval: 1 };
    const instances = [web, { ...web, name: "inside", runner_selector: "site=dmz" }];
    const root = tempFolder({
      "conf.d/.keep": "",
      "muster.yaml": `reactions: [{type: webhook, url: "${receiver.url}"}]`,
    });
    const stateDir = join(root, "state");
    const agent = await startAgent(stateDir, [], { cwd: root });
    const cutOff = { MUSTER_PROXY_HTTP: `http://127.0.0.1:${await freePort()}` };
    await startRunner(stateDir, "a", [], { cwd: root, main: released, env: cutOff });
    await startRunner(stateDir, "b", [], { cwd: root, main: released });
    // The check comes once both are there, and goes to the first by name.
    await expect.poll(async () => (await agent.cli("clusterchecks")).stdout).toContain("2 agents reporting");
    writeFileSync(join(root, "conf.d/http_check.yaml"), JSON.stringify({ cluster_check: true, instances }));
    await expect.poll(() => receiver.bodies).toMatchObject([{ name: "path from a to web" }]);
    const runners = async () =>
      (await agent.get("/muster/v1/placements")).placements.map(
        ({ name, runner, state }) => `${name} ${runner} ${state}`,
      );
    await expect.poll(runners).toEqual(expect.arrayContaining(["web b ok", "inside  waiting"]));
  });
});
