import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import { check, service } from "../support/discovery.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { type Agent, killAll, startAgent, startRunner } from "../support/muster.js";
import { stockAgent } from "../support/stock-agent.js";
import { startTarget } from "../support/target.js";

afterEach(killAll);

const spec = { clusterIP: "None" };
const checkFile = (...instances: object[]) => JSON.stringify({ cluster_check: true, instances });
/** Only a stock Agent has the check `db`. */
const annotated = (name: string, namespace = "shop") =>
  service({ "service.checks": check({ name }) }, { name, namespace, spec });

async function statesOf(agent: Agent) {
  const { sources } = await agent.get("/muster/v1/status");
  return Object.fromEntries(sources.map(({ name, state }) => [name, state]));
}

/** Polls as a stock Agent does, and notes every list that it ever had. */
function follower(id: string, token: string) {
  const stock = stockAgent(id, token);
  const lists: string[][] = [];
  const on = (agent: Agent) => async () => {
    await stock.poll(agent.url);
    lists.push(stock.names());
    return stock.names();
  };
  return { on, alwaysHad: (name: string) => lists.slice(lists.findIndex(String)).every((list) => list.includes(name)) };
}

describe("a conf.d that cannot be read at start", { timeout: 120_000 }, () => {
  /** Leaves a Muster runner and a stock Agent with a file's check each, no cluster agent, and a file in conf.d's place. */
  async function setUp() {
    const target = await startTarget();
    const probe = { name: "web", url: `${target.url}/web`, min_collection_interval: 1 };
    const root = tempFolder({
      "conf.d/http_check.yaml": checkFile(probe),
      "conf.d/db.yaml": checkFile({ name: "of-file" }),
      "manifests/.keep": "",
    });
    const state = join(root, "state");
    const env = { MUSTER_CLUSTER_CHECKS_REQUIRE_DATADOG_OUTPUT: "false" };
    const start = () => startAgent(state, ["--confd", "conf.d", "--manifests", "manifests"], { cwd: root, env });
    const first = await start();
    await startRunner(state, "runner");
    await target.visited(["/web"]);
    const stock = follower("stock", first.runnerToken);
    await expect.poll(stock.on(first)).toEqual(["of-file"]);
    await first.stop();
    rmSync(join(root, "conf.d"), { recursive: true });
    writeFileSync(join(root, "conf.d"), "");
    writeFiles(root, { "manifests/new.json": JSON.stringify(annotated("of-manifest")) });
    const mend = () => {
      rmSync(join(root, "conf.d"));
      writeFiles(root, { "conf.d/http_check.yaml": checkFile(probe) });
    };
    return { target, state, start, stock, mend };
  }

  it("withdraws nothing and holds up no other source, and its edits count once it is read", async () => {
    const { target, start, stock, mend } = await setUp();
    const agent = await start();
    await expect.poll(stock.on(agent)).toEqual(["of-file", "of-manifest"]);
    await expect.poll(async () => (await agent.get("/muster/v1/status")).waiting).toBe(0);
    await target.visited(["/web"], 3);
    expect(stock.alwaysHad("of-file")).toBe(true);
    expect((await agent.cli("status")).stdout).toMatch(/^files +unread +\S+conf\.d$.*^manifests +read /ms);
    expect(await agent.metrics()).toMatch(/^muster_discovery_synced\S* 0$/m);

    mend();
    await expect.poll(stock.on(agent), { timeout: 30_000 }).toEqual(["of-manifest"]);
    expect(await statesOf(agent)).toEqual({ files: "read", hosts: "read", manifests: "read", cluster_agent: "read" });
    await target.visited(["/web"]);
  });

  it("withdraws nothing even when its last good configs are lost", async () => {
    const { target, state, start, stock, mend } = await setUp();
    const lost = readdirSync(join(state, "records")).filter((name) => name.startsWith("configs"));
    expect(lost).not.toEqual([]);
    for (const name of lost) rmSync(join(state, "records", name));
    const agent = await start();
    const newcomer = follower("newcomer", agent.runnerToken);
    const both = async () => [await stock.on(agent)(), await newcomer.on(agent)()];
    await expect.poll(both, { timeout: 60_000 }).toEqual([["of-file"], ["of-manifest"]]);
    await target.visited(["/web"], 3);
    expect(stock.alwaysHad("of-file")).toBe(true);

    mend();
    await expect.poll(async () => (await both()).flat(), { timeout: 30_000 }).toEqual(["of-manifest"]);
    const owners = async () => (await agent.get("/muster/v1/clusterchecks")).placements.map(({ runner }) => runner);
    await expect.poll(owners, { timeout: 30_000 }).toContain("runner");
  });
});

describe("an API server that is away at start", () => {
  const kube = useKube();

  it("withdraws no Service's check and holds up no file's", { timeout: 120_000 }, async () => {
    const namespace = await kube.namespace();
    const id = "0f8c2c0e-5b0a-4c5e-9d3a-7a1b2c3d4e5f";
    await kube.create({ kind: "ConfigMap", metadata: { name: "datadog-cluster-id", namespace }, data: { id } });
    for (const name of ["goes", "stays"]) await kube.create(annotated(name, namespace));
    const relay = await kube.relay(namespace);
    const root = tempFolder({ "conf.d/.keep": "" });
    const env = {
      MUSTER_LEADER_ELECTION: "false",
      MUSTER_KUBE_NAMESPACES_INCLUDE: namespace,
      MUSTER_KUBERNETES_WATCH_IDLE_TIMEOUT: "2",
    };
    const start = () => startAgent(join(root, "state"), ["--kubeconfig", relay.kubeconfig], { cwd: root, env });
    const first = await start();
    const stock = follower("stock", first.runnerToken);
    await expect.poll(stock.on(first)).toEqual(["goes", "stays"]);
    await first.stop();

    relay.cut();
    await kube.delete("Service", `${namespace}/goes`);
    writeFiles(root, { "conf.d/db.yaml": checkFile({ name: "of-file" }) });
    const second = await start();
    await expect.poll(stock.on(second), { timeout: 60_000 }).toEqual(["goes", "of-file", "stays"]);
    expect(await statesOf(second)).toMatchObject({ files: "read", kube_services: "unread", kube_endpoints: "unread" });

    relay.heal();
    await expect.poll(stock.on(second), { timeout: 30_000 }).toEqual(["of-file", "stays"]);
    expect(stock.alwaysHad("stays")).toBe(true);
    await expect.poll(() => statesOf(second)).toMatchObject({ kube_services: "read", kube_endpoints: "read" });
    relay.cut();
    await expect.poll(() => statesOf(second)).toMatchObject({ files: "read", kube_services: "stale" });
  });
});
