import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import type { PlacementRow } from "../../src/api/placement-rows.js";
import { startReceiver } from "../alerting/receiver.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { killAll, startAgent, startRunner } from "../support/muster.js";
import { type Machine, makeNetwork } from "../support/network.js";
import { findPeer } from "../support/peers.js";

// Real runners, each on a machine of its own, with a firewall between them and their targets.

afterEach(killAll);

const nft = findPeer("nft");
const patiently = { timeout: 90_000, interval: 250 };
const clusterChecks = (instances: object[]) => JSON.stringify({ cluster_check: true, instances });

async function startTarget(host: string) {
  const visits: { path: string; from: string }[] = [];
  const server = createServer(({ url, socket }, reply) => {
    visits.push({ path: url!, from: socket.remoteAddress! });
    reply.end();
  });
  await once(server.listen(0, host), "listening");
  const stop = () => void server.close().closeAllConnections();
  onTestFinished(stop);
  const { port } = server.address() as AddressInfo;
  return { visits, stop, port, url: `http://${host}:${port}` };
}

/** A cluster agent with a reaction for the team `shop` and one for the operator, and three runners in two zones. */
async function startSite() {
  const network = makeNetwork("10.0.7");
  const [team, operator, target] = await Promise.all([startReceiver(), startReceiver(), startTarget(network.gateway)]);
  const reactions = [
    { name: "shop", type: "webhook", url: team.url, match: "team=shop" },
    { name: "operator", type: "webhook", url: operator.url, fallback: true },
  ];
  const root = tempFolder({
    "conf.d/.keep": "",
    "muster.yaml": JSON.stringify({ reactions, nagios: { plugin_dirs: ["plugins"] } }),
    "plugins/check_lethal": "#!/bin/sh\nkill -9 $PPID\n",
    "plugins/check_late": `#!/bin/sh\nsetsid sh -c "sleep 1; kill -9 $PPID" >/dev/null 2>&1 &\nsleep 0.1; echo OK\n`,
  });
  for (const name of ["check_lethal", "check_late"]) chmodSync(join(root, "plugins", name), 0o755);
  const state = join(root, "state");
  const agent = await startAgent(state, [], { cwd: root, env: { MUSTER_BIND_HOST: network.gateway } });
  const machines = new Map<string, Machine>();
  const crashes: string[] = [];

  /** It is started again after a crash, as by a supervisor. */
  async function supervise({ name, wrapper }: Machine, zone: string) {
    const env = { MUSTER_RUNNER_LABELS: JSON.stringify({ zone }), MUSTER_OUTPUTS_JSON_LINES_PATH: `${name}.jsonl` };
    const runner = await startRunner(state, name, [], { cwd: root, env, wrapper });
    void runner.exited.then(async () => {
      if (agent.child.killed) return;
      crashes.push(name);
      await supervise(machines.get(name)!, zone).catch(() => {});
    });
  }
  for (const [name, zone] of Object.entries({ north1: "north", north2: "north", south1: "south" })) {
    machines.set(name, await network.addMachine(name));
    await supervise(machines.get(name)!, zone);
  }
  const report = async () => JSON.parse((await agent.cli("clusterchecks", "--json")).stdout);
  await expect.poll(async () => (await report()).runners, patiently).toHaveLength(3);
  const rows = async (): Promise<PlacementRow[]> => (await report()).placements;
  const rowOf = async (name: string) => (await rows()).find((row) => row.name === name);
  // A runner that has submitted nothing has made no file.
  const submittedBy = (runner: string) => readFileSync(join(root, `${runner}.jsonl`), { encoding: "utf8", flag: "a+" });
  return { root, agent, team, operator, target, machines, crashes, rows, rowOf, submittedBy };
}

describe.skipIf(!nft)("runners on a real network", { timeout: 300_000 }, () => {
  /** The check `cart`, once it is OK. */
  async function startCart() {
    const site = await startSite();
    const cart = { name: "cart", url: `${site.target.url}/cart`, min_collection_interval: 1, timeout: 2 };
    writeFiles(site.root, { "conf.d/http_check.yaml": clusterChecks([{ ...cart, tags: ["team:shop"] }]) });
    await expect.poll(() => site.rowOf("cart"), patiently).toMatchObject({ state: "ok", runner: "north1" });
    return site;
  }

  it("page nobody's team, and move the check, when one is cut off from its target", async () => {
    const { agent, team, operator, target, machines, rowOf } = await startCart();
    const [program, ...words] = machines.get("north1")!.wrapper;
    const rules = `table inet cut { chain out { type filter hook output priority 0; tcp dport ${target.port} drop; }; }`;
    execFileSync(program!, [...words, nft!, rules]);

    await expect.poll(() => rowOf("cart"), patiently).toMatchObject({ state: "ok", runner: "south1" });
    await expect.poll(() => operator.bodies, patiently).toHaveLength(1);
    expect(operator.bodies[0]).toMatchObject({ type: "problem", name: "path from north1 to cart" });
    expect(operator.bodies[0]!.output).toMatch(/^north1, in the zone north, cannot reach cart\. south1 can/);
    expect((await agent.cli("explain", "cart")).stdout).toContain("It keeps off north1");
    expect((await agent.cli("clusterchecks")).stdout).toContain("Why here: It keeps off north1");
    const visits = target.visits.length;
    await expect.poll(() => target.visits.length, patiently).toBeGreaterThan(visits + 5);
    expect(new Set(target.visits.slice(visits).map(({ from }) => from))).toEqual(
      new Set([machines.get("south1")!.address]),
    );

    execFileSync(program!, [...words, nft!, "delete table inet cut"]);
    await expect.poll(() => operator.bodies.map(({ type }) => type), patiently).toEqual(["problem", "recovery"]);
    expect(team.bodies).toEqual([]);
  });

  it("page once, and say from where, when the target stops", async () => {
    const { team, operator, target, rowOf, submittedBy } = await startCart();
    target.stop();
    await expect.poll(() => rowOf("cart"), patiently).toMatchObject({ history: expect.stringMatching(/2{10}$/) });
    expect(team.bodies).toMatchObject([
      { type: "problem", summary: "cart is CRITICAL, seen from north1 in north and south1 in south" },
    ]);
    expect([operator.bodies, (await rowOf("cart"))!.runner]).toEqual([[], "north1"]);
    expect(submittedBy("north1")).toContain("network.http.can_connect");
    expect(submittedBy("south1")).not.toContain("network.http");
  });

  it("name a check that kills them a second after it has reported", async () => {
    const { root, team, crashes } = await startSite();
    const late = { name: "export", command: ["check_late"], min_collection_interval: 5, tags: ["team:shop"] };
    writeFiles(root, { "conf.d/nagios.yaml": clusterChecks([late]) });
    await expect.poll(() => team.bodies, patiently).toMatchObject([{ name: "export", state: "UNKNOWN" }]);
    expect(crashes).toHaveLength(3);
  });

  it("name the one check among 100 that kills them, and go on with the other 99", async () => {
    const { root, agent, team, target, crashes, rows, rowOf } = await startSite();
    const sound = Array.from({ length: 99 }, (_, n) => ({
      name: `web${n}`,
      url: `${target.url}/${n}`,
      min_collection_interval: 5,
    }));
    const lethal = { name: "backup", command: ["check_lethal"], min_collection_interval: 5, tags: ["team:shop"] };
    writeFiles(root, { "conf.d/http_check.yaml": clusterChecks(sound), "conf.d/nagios.yaml": clusterChecks([lethal]) });

    await expect.poll(() => team.bodies, patiently).toHaveLength(1);
    expect(team.bodies[0]).toMatchObject({ name: "backup", state: "UNKNOWN" });
    expect(team.bodies[0]!.output).toMatch(/^It is in quarantine, since it kills its runner/);
    await expect.poll(async () => (await rows()).filter(({ state }) => state === "ok"), patiently).toHaveLength(99);
    const visits = target.visits.length;
    await expect.poll(() => new Set(target.visits.slice(visits).map(({ path }) => path)).size, patiently).toBe(99);
    const { id, state, quarantined } = (await rowOf("backup"))!;
    expect([crashes.length, state, quarantined]).toEqual([3, "unknown", true]);

    writeFiles(root, { "plugins/check_lethal": "#!/bin/sh\necho OK\n" });
    expect((await agent.cli("clusterchecks", "release", "--checkID", id)).stdout).toContain("is tried again");
    await expect.poll(() => team.bodies.map(({ type }) => type), patiently).toEqual(["problem", "recovery"]);
    expect(crashes).toHaveLength(3);
  });
});
