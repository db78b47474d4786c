import { describe, expect, it, vi } from "vitest";
import { fitOf } from "../../src/clusterchecks/placement/eligibility.js";
import { UpstreamChecks } from "../../src/clusterchecks/upstream/checks.js";
import { clusterCheckFilesOf, covers, parseUpstreamList } from "../../src/clusterchecks/upstream/configs.js";
import { UpstreamWorker } from "../../src/clusterchecks/upstream/worker.js";
import { buildConfig, type Config } from "../../src/integration/config.js";
import { noSelector } from "../../src/integration/runner-selector.js";
import type { Mapping } from "../../src/integration/value.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { type DatadogConfig, datadogJson } from "../support/datadog-cluster-agent.js";
import { SimulatedAgent } from "./simulation/stock-agent.js";
import { instances, World } from "./simulation/world.js";

const listOf = (configs: DatadogConfig[], lastChange = "1790000000000000001") =>
  `{"last_change":${lastChange},"configs":${JSON.stringify(configs.map(datadogJson))}}`;
const stateCore = { name: "kubernetes_state_core", instances: [{ name: "ksm", tags: ["b", "a"], key: "hunter2" }] };

describe("the upstream's list", () => {
  it("gives the checks of its files, and leaves out what Muster discovers itself", () => {
    const providers = ["file", "kubernetes-endpoints-file", "kubernetes-services", "prometheus-services"];
    const list = parseUpstreamList(listOf(providers.map((provider) => ({ ...stateCore, provider }))));
    expect(list.instances.map(({ provider }) => provider)).toEqual(providers.slice(0, 2));
    expect(list.lastChange).toBe("1790000000000000001");
  });

  it("loses only an instance that cannot be read", () => {
    const config = datadogJson(stateCore) as { instances: string[] };
    config.instances.push(btoa("key: [hunter2"), btoa("- a list"));
    const { instances, unreadable } = parseUpstreamList(JSON.stringify({ last_change: 5, configs: [config] }));
    expect([instances.length, unreadable]).toEqual([1, ["file:/etc/datadog-agent/conf.d/kubernetes_state_core.yaml"]]);
  });

  it.each(["", "{}", "<html>hunter2", '{"last_change":5,"configs":[{"check_name":["hunter2"]}]}'])(
    "is refused without being quoted: %s",
    (body) => expect(() => parseUpstreamList(body)).toThrow(/^its reply is not a list of configs$/),
  );

  it.each<[string, Mapping, Mapping, boolean]>([
    ["postgres", { host: "a", password: "ENC[db]" }, { host: "a", password: "hunter2", tags: ["x"] }, true],
    ["postgres", { name: "main", host: "edited" }, { name: "main", host: "a" }, true],
    ["postgres", { host: "a" }, { host: "b" }, false],
    ["postgres", { host: "a" }, { host: "a", port: 5433 }, false],
    ["openmetrics", { namespace: "app", url: "a" }, { namespace: "app", url: "b" }, false],
    ["kubernetes_state_core", { collectors: ["pods"] }, { collectors: ["nodes"] }, true],
  ])("has an instance of %s that Muster's %j covers or not", (name, own, instance, expected) => {
    expect(covers({ instances: [own] }, { name, instance })).toBe(expected);
  });
});

it("the worker believes an empty list only once the upstream has had time to deal its checks out", async () => {
  const [empty, full] = [listOf([], "0"), listOf([stateCore])];
  const replies = [full, ...Array(3).fill(empty), "cut sh", listOf([stateCore], "7"), ...Array(7).fill(empty)];
  const stop = new AbortController();
  const taken: [left: number, checks: number][] = [];
  const call = async (path: string) => {
    if (replies.length === 0) stop.abort();
    const body = path.includes("/status/") ? '{"isuptodate":false}' : (replies.shift() ?? "");
    return { status: 200, type: "", body: Buffer.from(body) };
  };
  await new UpstreamWorker({
    upstream: { call },
    pollEveryMs: 0,
    stockAgents: () => new Set([{ id: "a", awaitsUpstream: false }]),
    onList: ({ instances }) => taken.push([replies.length, instances.length]),
    log: silentLogger,
  }).run(stop.signal);
  expect(taken).toEqual([
    [12, 1],
    [7, 1],
    [0, 0],
  ]);
});

it("the worker keeps the checks that it was given while the upstream answers 404", async () => {
  const stop = new AbortController();
  const taken: number[] = [];
  let calls = 0;
  const call = async () => {
    if (++calls === 20) stop.abort();
    return { status: calls <= 2 ? 200 : 404, type: "", body: Buffer.from(listOf([stateCore])) };
  };
  const worker = new UpstreamWorker({
    upstream: { call },
    pollEveryMs: 0,
    stockAgents: () => new Set([{ id: "a", awaitsUpstream: false }]),
    onList: ({ instances }) => taken.push(instances.length),
    log: silentLogger,
  });
  await worker.run(stop.signal);
  expect([taken, worker.problems()]).toMatchObject([[1], [{ message: expect.stringContaining("404") }]]);
});

it("a file of Muster's replaces the upstream's of the same path, whatever its instances are by now", () => {
  const own = (path: string, clusterCheck = true) =>
    buildConfig({ name: "postgres", instances: [{ host: "edited" }], source: `file:/muster/${path}`, clusterCheck });
  const files = [own("postgres.yaml"), own("postgres.d/shop.yaml"), own("postgres.d/local.yaml", false)];
  const checks = new UpstreamChecks(silentLogger, () => clusterCheckFilesOf(files));
  const update = vi.fn();
  checks.stream({ update, synced() {} });
  const paths = ["postgres.yaml", "postgres.d/shop.yaml[0]", "postgres.d/local.yaml", "postgres.d/postgres.yaml"];
  const configs = paths.map((path) => ({
    name: "postgres",
    instances: [{ host: "a" }],
    source: `file:/conf.d/${path}`,
  }));
  checks.take(parseUpstreamList(listOf(configs)));
  const { configs: taken, problems } = update.mock.lastCall![0];
  expect(taken.map(({ source }: Config) => source.split("conf.d/")[1]).sort()).toEqual(paths.slice(2));
  expect(problems).toMatchObject(
    ["postgres.yaml", "postgres.d/shop.yaml"].map((file) => ({
      message: expect.stringContaining(`Muster's ${file} lacks`),
    })),
  );
});

it("Muster's own kubernetes_state_core goes to a stock runner, which has the RBAC for it", () => {
  const runner = { reportsResults: false, node: "", ownNodeOnly: false };
  const nodeAgent = { ...runner, lacksRunnerRole: true };
  const instance = { options: "exact", needsResults: false, pythonRefusal: "" } as const;
  const place = { node: "", onlyOnNode: false, selector: noSelector, withheld: false };
  const requirement = { ...instance, ...place, checkName: "kubernetes_state_core" };
  const all = [runner, nodeAgent];
  expect(all.map((offer) => fitOf(offer, requirement, all))).toEqual(["good", "missing-check"]);
  expect(fitOf(nodeAgent, requirement, [nodeAgent])).toBe("good");
});

describe("a check from the upstream", () => {
  /** `forget` stands for a new leader, which has only the placeholders. */
  function worldWithUpstream() {
    const checks = new UpstreamChecks(silentLogger);
    const stockSecrets = checks.revealWith({ reveal: (check) => check, release() {}, onChange() {} });
    const world = new World({
      stockSecrets,
      requirementOf: ({ provider }) => ({
        options: "exact",
        needsResults: false,
        pythonRefusal: "",
        fromUpstream: provider === "upstream",
      }),
    });
    stockSecrets.onChange((digest) => world.dispatcher.stockAgents.secretsChanged(digest));
    const put = (config: Config) => world.put(config.source, [...config.instances], config);
    checks.stream({ update: ({ configs }) => configs.forEach(put), synced() {} });
    const read = (config: DatadogConfig = stateCore) => checks.take(parseUpstreamList(listOf([config])));
    world.put("file", instances(4));
    world.elect();
    read();
    return { world, read, forget: () => checks.forget() };
  }
  const runs = (agent: SimulatedAgent) => agent.names.includes("ksm");

  it("waits for a stock Agent, and leaves a node Agent for a runner", () => {
    const { world } = worldWithUpstream();
    world.startRunner("muster", { names: ["http_check", "kubernetes_state_core"] });
    world.advance(10_000);
    expect(world.dispatcher.explain(world.check("ksm"))).toContain("only a stock Agent can run it");
    const node = Object.assign(new SimulatedAgent(world, "node"), { address: "" });
    world.advance(11_000);
    expect(runs(node)).toBe(true);
    const runner = new SimulatedAgent(world, "runner");
    world.advance(11_000);
    expect([runs(node), runs(runner)]).toEqual([false, true]);
    const lists = () => [node.replies.length, runner.replies.length];
    const before = lists();
    world.stopLeader();
    world.advance(60_000);
    expect(lists()).toEqual(before);
  });

  it("stays as it is under a leader that cannot read the upstream, while the other Agents go on", () => {
    const { world, read, forget } = worldWithUpstream();
    const agents = ["a", "b"].map((id) => new SimulatedAgent(world, id));
    world.advance(30_000);
    const [holder, other] = [agents.find(runs)!, agents.find((agent) => !runs(agent))!];
    const before = holder.replies.length;
    world.killLeader();
    forget();
    world.advance(60_000);
    world.put("more", instances(2, {}, "m"));
    world.stopLeader();
    world.advance(600_000);
    expect(other.names).toEqual(expect.arrayContaining(["m0", "m1"]));
    read({ ...stateCore, instances: [{ ...stateCore.instances[0], tags: ["a", "b"] }] });
    world.advance(20_000);
    expect(holder.replies).toHaveLength(before);
    read({ ...stateCore, instances: [{ name: "ksm", key: "changed" }] });
    world.advance(10_000);
    expect(holder.instances).toContainEqual(expect.objectContaining({ key: "changed" }));
  });

  it("holds up no Agent that does not run it", () => {
    const { world, read, forget } = worldWithUpstream();
    const first = new SimulatedAgent(world, "a");
    world.advance(30_000);
    world.stopLeader();
    forget();
    world.advance(40_000);
    first.exit();
    const second = new SimulatedAgent(world, "b");
    world.advance(25_000);
    expect(second.names).toEqual(["c0", "c1", "c2", "c3"]);
    expect(world.dispatcher.explain(world.check("ksm"))).toContain("has yet to read its options");
    read();
    world.advance(10_000);
    expect(runs(second)).toBe(true);
  });
});
