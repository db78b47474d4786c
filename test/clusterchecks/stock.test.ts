import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { instanceHash, stockIdPrefix } from "../../src/clusterchecks/stock/check-id.js";
import { documentOf } from "../../src/clusterchecks/stock/format.js";
import { murmur64 } from "../../src/clusterchecks/stock/murmur.js";
import type { Check } from "../../src/integration/check.js";
import type { Mapping } from "../../src/integration/value.js";
import { effort } from "../support/effort.js";
import { SimulatedAgent, type StockConfig } from "./simulation/stock-agent.js";
import { instances, World, type WorldOptions, worldWith } from "./simulation/world.js";

const decode = (base64: unknown) => Buffer.from(String(base64 ?? ""), "base64").toString();

/** An Agent compares two lists config by config. */
const inAnyOrder = (configs: StockConfig[]) => configs.map((config) => JSON.stringify(config)).sort();

/** The hash in each instance's ID, from the bytes of a config as an Agent receives them. */
function hashesOf(config: StockConfig) {
  const [documents, init] = [config.instances.map(decode), decode(config.init_config)];
  const identifiers = (config.ad_identifiers ?? []) as string[];
  const parts = [config.check_name, ...documents, init, ...identifiers, config.node_name, config.service_id, "false"];
  return documents.map((document) => instanceHash(murmur64(parts.join("")), document + init));
}

function pool(list: Mapping[], ids = ["a", "b", "c"], options?: WorldOptions) {
  const world = new World(options);
  world.put("file", list);
  world.elect();
  const agents = ids.map((id, index) => new SimulatedAgent(world, id, 3000 * index));
  world.advance(30_000);
  return { world, agents };
}

const endpoint = {
  nodeName: "n1",
  serviceId: "kube_endpoint_uid://shop/cart/10.0.0.1",
  adIdentifiers: ["kube_endpoint_uid://shop/cart/10.0.0.1", "kubernetes_pod://uid"],
};

function askAsNode(world: World, node: string): StockConfig[] | string {
  world.dispatcher.stock.nodeAsks(node);
  world.advance(1);
  const reply = world.dispatcher.stock.nodeConfigs(node);
  return reply.kind === "list" ? JSON.parse([...reply.body].join("")).configs : reply.kind;
}

describe("Datadog's check IDs", () => {
  it("match its test vectors", () => {
    const digest = murmur64("redisdbhost: db1\nhost: db2\nfalse");
    expect([murmur64("false").toString(16), digest.toString(16)]).toEqual(["c4bf6d05e5b795e4", "d389127892e04501"]);
    expect(["host: db1\n", "host: db2\n"].map((text) => instanceHash(digest, text))).toEqual([
      "e360f4864c564cc",
      "e360e4864c56319",
    ]);
  });

  it("match those that a real Agent reported for the recorded configs", () => {
    const wire = readFileSync(new URL("../fixtures/recorded/wire.jsonl", import.meta.url), "utf8");
    const calls = wire
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    const reply = (path: string) => JSON.parse(calls.findLast((call) => call.path.endsWith(path)).reply);
    const [file, service] = reply("/configs/runner-a").configs.map(hashesOf);
    expect(Object.keys(reply("/stats"))).toEqual([`ntp:cart:${service[0]}`, `ntp:${file[0]}`]);
  });

  it("are those of the bytes that are served", () => {
    const world = new World({ tags: ["env:é"] });
    world.put("file", [{ name: "naïve ☃", n: 2n ** 63n }], { initConfig: { a: 1 }, serviceId: "kube_service://a/b" });
    world.put("endpoints", [{ name: "pod" }], endpoint);
    const agent = new SimulatedAgent(world, "a");
    world.elect();
    world.advance(11_000);
    const [own] = askAsNode(world, "n1") as StockConfig[];
    const idOf = (name: string) => world.check(name).owner!.idOf(world.check(name));
    expect(idOf("naïve ☃")).toBe(`http_check:naïve ☃:${hashesOf(agent.configs[0]!)}`);
    expect(idOf("pod")).toBe(`http_check:pod:${hashesOf(own!)}`);
    expect(decode(agent.configs[0]!.instances[0])).toContain('"n":9223372036854775808');
  });

  it.each<[Mapping, string]>([
    [{}, "c:"],
    [{ name: "a:b", namespace: "ns" }, "c:a:b:"],
    [{ name: "", namespace: "ns" }, "c:ns:"],
    [{ name: 7 }, "c:7:"],
    [{ name: "a", tags: "not a list" }, "c:"],
    [{ name: "a", min_collection_interval: "15" }, "c:"],
  ])("label %j as %s", (instance, prefix) => {
    expect(stockIdPrefix({ name: "c", instance } as Check)).toBe(prefix);
  });
});

describe("a stock Agent's list", () => {
  it("holds documents that YAML reads back, without the characters that Go's reader refuses", () => {
    const text = fc.oneof(
      fc.string({ unit: "binary" }),
      fc.constantFrom("\x85", "\u2028", "\x7f", "\ufeff", "no", "1"),
    );
    const property = fc.property(text, text, (key, value) => {
      const document = documentOf({ [key]: [value] });
      expect(document).not.toMatch(/[^ -~\xa0-\u2027\u202a-\ufefe\uff00-\ufffd]/);
      expect(parse(document, { version: "1.1" })).toEqual({ [key]: [value] });
    });
    fc.assert(property, { seed: 1, numRuns: effort(100, 300) });
  });

  it("has the same bytes whatever the order of checks, keys and tags", () => {
    const served = (list: Mapping[]) => {
      const { lastChange, configs, replies } = pool(list, ["a"]).agents[0]!;
      return replies.map(() => [lastChange, inAnyOrder(configs)]);
    };
    const one = { name: "x", tags: ["b", { k: 1 }, "a", { toString: 2 }, 1, "1"], url: "u" };
    const other = { url: "u", tags: one.tags.toReversed(), name: "x" };
    expect(served([one, { name: "y" }])).toHaveLength(1);
    expect(served([one, { name: "y" }])).toEqual(served([{ name: "y" }, other]));
  });

  it("has a last_change that is a safe integer, and differs exactly when the list does", () => {
    const lists = new Map<number, string>();
    const seen = new Set<string>();
    for (const tags of [[], ["env:a"]]) {
      const { world, agents } = pool([], ["a"], { tags });
      const [agent, { time }] = [agents[0]!, world];
      for (let step = 0; step < 300; step++) {
        const list = instances(time.between(0, 2), { revision: time.between(0, 1) });
        world.put(time.pick(["one", "two"])!, list, { initConfig: time.pick([null, {}]) });
        if (step % 50 === 0) world.stopLeader();
        world.advance(10_000);
        const text = JSON.stringify([tags, inAnyOrder(agent.configs)]);
        expect(agent.configs).toHaveLength(world.checks.size);
        expect(Number.isSafeInteger(agent.lastChange) && agent.lastChange > 0).toBe(true);
        expect(lists.get(agent.lastChange) ?? text).toBe(text);
        lists.set(agent.lastChange, text);
        seen.add(text);
      }
    }
    expect(lists.size).toBe(seen.size);
    expect(seen.size).toBeGreaterThan(50);
  });

  it("keeps an edited check", () => {
    const { world, agents } = pool(instances(9));
    const before = agents.map(({ names }) => names);
    world.put("file", instances(9, { timeout: 2 }));
    world.advance(10_000);
    expect(agents.map(({ names }) => names)).toEqual(before);
    expect(agents[0]!.instances[0].timeout).toBe(2);
  });
});

describe("stock Agents", () => {
  it.each<[string, (world: World) => void]>([
    ["stops", (world) => world.stopLeader()],
    ["is killed", (world) => world.killLeader()],
    ["is gone for five minutes", (world) => world.killLeader(300_000)],
  ])("are not even sent a list when the leader %s", (_, event) => {
    const unnamed = Array.from({ length: 15 }, (_, index) => ({ url: `u${index}` }));
    const { world, agents } = pool([...instances(15), ...unnamed]);
    expect(agents.map(({ configs }) => configs.length)).toEqual([10, 10, 10]);
    const before = agents.map(({ replies }) => replies.length);
    event(world);
    world.advance(400_000);
    expect(agents.map(({ replies }) => replies.length)).toEqual(before);
    expect(world.dispatcher.placer.waitingCount).toBe(0);
  });

  it("keep a list that is too long for one record", () => {
    const { world, agents } = pool(instances(9000), ["a", "b"]);
    const before = agents.map(({ replies }) => replies.length);
    world.killLeader();
    world.advance(60_000);
    expect(agents.map(({ replies }) => replies.length)).toEqual(before);
    expect([...world.records.keys()].sort()).toEqual(["list/0/a", "list/0/b", "list/1/a", "list/1/b"]);
  });

  it("take over a long list in slices, while its checks are edited and removed", () => {
    const { world, agents } = pool(instances(9000), ["a", "b"]);
    const { dispatcher } = world;
    const orphans = Array.from(dispatcher.membership.runners.get("a")!.checks, ({ spec }) => spec.instance.name);
    const [moved, edited, removed] = orphans.slice(-3);
    agents[0]!.alive = false;
    dispatcher.membership.remove(dispatcher.membership.runners.get("a")!, "a went silent");
    expect(dispatcher.placer.waitingCount).toBe(4500);
    const waitingCounts: number[] = [];
    world.time.after(0, () => waitingCounts.push(dispatcher.placer.waitingCount));

    const kept = instances(9000).filter(({ name }) => name !== removed);
    world.put(
      "file",
      kept.map((instance) => (instance.name === edited ? { ...instance, timeout: 7 } : instance)),
    );
    world.advance(30_000);
    expect(waitingCounts[0]).toBeGreaterThan(0);
    expect(waitingCounts[0]).toBeLessThan(4500);
    expect(agents[1]!.names).toEqual(kept.map(({ name }) => name).sort());
    expect(dispatcher.placer.waitingCount).toBe(0);
    expect(agents[1]!.instances.find(({ name }) => name === edited).timeout).toBe(7);
    for (const name of [moved, edited])
      expect(world.check(String(name)).lastMove).toMatchObject({ from: "a", to: "b", reason: "a went silent" });
    expect(dispatcher.placer.moves.recent()).toHaveLength(200);
  });

  it("take over a lost Agent's checks, and end up level", () => {
    const { world, agents } = pool(instances(6001), ["a", "b", "c", "d"]);
    const { membership } = world.dispatcher;
    agents[3]!.alive = false;
    membership.remove(membership.runners.get("d")!, "d went silent");
    world.advance(250);
    expect(Array.from(membership.runners.values(), ({ checks }) => checks.size).sort()).toEqual([2000, 2000, 2001]);
    world.advance(10_000);
    expect(new Set(agents.slice(0, 3).flatMap(({ names }) => names)).size).toBe(6001);
  });

  it("share a lost Agent's checks with Muster runners", () => {
    const { world, agents } = pool([], ["a"]);
    for (let page = 0; page < 10; page++) {
      world.put(`postgres-${page}`, instances(15, { page }), { name: "postgres" });
      world.put(`http-${page}`, instances(135, { page }));
    }
    world.advance(10_000);
    const { membership } = world.dispatcher;
    agents[0]!.alive = false;
    const lost = membership.runners.get("a")!;
    const others = ["b", "m1", "m2", "m3"];
    for (const id of others) membership.drain(id, true);
    world.dispatcher.stock.status("b", 0, "");
    for (const id of others.slice(1)) world.startRunner(id);
    world.advance(1000);
    expect(lost.checks.size).toBe(1500);
    for (const id of others) membership.drain(id, false);
    membership.remove(lost, "a went silent");
    world.advance(1000);
    const sizes = Array.from(membership.runners.values(), ({ checks }) => checks.size);
    expect(Math.max(...sizes)).toBeLessThan(375 + 150);
  });

  it("take a waiting check once the only Muster runner with its module has gone", () => {
    const { world, agents } = pool([], ["a"]);
    const runner = world.startRunner("muster", { capacity: 1, names: ["mine"] });
    world.advance(1000);
    world.put("module", instances(2), { name: "mine" });
    world.advance(15_000);
    expect([agents[0]!.names, world.dispatcher.placer.waitingCount]).toEqual([[], 1]);
    world.stop(runner);
    world.advance(15_000);
    expect(agents[0]!.names).toEqual(["c0", "c1"]);
  });

  it("get no new check once they miss a poll, expire after 30 s, and lose only their own", () => {
    const { world, agents } = pool(instances(9));
    const [gone, ...rest] = agents as [SimulatedAgent, ...SimulatedAgent[]];
    const before = rest.map(({ names }) => names);
    gone.alive = false;
    world.advance(16_000);
    world.put("more", instances(4, {}, "m"));
    world.advance(13_000);
    expect(rest.map(({ names }) => names.length)).toEqual([5, 5]);
    world.advance(12_000);
    expect(rest.flatMap(({ names }) => names)).toHaveLength(13);
    expect(rest.map(({ names }) => names)).toEqual(before.map((names) => expect.arrayContaining(names)));
    expect([...world.records.keys()].sort()).toEqual(["list/0/b", "list/0/c"]);
  });

  it("stay alive on bare heartbeats", () => {
    const { world, agents } = pool(instances(3));
    agents[0]!.alive = false;
    for (let beat = 0; beat < 4; beat++) {
      world.advance(25_000);
      expect(world.dispatcher.stock.status("a", -1, "")).toBe(true);
    }
    expect(world.dispatcher.membership.runners.get("a")!.checks.size).toBe(1);
  });

  it("are told that nothing has changed, and given no list, while the leader cannot know it", () => {
    const world = worldWith(["runner"], instances(4));
    world.put("endpoints", [{ name: "pod" }], endpoint);
    world.advance(30_000);
    world.killLeader(100);
    world.kill(world.runners[0]!);
    world.advance(10_000);
    const { stock } = world.dispatcher;
    expect([stock.status("new", 12_345, ""), stock.configs("new").kind]).toEqual([true, "not-ready"]);
    expect([askAsNode(world, "n1"), askAsNode(world, "n2")]).toEqual(["not-ready", []]);
    world.advance(6000);
    expect([stock.status("new", 12_345, ""), stock.configs("new").kind]).toEqual([false, "list"]);
    expect(askAsNode(world, "n1")).toHaveLength(1);
  });

  it("get no list of a node whose checks are still to be placed", () => {
    const { world } = pool([]);
    world.put("endpoints", [{ name: "pod" }], endpoint);
    world.advance(10);
    world.dispatcher.stock.nodeAsks("n1");
    expect(world.dispatcher.stock.nodeConfigs("n1").kind).toBe("not-ready");
    expect(askAsNode(world, "n1")).toHaveLength(1);
  });

  it("get their node's endpoints checks at once from a new leader, and yield them to a Muster runner there", () => {
    const { world, agents } = pool([]);
    world.put("endpoints", [{ name: "pod" }], endpoint);
    world.advance(10);
    const before = askAsNode(world, "n1");
    expect(before).toMatchObject([{ node_name: "n1", ad_identifiers: endpoint.adIdentifiers }]);
    world.stopLeader();
    world.advance(200);
    expect(askAsNode(world, "n1")).toEqual(before);
    world.startRunner("near", { node: "n1" });
    world.advance(10_000);
    expect([askAsNode(world, "n1"), world.holdings()]).toEqual([[], { near: ["pod"] }]);
    expect(agents.flatMap(({ names }) => names)).toEqual([]);
  });

  it("keep a list with a check that the leader does not know, while a source is unread", () => {
    let unread = false;
    const { world, agents } = pool(instances(2), ["a", "b"], { hasUnreadSource: () => unread });
    world.put("hidden", instances(1, {}, "h"));
    world.advance(10_000);
    world.killLeader(100);
    world.put("hidden", []);
    unread = true;
    world.advance(20_000);
    expect(agents.map(({ names }) => names)).toEqual([["c0", "h0"], ["c1"]]);
    const { stock } = world.dispatcher;
    expect([stock.configs("a").kind, stock.configs("b").kind]).toEqual(["not-ready", "list"]);
    expect(askAsNode(world, "n1")).toBe("not-ready");
    unread = false;
    world.advance(20_000);
    expect(agents.flatMap(({ names }) => names).sort()).toEqual(["c0", "c1"]);
  });

  it("cannot take a Muster runner's name, nor it theirs", () => {
    const world = worldWith(["runner"], instances(2));
    expect(world.dispatcher.stock.status("runner", 0, "")).toMatchObject({ kind: "refused" });
    new SimulatedAgent(world, "stock");
    world.advance(10);
    const twin = world.startRunner("stock");
    world.advance(3000);
    expect(twin.session.status().reason).toContain("A stock Agent has the name stock");
  });
});
