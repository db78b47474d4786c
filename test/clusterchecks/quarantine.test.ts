import { describe, expect, it } from "vitest";
import { checkId } from "../../src/integration/check.js";
import { effort } from "../support/effort.js";
import { instances, World, type WorldOptions, worldWith } from "./simulation/world.js";

const sound = instances(99, { min_collection_interval: 15 });
const killer = { name: "killer", min_collection_interval: 15, lethal: true };

function supervised(ids: string[], options?: WorldOptions, restartMs = 1000) {
  const world = worldWith(ids, sound, options);
  world.restartAfterMs = () => restartMs;
  world.put("killer", [killer]);
  return world;
}

const quarantined = ({ dispatcher }: World) =>
  [...dispatcher.quarantine.checks()].map(({ spec }) => spec.instance.name);

function expectOthersToRun(world: World) {
  const from = world.results.length;
  world.advance(17_000);
  expect(new Set(world.results.slice(from).map(({ check }) => check.instance.name)).size).toBe(99);
}

describe("a check that kills its runner", () => {
  const cases = [
    { what: "that nobody restarts", ids: ["a", "b", "c", "d"], restartMs: undefined },
    { what: "that restart at once", ids: ["a", "b"], restartMs: 500 },
    { what: "that restart late", ids: ["a", "b"], restartMs: 10_000 },
    { what: "of which there is one", ids: ["a"], restartMs: 3000 },
  ];
  it.each(cases)("is found among 100 in three crashes of runners $what", ({ ids, restartMs }) => {
    for (let seed = 0; seed < effort(2, 30); seed++) {
      const world = new World({ seed });
      world.restartAfterMs = () => restartMs;
      // It is lethal from the first start, or turns so among checks that have settled.
      let isLethal = seed % 2 === 0;
      world.isLethal = ({ instance }) => isLethal && instance.name === "killer";
      world.put("file", sound.toSpliced(seed * 3, 0, killer));
      for (const id of ids) world.startRunner(id);
      world.elect();
      world.advance(20_000);
      isLethal = true;
      world.advance(120_000);
      expect({ seed, crashes: world.crashes.length, found: quarantined(world) }).toEqual({
        seed,
        crashes: 3,
        found: ["killer"],
      });
      expectOthersToRun(world);
    }
  });

  it.each(cases)("is found in three crashes of runners $what, though it has reported by then", ({ ids, restartMs }) => {
    for (let seed = 0; seed < effort(3, 30); seed++) {
      const world = worldWith(ids, [...sound, { ...killer, lethal: false }], { seed });
      const late = { ...killer, run_ms: 50, kills_after_ms: [90, 700, 2500][seed % 3]! };
      world.restartAfterMs = () => restartMs;
      world.advance(20_000);
      world.put("file", [...sound, late]);
      world.advance(150_000);
      expect([seed, world.crashes.length, quarantined(world)]).toEqual([seed, 3, ["killer"]]);
      expectOthersToRun(world);
    }
  });

  it("is found in three crashes beside a sound check that hangs for long", () => {
    const world = worldWith(["a"], [{ name: "slow", run_ms: 50_000, run_timeout: 60, min_collection_interval: 60 }]);
    world.restartAfterMs = () => 1000;
    world.put("killer", [killer]);
    world.advance(120_000);
    expect([world.crashes.length, quarantined(world)]).toEqual([3, ["killer"]]);
  });

  it.each([{}, { kills_after_ms: 700 }])("is found although two others turn lethal with it, given %j", (how) => {
    const killers = instances(3, { min_collection_interval: 15, ...how }, "killer");
    const world = worldWith(["a", "b"], [...sound, ...killers]);
    world.restartAfterMs = () => 1000;
    world.isLethal = ({ instance }) => String(instance.name).startsWith("killer");
    world.advance(500_000);
    expect(quarantined(world)).toEqual(expect.arrayContaining(["killer0", "killer1", "killer2"]));
  });

  it("is found under the policy stop", () => {
    const world = supervised(["a", "b"], { policy: "stop" });
    world.advance(120_000);
    expect([world.crashes.length, quarantined(world)]).toEqual([3, ["killer"]]);
  });

  it("says why it waits, and how to release it", () => {
    const world = supervised(["a", "b"]);
    world.advance(30_000);
    const check = world.check("killer");
    expect(world.dispatcher.explain(check)).toMatch(
      /^It is in quarantine, since it kills its runner: .* 2026-01-05T00:10:/,
    );
    expect(world.dispatcher.explain(check)).toContain(`muster clusterchecks release --checkID ${checkId(check.spec)}`);
  });

  it("is tried again after a wait that doubles, at the price of one crash each time", () => {
    const world = supervised(["a", "b"], { quarantineMs: 20_000 });
    world.advance(170_000);
    const times = world.crashes.map(({ atMs }) => atMs).slice(2);
    expect(times.slice(1).map((atMs, index) => Math.round((atMs - times[index]!) / 10_000) * 10)).toEqual([20, 40, 80]);
  });

  it("is tried again after an edit, and runs on once it is mended", () => {
    const world = supervised(["a", "b"]);
    world.advance(30_000);
    world.put("killer", [{ ...killer, revision: 1 }]);
    world.advance(30_000);
    expect([world.crashes.length, quarantined(world)]).toEqual([4, ["killer"]]);
    world.put("killer", [{ ...killer, lethal: false }]);
    world.advance(3000);
    expect([world.check("killer").runs.result?.status, quarantined(world)]).toEqual([0, []]);
    world.advance(3000);
    expect([...world.records.keys()].filter((key) => key.startsWith("note/"))).toEqual([]);
  });

  it("is tried again on command, which refuses any other check", async () => {
    const world = supervised(["a", "b"]);
    world.advance(30_000);
    world.isLethal = () => false;
    const release = (name: string) => world.command((commands) => commands.release(checkId(world.check(name).spec)));
    await expect(release("c1")).rejects.toThrow("not in quarantine");
    await expect(world.command((commands) => commands.release("what:1"))).rejects.toThrow("No check has the ID");
    await release("killer");
    world.advance(1000);
    expect(world.check("killer").runs.result?.status).toBe(0);
  });

  it("stays in quarantine through a change of leader, and when it is removed and comes back", () => {
    const world = supervised(["a", "b"]);
    world.advance(30_000);
    world.killLeader();
    world.advance(30_000);
    world.put("killer", []);
    world.advance(5000);
    world.put("killer", [killer]);
    world.advance(30_000);
    expect([world.crashes.length, quarantined(world)]).toEqual([3, ["killer"]]);
    expectOthersToRun(world);
  });

  it("is found in three crashes although the leader changes between them", () => {
    const world = supervised(["a"], {}, 8000);
    world.advance(5000);
    world.stopLeader();
    world.advance(60_000);
    expect([world.crashes.length, quarantined(world)]).toEqual([3, ["killer"]]);
  });

  it.each([1, 2])("is found after it has reported, although the leader changes after crash %i", (crashes) => {
    const world = worldWith(["a", "b"], sound);
    world.restartAfterMs = () => 1000;
    world.put("killer", [{ ...killer, kills_after_ms: 700 }]);
    while (world.crashes.length < crashes) world.advance(100);
    world.advance(3000);
    world.killLeader(300);
    world.advance(150_000);
    expect([world.crashes.length, quarantined(world)]).toEqual([3, ["killer"]]);
    expectOthersToRun(world);
  });

  it("goes on killing when quarantine is off", () => {
    const world = supervised(["a", "b"], { quarantineMs: 0 });
    world.advance(30_000);
    expect(world.crashes.length).toBeGreaterThan(3);
  });
});

describe("nobody is accused", () => {
  /** It is nearly always under way, so it is there at every end of a runner. */
  const slow = instances(1, { run_ms: 60_000 });

  it.each([
    ["of a rollout", (world: World) => world.stop(world.runners[0]!)],
    [
      "of lost nodes",
      (world: World) => {
        world.runners[0]!.cutUntil = Infinity;
        world.kill(world.runners[0]!);
      },
    ],
  ])("%s", (_what, end) => {
    const world = worldWith(["first"], slow);
    for (let round = 0; round < 5; round++) {
      world.startRunner(`next-${round}`);
      end(world);
      world.advance(20_000);
      expect(world.holdings()).toEqual({ [`next-${round}`]: ["c0"] });
      expect([...world.records.keys()].filter((key) => key.startsWith("note/"))).toEqual([]);
    }
  });

  it.each([2000, 5000, 12_000, 40_000])("when something else kills the runner every %i ms", (everyMs) => {
    const night = { name: "night", check_period: "sun 03:00-04:00" };
    const world = worldWith(["a"], [...instances(30, { min_collection_interval: 5 }), night]);
    for (let round = 0; round < 8; round++) {
      world.kill(world.runners[0]!);
      world.advance(500);
      world.startRunner("a");
      world.advance(everyMs);
      expect(quarantined(world)).toEqual([]);
    }
    world.advance(100_000);
    expect(world.counts()).toEqual({ a: 31 });
  });

  it("of crashes between which the checks have finished a run", () => {
    const world = worldWith(["first"], instances(20));
    for (let round = 0; round < 5; round++) {
      world.kill(world.runners[0]!);
      world.startRunner(`next-${round}`);
      world.advance(10_000);
      expect(world.counts()).toEqual({ [`next-${round}`]: 20 });
    }
    expect(world.dispatcher.placer.moves.recent().filter(({ reason }) => reason.includes("crash"))).toEqual([]);
  });
});
