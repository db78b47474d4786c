import { describe, expect, it, vi } from "vitest";
import { Pools } from "../../src/clusterchecks/placement/pools.js";
import { placementOf } from "../../src/clusterchecks/status/describe.js";
import type { Mapping } from "../../src/integration/value.js";
import type { RunnerSite } from "../../src/runner/session.js";
import { SimulatedAgent } from "./simulation/stock-agent.js";
import { instances, World } from "./simulation/world.js";

const dmz = { labels: { site: "dmz" } };
const inZone = (zone: string): RunnerSite => ({ labels: { zone } });

function worldOf(sites: Record<string, RunnerSite>, list: Mapping[] = [], zone?: string) {
  const world = new World();
  world.put("file", list, { zone });
  for (const [id, site] of Object.entries(sites)) world.startRunner(id, { site });
  world.elect();
  world.advance(8000);
  return world;
}

function placement(world: World, name: string) {
  const check = world.check(name);
  return placementOf(world.dispatcher, check, check.spec);
}

describe("pools", () => {
  it("keep a check on the runners that its selector picks, through a rebalance and a loss", async () => {
    const world = worldOf({ a: {}, d1: dmz, d2: dmz }, instances(12, { runner_selector: "site=dmz" }));
    await world.command((commands) => commands.rebalance(true));
    expect(world.counts()).toEqual({ a: 0, d1: 6, d2: 6 });
    expect(placement(world, "c0").why).toBe("It asks for the pool site=dmz.");
    world.kill(world.runners[1]!);
    world.advance(5000);
    expect(world.counts()).toEqual({ a: 0, d2: 12 });
  });

  it("let a check wait, and say so, until a runner of its pool joins", () => {
    const world = worldOf({ a: {} }, instances(1, { runner_selector: "site=dmz" }));
    const agent = new SimulatedAgent(world, "stock");
    world.advance(25_000);
    expect([world.counts(), agent.names]).toEqual([{ a: 0 }, []]);
    expect(placement(world, "c0").waiting).toMatch(/^No runner is in the pool site=dmz\. /);
    world.startRunner("d", { site: dmz });
    world.advance(1000);
    expect(world.holdings()).toEqual({ a: [], d: ["c0"] });
  });

  it.each([["site:dmz"], ["site in dmz"], [5], [["site=dmz"]]])(
    "run a check with the selector %j nowhere",
    (written) => {
      const world = worldOf({ a: {}, d: dmz }, instances(1, { runner_selector: written }));
      expect(world.counts()).toEqual({ a: 0, d: 0 });
      expect(placement(world, "c0").waiting).toContain('The option "runner_selector" cannot be read.');
    },
  );

  it("give a reserved runner only the checks that ask for it", () => {
    const selectors = { none: null, not: "site!=lab", zone: "zone=a", value: "site=dmz", key: "site" };
    const list = Object.entries(selectors).map(([name, runner_selector]) => ({ name, runner_selector }));
    const world = worldOf({ d: { labels: { site: "dmz", zone: "a" }, reserved: true } }, list);
    expect(world.holdings()).toEqual({ d: ["key", "value"] });
    expect(placement(world, "none").waiting).toMatch(/^Every runner is reserved/);
  });

  it("share a labelled runner that is not reserved", () => {
    expect(worldOf({ a: {}, d: dmz }, instances(4)).counts()).toEqual({ a: 2, d: 2 });
  });

  it("follow an edit of the selector, and a runner that returns with other labels", () => {
    const world = worldOf({ a: { labels: { site: "lab" } }, d: dmz }, instances(1, { runner_selector: "site=lab" }));
    world.put("file", instances(1, { runner_selector: "site=dmz" }));
    world.advance(1000);
    expect(world.holdings()).toEqual({ a: [], d: ["c0"] });
    world.kill(world.runners[1]!);
    world.startRunner("d");
    world.advance(5000);
    expect(world.holdings()).toEqual({ a: [], d: [] });
  });

  it("do not keep a check off a stock Agent for the sake of a runner that it cannot have", () => {
    const world = worldOf({ d: { ...dmz, reserved: true } }, instances(1, { max_check_attempts: 2 }));
    const agent = new SimulatedAgent(world, "stock");
    world.advance(25_000);
    expect(agent.names).toEqual(["c0"]);
  });

  it("place a check without looking at every runner, also when each has a label of its own", () => {
    const sites = Array.from({ length: 100 }, (_, n) => [`r${n}`, { labels: { host: `h${n}`, zone: `z${n % 3}` } }]);
    const world = worldOf(Object.fromEntries(sites));
    const fit = vi.spyOn(Pools.prototype, "fit");
    world.put("any", [{ name: "any" }], { zone: "z1" });
    world.put("one", [{ name: "one", runner_selector: "host=h42" }]);
    world.advance(50);
    expect(fit.mock.calls.length).toBeLessThan(10);
    expect([world.check("any").owner?.zone, world.check("one").owner?.id]).toEqual(["z1", "r42"]);
  });
});

describe("zones", () => {
  const three = { a1: inZone("a"), a2: inZone("a"), b: inZone("b") };

  it("draw a check to its endpoint's zone, where a rebalance leaves it", async () => {
    const world = worldOf(three, instances(10), "a");
    await world.command((commands) => commands.rebalance(true));
    expect(world.counts()).toEqual({ a1: 5, a2: 5, b: 0 });
    expect(placement(world, "c0").why).toBe("This runner is in its endpoint's zone, a.");
  });

  it("count for less than the pool", () => {
    const sites = { a: inZone("a"), d: { labels: { site: "dmz", zone: "b" } } };
    expect(worldOf(sites, instances(2, { runner_selector: "site=dmz" }), "a").counts()).toEqual({ a: 0, d: 2 });
  });

  it("let checks spill over while the zone has no runner, and return to one that is steady", () => {
    const world = worldOf({ a: inZone("a"), b: inZone("b") }, instances(6), "a");
    world.stop(world.runners[0]!);
    world.advance(1000);
    expect(placement(world, "c0").why).toBe("Its endpoint's zone, a, has no runner that can take it.");
    for (let round = 0; round < 4; round++) {
      const crashing = world.startRunner("a", { site: inZone("a") });
      world.advance(20_000);
      expect(world.counts()).toEqual({ a: 0, b: 6 });
      world.kill(crashing);
    }
    world.startRunner("a", { site: inZone("a") });
    world.advance(45_000);
    expect(world.counts()).toEqual({ a: 6, b: 0 });
  });

  it("let checks spill over from a full runner", () => {
    const world = new World();
    world.put("file", instances(5), { zone: "a" });
    world.startRunner("a", { site: inZone("a"), capacity: 3 });
    world.startRunner("b", { site: inZone("b") });
    world.elect();
    world.advance(8000);
    expect(world.counts()).toEqual({ a: 3, b: 2 });
  });

  it("let checks spill over from an overloaded zone, rest, and return once it has room", async () => {
    const sites = { a: inZone("a"), b: inZone("b"), c: inZone("c") };
    const world = worldOf(sites, instances(90, { min_collection_interval: 15 }), "a");
    expect(world.counts()).toEqual({ a: 55, b: 18, c: 17 });
    const spilled = world.holdings().b![0]!;
    expect(placement(world, spilled).why).toBe("The runners in its endpoint's zone, a, are overloaded.");
    const starts = world.starts.length;
    for (let round = 0; round < 3; round++) {
      world.advance(40_000);
      await world.command((commands) => commands.rebalance(true));
    }
    expect(world.starts).toHaveLength(starts);
    for (const id of ["a2", "a3", "a4"]) world.startRunner(id, { site: inZone("a") });
    world.advance(50_000);
    expect(world.counts()).toMatchObject({ b: 0, c: 0 });
  });

  it("move running checks out of a zone that has become overloaded, and no more than that needs", () => {
    const world = worldOf({ a: inZone("a") }, instances(90, { min_collection_interval: 15 }), "a");
    for (const zone of ["b", "c"]) world.startRunner(zone, { site: inZone(zone) });
    world.advance(60_000);
    expect(world.counts().a).toBeGreaterThanOrEqual(55);
    expect(world.counts().a).toBeLessThanOrEqual(57);
  });

  it("change nothing while the runners have none", () => {
    const world = worldOf({ x: {}, y: {} }, instances(10), "a");
    world.startRunner("z");
    world.advance(8000);
    expect(Object.values(world.counts()).sort()).toEqual([3, 3, 4]);
  });
});
