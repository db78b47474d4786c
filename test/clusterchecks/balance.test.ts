import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { checkId } from "../../src/integration/check.js";
import { effort } from "../support/effort.js";
import { SimulatedAgent } from "./simulation/stock-agent.js";
import { instances, World, worldWith } from "./simulation/world.js";

const five = ["a", "b", "c", "d", "e"];
const rebalance = (world: World, force = false) => world.command((commands) => commands.rebalance(force));
const isolate = (world: World, name: string, isolated = true) =>
  world.command((commands) => commands.isolate(checkId(world.check(name).spec), isolated));
const drain = (world: World, id: string, draining = true) => world.command((commands) => commands.drain(id, draining));
const sizes = (world: World) => Object.values(world.counts()).sort((a, b) => a - b);
const holderOf = (world: World, name: string) =>
  world.runners.find(({ id }) => world.holdings()[id]!.includes(name))?.id;

/** 505 instances, of which those at these places are a hundred times as slow. */
function unevenChecks(heavyAt: number[], lightMs: number) {
  return instances(505, { min_collection_interval: 15 }).map((instance, index) => ({
    ...instance,
    run_ms: heavyAt.includes(index) ? 100 * lightMs : lightMs,
  }));
}

function expectEven(shares: number[][], lightMs: number) {
  const loads = shares.map((share) => share.reduce((sum, runMs) => sum + runMs, 0));
  expect(shares.map((share) => share.filter((runMs) => runMs > lightMs).length)).toEqual([1, 1, 1, 1, 1]);
  expect(Math.max(...loads) / ((1000 * lightMs) / 5)).toBeLessThanOrEqual(1.1);
}

describe("five checks of cost 100 among 500 of cost 1 end apart, evenly, and stay", () => {
  const places = fc.uniqueArray(fc.integer({ min: 0, max: 504 }), { minLength: 5, maxLength: 5 });
  const together = [0, 5, 10, 15, 20];

  it.each([1, 3, 10])("on Muster runners, where cost 1 is a run of %d ms", async (lightMs) => {
    const property = fc.asyncProperty(places, async (heavyAt) => {
      const world = worldWith(five, unevenChecks(heavyAt, lightMs));
      world.advance(30_000);
      const moves = await rebalance(world);
      world.advance(30_000);
      expectEven(
        world.runners.map(({ host }) => host.checks.map(({ instance }) => Number(instance.run_ms))),
        lightMs,
      );
      expect(moves.length).toBeLessThanOrEqual(10);
      expect([await rebalance(world), await rebalance(world, true)]).toEqual([[], []]);
    });
    await fc.assert(property, { seed: 1, numRuns: effort(2, 8), examples: [[together]], endOnFailure: true });
  });

  it("on stock Agents, by their stats", async () => {
    const property = fc.asyncProperty(places, async (heavyAt) => {
      const world = new World();
      world.put("file", unevenChecks(heavyAt, 1));
      const agents = five.map((id) => new SimulatedAgent(world, id));
      world.elect();
      world.advance(11_000);
      const { checks } = world.dispatcher;
      const stats = new Map(
        [...checks.values()].map((one) => [one.owner!.idOf(one), Number(one.spec.instance.run_ms)]),
      );
      await world.command((commands) => commands.rebalance(false), stats);
      world.advance(10_000);
      expectEven(
        agents.map((agent) => agent.instances.map(({ run_ms }) => run_ms)),
        1,
      );
      expect(await world.command((commands) => commands.rebalance(true), stats)).toEqual([]);
    });
    await fc.assert(property, { seed: 1, numRuns: effort(4, 20), examples: [[together]], endOnFailure: true });
  });
});

describe("a rebalance", () => {
  it("counts run time over interval, not run time", async () => {
    const often = { name: "often", run_ms: 100, min_collection_interval: 1 };
    const world = worldWith(["a", "b"], [often, ...instances(9, { run_ms: 100, min_collection_interval: 10 })]);
    world.advance(20_000);
    await rebalance(world);
    world.advance(100);
    expect(world.holdings()[holderOf(world, "often")!]).toEqual(["often"]);
  });

  it("leaves a small gain alone, unless it is forced", async () => {
    const world = worldWith(["a", "b"], instances(100));
    const gone = world.holdings().a!.slice(0, 4);
    world.put(
      "file",
      instances(100).filter(({ name }) => !gone.includes(String(name))),
    );
    world.advance(100);
    expect(await rebalance(world)).toEqual([]);
    expect(await rebalance(world, true)).toMatchObject([
      { from: "b", to: "a" },
      { from: "b", to: "a" },
    ]);
  });

  it("moves nothing for the jitter of short runs", async () => {
    const world = worldWith(["a", "b", "c"], instances(30));
    for (const runner of world.runners) {
      runner.host.runMsOf = () => (runner.id === "a" ? 4 : 1) + 4 * world.time.random();
    }
    for (let round = 0; round < 10; round++) {
      world.advance(10_000);
      expect(await rebalance(world)).toEqual([]);
    }
  });

  it("goes by number when advanced dispatching is off", async () => {
    const world = worldWith(["a", "b"], [{ name: "slow", run_ms: 1500 }, ...instances(9)], { byCost: false });
    world.advance(40_000);
    expect([await rebalance(world, true), world.counts()]).toEqual([[], { a: 5, b: 5 }]);
  });

  it("is refused during the warm-up", async () => {
    const world = new World();
    world.elect();
    await expect(rebalance(world)).rejects.toThrow(/still waiting for runners.*Try again/);
  });
});

describe("a runner that joins", () => {
  it("gets its share, and nothing else moves", () => {
    const world = worldWith(["a", "b"], instances(30));
    world.starts.length = 0;
    world.startRunner("c");
    world.advance(1000);
    expect(world.counts()).toEqual({ a: 10, b: 10, c: 10 });
    expect(world.starts.map(({ runner }) => runner)).toEqual(Array(10).fill("c"));
  });

  it("leaves checks with no measured cost spread to within one", () => {
    const gaps = fc.array(fc.integer({ min: 0, max: 3000 }), { minLength: 1, maxLength: 7 });
    const property = fc.property(fc.integer({ min: 1, max: 60 }), gaps, (count, gapsMs) => {
      const world = new World();
      world.put("file", instances(count));
      world.elect();
      const agents = gapsMs.map((gapMs, index) => {
        world.advance(gapMs);
        return new SimulatedAgent(world, `agent-${index}`);
      });
      world.advance(23_000);
      const held = agents.map(({ configs }) => configs.length);
      expect(agents.flatMap(({ names }) => names)).toHaveLength(count);
      expect(Math.max(...held) - Math.min(...held)).toBeLessThanOrEqual(1);
    });
    fc.assert(property, { seed: 1, numRuns: effort(40, 200) });
  });

  it("takes no check in its first run, and its share once those runs end", () => {
    const world = worldWith(["a"], instances(10, { run_ms: 20_000, min_collection_interval: 60 }));
    world.startRunner("b");
    world.advance(10_000);
    expect(world.counts()).toEqual({ a: 10, b: 0 });
    world.advance(15_000);
    expect(world.counts()).toEqual({ a: 5, b: 5 });
  });

  it("leaves the spread within one, whichever checks were in their first run as it came", () => {
    const times = fc.array(fc.integer({ min: 0, max: 6000 }), { minLength: 2, maxLength: 6 });
    const runs = fc.array(fc.integer({ min: 1, max: 3000 }), { minLength: 6, maxLength: 6 });
    const property = fc.property(fc.integer({ min: 1, max: 40 }), times, runs, (count, joinsAtMs, runsMs) => {
      const world = new World({ byCost: false });
      world.put("file", instances(count, { min_collection_interval: 15 }));
      world.elect();
      for (const [index, atMs] of joinsAtMs.entries()) {
        world.time.after(atMs, () => (world.startRunner(`r${index}`).host.runMsOf = () => runsMs[index]!));
      }
      world.advance(25_000);
      expect(sizes(world).at(-1)! - sizes(world)[0]!).toBeLessThanOrEqual(1);
    });
    fc.assert(property, { seed: 1, numRuns: effort(40, 200) });
  });

  it("takes none that exclude_checks_from_dispatching names", () => {
    const world = worldWith(["a"], instances(4), { unmovable: new Set(["http_check"]) });
    world.put("other", instances(2, {}, "tcp"), { name: "tcp_check" });
    world.advance(3000);
    world.startRunner("b");
    world.advance(3000);
    expect(world.holdings().b).toEqual(["tcp0", "tcp1"]);
  });
});

describe("capacity", () => {
  it("keeps the first runner up from being crushed, and the excess says why it waits", () => {
    const world = worldWith(["a"], instances(25), { capacity: 10 });
    expect([world.counts(), world.dispatcher.placer.waitingCount]).toEqual([{ a: 10 }, 15]);
    expect(world.dispatcher.explain(world.check("c24"))).toMatch(/is full.*max_checks_per_runner/);
    world.startRunner("small", { capacity: 3 });
    world.startRunner("greedy", { capacity: 99 });
    world.advance(3000);
    expect([world.counts(), world.dispatcher.placer.waitingCount]).toEqual([{ a: 10, small: 3, greedy: 10 }, 2]);
  });

  it("is used again as soon as a check goes", () => {
    const world = worldWith(["a"], instances(3), { capacity: 2 });
    world.put("file", instances(3).slice(1));
    world.advance(100);
    expect(world.holdings()).toEqual({ a: ["c1", "c2"] });
  });
});

describe("a mixed pool", () => {
  it("gives each kind only what it can run", () => {
    const world = new World();
    world.put("python", [{ name: "db" }], { name: "postgres" });
    world.put("option", [{ name: "sso", kerberos: true }]);
    world.put("plugin", [{ name: "plugin" }], { name: "nagios" });
    world.put("module", [{ name: "module" }], { name: "my_check" });
    world.startRunner("plain");
    world.startRunner("custom", { names: ["http_check", "my_check"] });
    world.elect();
    world.advance(3000);
    expect(world.dispatcher.explain(world.check("db"))).toMatch(
      /No runner has the check postgres.*stock Datadog Agent/,
    );
    expect(world.dispatcher.explain(world.check("sso"))).toMatch(/refuse its options/);
    const agent = new SimulatedAgent(world, "stock");
    world.advance(11_000);
    expect({ ...world.holdings(), stock: agent.names }).toEqual({
      plain: ["plugin"],
      custom: ["module"],
      stock: ["db", "sso"],
    });
  });

  it("takes a custom check back from a stock Agent once a runner has it", () => {
    const world = new World();
    world.put("module", [{ name: "module" }], { name: "my_check" });
    const agent = new SimulatedAgent(world, "stock");
    world.elect();
    world.advance(11_000);
    expect(agent.names).toEqual(["module"]);
    world.startRunner("custom", { names: ["my_check"] });
    world.advance(11_000);
    expect([agent.names, world.holdings()]).toEqual([[], { custom: ["module"] }]);
  });

  it("keeps checks with alerting options on Muster runners, for as long as there is one", async () => {
    const world = worldWith(["a"], instances(4, { max_check_attempts: 2 }));
    const agent = new SimulatedAgent(world, "stock");
    world.advance(11_000);
    await rebalance(world, true);
    world.advance(11_000);
    expect(agent.names).toEqual([]);
    world.stop(world.runners[0]!);
    world.advance(11_000);
    expect(agent.names).toHaveLength(4);
    world.startRunner("b");
    world.advance(11_000);
    expect([agent.names, world.counts()]).toEqual([[], { b: 4 }]);
  });

  it("leaves such checks on a stock Agent, even through an edit, until a Muster runner can take them", async () => {
    const world = worldWith([], instances(3, { max_check_attempts: 2 }));
    const agent = new SimulatedAgent(world, "stock");
    world.advance(11_000);
    world.startRunner("a", { capacity: 1 });
    world.advance(11_000);
    world.put("file", instances(3, { max_check_attempts: 4 }));
    world.advance(11_000);
    expect([agent.names.length, world.counts()]).toEqual([2, { a: 1 }]);
    await drain(world, "a");
    world.stop(world.runners[0]!);
    world.advance(11_000);
    world.startRunner("a");
    world.advance(11_000);
    expect(agent.names).toHaveLength(3);
    await drain(world, "a", false);
    world.advance(11_000);
    expect([agent.names, world.counts()]).toEqual([[], { a: 3 }]);
  });

  it("lets no check wait behind one that waits for a full Muster runner", () => {
    const world = worldWith(["a"], instances(3, { max_check_attempts: 2 }), { capacity: 2 });
    world.put("plain", [{ name: "plain" }]);
    const agent = new SimulatedAgent(world, "stock");
    world.advance(11_000);
    expect(agent.names).toEqual(["plain"]);
  });

  it("moves a check that an edit makes unfit for its runner", () => {
    const world = worldWith(["a"], [{ name: "sso" }]);
    const agent = new SimulatedAgent(world, "stock");
    world.advance(1000);
    world.put("file", [{ name: "sso", kerberos: true }]);
    world.advance(11_000);
    expect([agent.names, world.holdings()]).toEqual([["sso"], { a: [] }]);
  });
});

describe("isolation", () => {
  it("lasts through new checks, an edit, a rebalance, a new leader and its runner's death, until undone", async () => {
    const world = worldWith(["a", "b", "c"], instances(12));
    const expectAlone = (settleMs: number) => {
      world.advance(settleMs);
      expect(world.holdings()[holderOf(world, "c0")!]).toEqual(["c0"]);
      expect(Object.values(world.holdings()).flat()).toHaveLength(world.checks.size);
    };
    const home = holderOf(world, "c0");
    expect(await isolate(world, "c0")).toEqual({ runner: home, refusal: "" });
    expectAlone(100);
    world.put("file", instances(20, { timeout: 3 }));
    expectAlone(100);
    await rebalance(world, true);
    expectAlone(100);
    world.killLeader();
    expectAlone(20_000);
    expect(holderOf(world, "c0")).toBe(home);
    world.kill(world.runners.find(({ id }) => id === home)!);
    expectAlone(4000);

    expect(await isolate(world, "c0", false)).toMatchObject({ refusal: "" });
    world.advance(1000);
    expect(sizes(world)).toEqual([10, 10]);
    expect([...world.records.keys()].filter((key) => key.startsWith("isolated"))).toEqual([]);
  });

  it.each([
    ["is gone for a while", "file", false],
    ["is missing when a leader starts", "file", true],
    ["comes back in another file", "renamed", true],
  ])("waits for a check that %s", async (_how, source, newLeader) => {
    const world = worldWith(["a", "b"], instances(4));
    await isolate(world, "c0");
    world.put("file", []);
    if (newLeader) world.killLeader();
    world.advance(30_000);
    world.put(source, instances(4));
    world.advance(5000);
    expect(world.holdings()[holderOf(world, "c0")!]).toEqual(["c0"]);
    await isolate(world, "c0", false);
    expect([...world.records.keys()].filter((key) => key.startsWith("isolated"))).toEqual([]);
  });

  it("gives way rather than leave other checks without a runner", async () => {
    const world = worldWith(["a", "b"], instances(4));
    const { runner } = await isolate(world, "c0");
    world.kill(world.runners.find(({ id }) => id !== runner)!);
    world.advance(3000);
    expect(sizes(world)).toEqual([4]);
    world.startRunner("c");
    world.advance(3000);
    expect(world.holdings()[runner]).toEqual(["c0"]);
  });

  it("is refused in Datadog's words", async () => {
    const world = worldWith(["a"], instances(2));
    expect(await isolate(world, "c0")).toMatchObject({ refusal: "No other runners available" });
    expect(await isolate(world, "c0", false)).toMatchObject({ refusal: "It is not isolated" });
    const unknown = await world.command((commands) => commands.isolate("http_check:c0:123", true));
    expect(unknown).toMatchObject({ refusal: "Unable to find check" });
  });
});

describe("a drain", () => {
  it("empties a runner, through its restart and a new leader, until undone", async () => {
    const world = worldWith(["a", "b", "c"], instances(12));
    expect(await drain(world, "a")).toEqual({ moved: 4, left: 0 });
    world.stopLeader();
    world.advance(3000);
    world.stop(world.runners[0]!);
    world.advance(1000);
    world.startRunner("a");
    world.put("more", instances(6, {}, "m"));
    world.advance(3000);
    expect(world.counts()).toEqual({ a: 0, b: 9, c: 9 });
    await drain(world, "a", false);
    world.advance(1000);
    expect(world.counts()).toEqual({ a: 6, b: 6, c: 6 });
  });

  it.each([false, true])("is forgotten a day after its runner has gone (new leader: %s)", async (newLeader) => {
    const world = worldWith(["a", "b", "c"], []);
    await drain(world, "a");
    await drain(world, "b");
    world.stop(world.runners[0]!);
    world.advance(1000);
    if (newLeader) world.killLeader();
    const drained = () => [...world.records.keys()].filter((key) => key.startsWith("drained"));
    world.advance(23 * 3_600_000);
    expect(drained()).toEqual(["drained/a", "drained/b"]);
    world.advance(2 * 3_600_000);
    expect(drained()).toEqual(["drained/b"]);
  });

  it("leaves what nobody else can take, until somebody can", async () => {
    const world = worldWith(["a"], instances(3));
    expect(await drain(world, "a")).toEqual({ moved: 0, left: 3 });
    world.startRunner("b");
    world.advance(1000);
    expect(world.counts()).toEqual({ a: 0, b: 3 });
  });

  it("names a likely runner for an unknown one", async () => {
    const world = worldWith(["runner-a"], instances(1));
    await expect(drain(world, "runer-a")).rejects.toThrow(/No runner is named "runer-a".*runner-a/);
    await expect(drain(world, "runner-a", false)).rejects.toThrow("is not drained");
  });
});
