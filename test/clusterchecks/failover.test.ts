import { describe, expect, it, onTestFinished, vi } from "vitest";
import { placementOf } from "../../src/clusterchecks/status/describe.js";
import { checkId } from "../../src/integration/check.js";
import type { Poll } from "../../src/runner/poll-schema.js";
import { rowOf } from "../../src/runner/protocol.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { SimulatedAgent } from "./simulation/stock-agent.js";
import { instances, World, worldWith } from "./simulation/world.js";

// Default settings on simulated time, so these pin the rules' own delays. bench/failover.ts times real processes.

const three = ["a", "b", "c"];
const named = (count: number) => Array.from({ length: count }, (_, n) => `r${n}`);
const runsOf = (world: World, runner: string, sinceMs: number) =>
  world.runs.filter((run) => run.runner === runner && run.atMs >= sinceMs);

/** The times between each check's successive slots: the interval alone, if none was missed or doubled. */
function slotSteps(world: World) {
  const last = new Map<string, number>();
  const steps = new Set<number>();
  for (const { check, slotMs } of world.runs) {
    if (last.has(check.identity)) steps.add(slotMs - last.get(check.identity)!);
    last.set(check.identity, slotMs);
  }
  return [...steps];
}

/** Asserts that `event`, and the time after it, start no check anew. */
function expectNothingMoves(world: World, event: () => void, ms: number) {
  const before = world.holdings();
  world.starts.length = 0;
  event();
  world.advance(ms);
  expect([world.starts, world.holdings()]).toEqual([[], before]);
  expect(slotSteps(world)).toEqual([2000]);
  expect(world.dispatcher.placer.waitingCount).toBe(0);
}

/** A fleet with two checks for each runner, and what its leader makes of failures. */
function watchedFleet(size: number) {
  const log = { ...silentLogger, warn: vi.fn() };
  const world = worldWith(named(size), instances(2 * size), { log });
  const lostAfter = (ms: number) => {
    world.advance(ms);
    return world.dispatcher.membership.lostCount;
  };
  return { world, lostAfter, warnings: () => log.warn.mock.calls.map((call) => call.at(-1)) };
}

describe("checks", () => {
  it("wait, say why, and start the moment a runner appears", () => {
    const world = worldWith([], instances(3));
    expect(world.dispatcher.explain(world.check("c0"))).toContain('Start one with "muster runner"');
    world.startRunner("a");
    world.advance(100);
    expect(world.runs).toHaveLength(3);
  });

  it("keep their runner and their cadence through an edit, which restarts no sibling", () => {
    const world = worldWith(three, instances(9));
    const before = world.holdings();
    world.starts.length = 0;
    world.put("file", instances(9).with(4, { name: "c4", min_collection_interval: 2, timeout: 1 }));
    world.advance(6000);
    expect(world.starts.map(({ check }) => check.instance.name)).toEqual(["c4"]);
    expect([world.holdings(), slotSteps(world)]).toEqual([before, [2000]]);
  });
});

describe("a result", () => {
  it("is hidden by an edit, and not announced again when it is resent after the edit is undone", () => {
    const world = worldWith(["a"], instances(1));
    const { check, result } = world.results.at(-1)!;
    for (const list of [instances(1, { timeout: 1 }), instances(1)]) {
      world.put("file", list);
      world.advance(0);
    }
    const { results } = world.dispatcher.muster;
    const before = results.count;
    results.receive(rowOf(check.digest, result));
    const shown = () => placementOf(world.dispatcher, world.check("c0"), check).lastResult;
    expect([results.count, shown()]).toEqual([before, undefined]);
    world.advance(4000);
    expect(shown()?.slotMs).toBeGreaterThan(result.slotMs);
  });
});

describe("behind a proxy that limits bodies", () => {
  function limited(checks: number) {
    const world = worldWith(["a", "b"], instances(checks));
    world.longestPoll = 64 * 1024;
    return { world, runner: world.runners[0]! };
  }

  it.each([1400, 1800])("runners whose hellos and backlogs are too large keep %i checks and their results", (count) => {
    const { world } = limited(count);
    expectNothingMoves(world, () => world.stopLeader(5000), 25_000);
    expect(world.dispatcher.membership.lostCount).toBe(0);
    expect(world.runners.map(({ session }) => session.status())).toMatchObject(
      Array(2).fill({ state: "connected", droppedResults: 0 }),
    );
    expect(world.runs.length - world.results.length).toBeLessThan(count);
  });

  it("a result that is too large alone is dropped, holds up nothing, and is logged once", () => {
    const { world, runner } = limited(4);
    const warn = vi.spyOn(silentLogger, "warn");
    onTestFinished(() => warn.mockRestore());
    const check = runner.host.checks[0]!;
    const result = { ...world.results.at(-1)!.result, message: "x".repeat(70_000) };
    for (const _ of [1, 2]) expectNothingMoves(world, () => runner.host.link.onResult(check, result), 25_000);
    expect(runner.session.status()).toMatchObject({ state: "connected", droppedResults: 2 });
    expect(warn.mock.calls).toEqual([[{ check: checkId(check) }, expect.stringMatching(/dropped\. 413$/)]]);
  });

  it("a trial whose report is too large says so", async () => {
    const { world, runner } = limited(4);
    const { spec: check } = world.check("c0");
    const report = { ...(await world.command(() => runner.host.tryOnce(check))), warnings: ["x".repeat(70_000)] };
    runner.host.tryOnce = async () => report;
    expect(await world.command((commands) => commands.runner("a").tryCheck(check))).toMatchObject({ error: "413" });
  });
});

describe("under keep_running", () => {
  it.each([
    [1900, 0],
    [4000, 0],
    [10_000, 0],
    [10_000, 3],
  ])("nothing moves when a proxy drops every runner for %i ms, beside %i stock Agents", (ms, agents) => {
    const world = worldWith(three, instances(30));
    for (let n = 0; n < agents; n++) new SimulatedAgent(world, `stock-${n}`, 3000 * n);
    world.advance(10_000 * agents);
    const drop = () => {
      for (const [index, runner] of world.runners.entries()) {
        for (const close of runner.connections) close();
        runner.refusedUntil = world.time.now + ms + 300 * index;
      }
    };
    expectNothingMoves(world, drop, 30_000);
  });

  it.each([
    ["has just been given a check", (world: World) => world.put("new", instances(1, {}, "n")), 0],
    [
      "was cut off before",
      (world: World) => {
        world.runners[2]!.cutUntil = Infinity;
        world.advance(10_000);
      },
      1,
    ],
  ])("a proxy that drops every runner loses no healthy one, though one %s", (_name, before, lost) => {
    const world = worldWith(three, instances(30));
    before(world);
    for (const runner of world.runners) {
      if (runner.cutUntil !== Infinity) for (const close of runner.connections) close();
      runner.refusedUntil = world.time.now + 4000;
    }
    world.advance(30_000);
    expect(world.dispatcher.membership.lostCount).toBe(lost);
  });

  describe.each([2, 3, 40])("in a pool of %i", (size) => {
    it("a lone killed runner is lost after 2 s", () => {
      const { world, lostAfter } = watchedFleet(size);
      world.kill(world.runners[0]!);
      expect([1900, 400].map(lostAfter)).toEqual([0, 1]);
    });

    it("a lone frozen runner is lost after 15 s", () => {
      const { world, lostAfter } = watchedFleet(size);
      world.runners[0]!.freeze(60_000);
      expect([13_900, 1300].map(lostAfter)).toEqual([0, 1]);
    });
  });

  describe("when the connections of some runners close together, as when their follower ends", () => {
    const oneASecond = Array.from({ length: 30 }, (_, n) => 1000 * n);

    /** The first runners of a fleet are each refused for their own time. The others stay connected. */
    function dropping(outagesMs: number[], fleet = outagesMs.length + 2) {
      const { world, ...outcome } = watchedFleet(fleet);
      const drop = () => {
        for (const [index, ms] of outagesMs.entries()) world.sever(world.runners[index]!, ms);
      };
      return { world, drop, ...outcome };
    }

    it.each([
      ["three are back 3 s apart", [500, 3500, 6500]],
      ["they keep coming back for longer than one may be silent", oneASecond],
      ["ten are all away for 10 s", Array(10).fill(10_000)],
    ])("nothing moves if %s", (_name, outagesMs) => {
      const { world, drop } = dropping(outagesMs);
      expectNothingMoves(world, drop, 45_000);
      expect(world.dispatcher.membership.lostCount).toBe(0);
    });

    it.each([
      ["two of 21, under a tenth, are lost after 2 s", [Infinity, Infinity], 21, 1900, 2],
      ["two of 20 are lost after 15 s of silence", [Infinity, Infinity], 20, 13_900, 2],
      ["two of three are lost after 15 s of silence", [Infinity, Infinity], 3, 13_900, 2],
      ["ten are lost 15 s after another is back", [12_000, ...Array(10).fill(Infinity)], 13, 26_900, 10],
    ])("if they stay away, %s", (_name, outagesMs, fleet, notBeforeMs, lost) => {
      const { drop, lostAfter } = dropping(outagesMs, fleet);
      drop();
      expect([notBeforeMs, 1300].map(lostAfter)).toEqual([0, lost]);
    });

    it("one that stays away is lost after two minutes, even if others are still coming back", () => {
      const { drop, lostAfter } = dropping([Infinity, ...Array.from({ length: 12 }, (_, n) => 10_000 * n)]);
      drop();
      expect([118_900, 1300].map(lostAfter)).toEqual([0, 1]);
    });

    it("stock Agents do not count towards the tenth", () => {
      const { world, drop, lostAfter } = dropping([5000, 5000], 2);
      for (let n = 0; n < 30; n++) new SimulatedAgent(world, `stock-${n}`, 0);
      world.advance(3000);
      drop();
      expect(lostAfter(20_000)).toBe(0);
    });

    it("those that were between two polls are waited for with the others", () => {
      const { world, drop, lostAfter } = dropping(oneASecond);
      world.put("new", instances(12, {}, "n"));
      world.advance(1);
      expect(
        [...world.dispatcher.membership.runners.values()].filter((one) => one.kind === "muster" && !one.held),
      ).not.toEqual([]);
      drop();
      expect(lostAfter(45_000)).toBe(0);
    });

    it("a close that the leader sees a second late is waited for with the others", () => {
      const { world, drop, lostAfter } = dropping(Array(10).fill(10_000));
      drop();
      world.advance(1000);
      world.sever(world.runners[10]!, 9000);
      expect(lostAfter(20_000)).toBe(0);
    });

    it("the others are still waited for after one has restarted", () => {
      const { world, drop, lostAfter } = dropping([10_000]);
      world.kill(world.runners[1]!);
      drop();
      world.advance(3000);
      world.startRunner("r1");
      expect(lostAfter(20_000)).toBe(0);
    });

    it.each([
      ["all are back", [3000, 3000, 3000, 3000]],
      ["all but one are back", [3000, 3000, 3000, 12_000]],
    ])("a runner that is killed once %s is lost after 2 s", (_name, outagesMs) => {
      const { world, drop, lostAfter } = dropping(outagesMs, 40);
      drop();
      world.advance(5000);
      world.kill(world.runners.at(-1)!);
      expect([1900, 400].map(lostAfter)).toEqual([0, 1]);
    });

    it("runners that were killed earlier do not shorten the wait for those that close later", () => {
      const { world, drop, lostAfter } = dropping([10_000, 10_000], 6);
      for (const runner of world.runners.slice(4)) world.kill(runner);
      world.advance(12_000);
      drop();
      expect([3300, 20_000].map(lostAfter)).toEqual([2, 2]);
    });

    it.each([700, 150])("a connection that breaks every %i ms keeps a killed runner for 15 s at most", (everyMs) => {
      const { world, drop, lostAfter } = dropping([0]);
      world.kill(world.runners[1]!);
      for (let ms = 0; ms < 15_200; ms += everyMs) {
        drop();
        world.advance(everyMs);
      }
      expect(lostAfter(0)).toBe(1);
    });

    it("the log says why checks wait, and tells a silent runner from one that closed its connection", () => {
      const { world, drop, lostAfter, warnings } = dropping([...oneASecond.slice(0, 20), Infinity]);
      world.runners.at(-1)!.cutUntil = Infinity;
      world.advance(3000);
      drop();
      expect([33_000, 3000].map(lostAfter)).toEqual([0, 2]);
      expect(warnings()).toEqual([
        expect.stringMatching(/^Many runners are missing at once/),
        "A runner closed its connection, and is lost",
        "A runner went silent, and is lost",
      ]);
    });
  });

  describe("when some runners fall silent together, as when their follower's node dies", () => {
    /** The first runners of a fleet are each cut off for their own time, and no connection closes. */
    function silencing(outagesMs: number[], fleet = outagesMs.length + 2) {
      const { world, ...outcome } = watchedFleet(fleet);
      const cut = () => {
        for (const [index, ms] of outagesMs.entries()) world.runners[index]!.cutUntil = world.time.now + ms;
      };
      return { world, cut, ...outcome };
    }
    const backSoon = (count: number) => Array(count).fill(7000);

    it("nothing moves while they keep coming back, and the leader says why once", () => {
      const { world, cut, warnings } = silencing([...backSoon(10), 15_000, 20_000, 25_000, 30_000, 35_000]);
      expectNothingMoves(world, cut, 70_000);
      expect(warnings()).toEqual([expect.stringContaining("Many runners are missing at once")]);
    });

    it.each([40, 400])("none of %i is lost while a Service sends half of the tries to the dead one", (fleet) => {
      const { world, cut, lostAfter } = silencing(Array(fleet / 2).fill(5000), fleet);
      cut();
      for (const runner of world.runners.slice(0, fleet / 2)) runner.openSockets = 0;
      world.network.deadEnds = 0.5;
      world.advance(50_000);
      world.network.deadEnds = 0;
      expect(lostAfter(30_000)).toBe(0);
    });

    it("if none comes back, they are lost after 15 s", () => {
      const { cut, lostAfter } = silencing(Array(20).fill(Infinity));
      cut();
      expect([13_900, 1400].map(lostAfter)).toEqual([0, 20]);
    });

    it("one that stays away is lost 15 s after the last return, and its checks move", () => {
      const { world, cut, lostAfter, warnings } = silencing([...backSoon(10), Infinity]);
      const heardAgoMs = (id: string) => {
        const { options, membership } = world.dispatcher;
        return options.clock.now() - membership.runners.get(id)!.lastSeenMs;
      };
      cut();
      world.advance(7000);
      while (named(10).some((id) => heardAgoMs(id) > 5000)) world.advance(100);
      expect([14_700, 700, 20_000].map(lostAfter)).toEqual([0, 1, 1]);
      expect(warnings().at(-1)).toBe("A runner went silent, and is lost");
      world.kill(world.runners[10]!);
      expect(Object.values(world.holdings()).flat()).toHaveLength(26);
    });

    it("one that shuts down while it is waited for is not lost afterwards", () => {
      const { world, cut, lostAfter } = silencing([...backSoon(10), Infinity]);
      cut();
      world.advance(17_000);
      world.runners[10]!.cutUntil = 0;
      world.stop(world.runners[10]!);
      expect([lostAfter(30_000), world.dispatcher.membership.runners.size]).toEqual([0, 12]);
    });
  });

  it("the checks of runners that were all killed go to a newcomer after 15 s", () => {
    const world = worldWith(three, instances(30));
    for (const runner of world.runners) world.kill(runner);
    world.advance(3000);
    world.startRunner("d");
    world.advance(12_500);
    expect(world.counts()).toEqual({ d: 30 });
  });

  it("replacing every runner in turn misses and doubles no run", () => {
    const world = worldWith(three, instances(30));
    for (const runner of [...world.runners]) {
      world.stop(runner);
      world.advance(700);
      world.startRunner(`new-${runner.id}`);
      world.advance(2300);
    }
    expect([world.counts(), slotSteps(world)]).toEqual([{ "new-a": 10, "new-b": 10, "new-c": 10 }, [2000]]);
  });

  it("a leader that goes between a move's stop and its start leaves no slot to be run twice", () => {
    const world = worldWith(["a"], instances(20, { min_collection_interval: 60 }));
    const joiner = world.startRunner("b");
    while (world.counts().a === 20) world.advance(1);
    joiner.cutUntil = world.time.now + 1500;
    world.advance(1500);
    expect(world.counts()).toEqual({ a: 10, b: 0 });
    world.stopLeader();
    world.advance(130_000);
    expect([Object.values(world.holdings()).flat().length, slotSteps(world)]).toEqual([20, [60_000]]);
  });

  it("a killed runner's checks, and no others, move after 2 s", () => {
    const world = worldWith(three, instances(30));
    const orphans = world.holdings().a;
    world.starts.length = 0;
    world.kill(world.runners[0]!);
    world.advance(1900);
    expect(world.starts).toEqual([]);
    world.advance(400);
    expect(world.starts.map(({ check }) => check.instance.name).sort()).toEqual(orphans);
  });

  it("a connection that breaks and is opened again moves nothing", () => {
    const world = worldWith(three, instances(30));
    const breakConnections = () => {
      for (const close of world.runners[0]!.connections) close();
    };
    expectNothingMoves(world, breakConnections, 20_000);
  });

  it("a frozen runner is replaced after 15 s, gets no new check meanwhile, and asks before it runs again", () => {
    const world = worldWith(three, instances(30));
    const frozenAtMs = world.time.now;
    world.runners[0]!.freeze(20_000);
    world.advance(10_000);
    world.put("more", instances(4, {}, "m"));
    world.advance(3900);
    expect(world.counts()).toEqual({ a: 10, b: 12, c: 12 });
    world.advance(1400);
    expect(world.counts()).toMatchObject({ b: 17, c: 17 });
    world.advance(15_000);
    expect(runsOf(world, "a", frozenAtMs).length).toBeGreaterThan(0);
    expect(slotSteps(world).filter((stepMs) => stepMs < 2000)).toEqual([]);
  });

  it.each<[string, (world: World) => void]>([
    ["thawed", (world) => world.runners[0]!.freeze(5000)],
    [
      "restarted",
      (world) => {
        world.kill(world.runners[0]!);
        world.time.after(5000, () => world.startRunner("a"));
      },
    ],
  ])("a runner that is %s with no leader goes on with its plan after 2 s", (_, interrupt) => {
    const world = worldWith(three, instances(30));
    const plan = world.holdings().a;
    const atMs = world.time.now;
    world.killLeader(60_000);
    interrupt(world);
    world.advance(6900);
    expect(runsOf(world, "a", atMs + 1)).toEqual([]);
    world.advance(2700);
    expect([...new Set(runsOf(world, "a", atMs + 1).map(({ check }) => check.instance.name))].sort()).toEqual(plan);
  });

  it("a runner that is cut off goes on, and gives way as soon as it is back", () => {
    const world = worldWith(three, instances(30));
    world.runners[0]!.cutUntil = world.time.now + 30_000;
    world.advance(29_000);
    expect(world.counts()).toEqual({ a: 10, b: 15, c: 15 });
    world.advance(6000);
    expect([...world.checks.keys()].map((digest) => world.owners(digest).length)).toEqual(Array(30).fill(1));
  });

  it.each<[string, (world: World) => void]>([
    ["stops", (world) => world.stopLeader()],
    ["is killed", (world) => world.killLeader()],
    ["pauses", (world) => world.freezeLeader(9000)],
    ["freezes and is replaced", (world) => world.freezeLeader(25_000)],
    ["is gone for five minutes", (world) => world.killLeader(300_000)],
  ])("nothing moves, restarts or pauses when the leader %s", (_, event) => {
    const world = worldWith(three, instances(30));
    expectNothingMoves(world, () => event(world), 330_000);
  });

  it("a runner whose calls keep landing on a dead replica still reaches the new leader in time", () => {
    const world = worldWith(three, instances(30));
    world.network.deadEnds = 0.5;
    for (let term = 0; term < 20; term++) expectNothingMoves(world, () => world.killLeader(), 32_000);
  });

  it("results from an outage reach the next leader, once each", () => {
    const world = worldWith(three, instances(9));
    world.killLeader(120_000);
    const sinceMs = world.time.wall;
    world.advance(125_000);
    const inOutage = (atMs: number) => atMs > sinceMs && atMs <= sinceMs + 120_000;
    expect(world.results.filter(({ result }) => inOutage(result.startedAtMs))).toHaveLength(9 * 60);
  });

  it("a new leader places a new check at once, while it waits for a missing runner's", () => {
    const world = worldWith(three, instances(9));
    const missing = world.holdings().a!;
    world.killLeader(300);
    world.kill(world.runners[0]!);
    world.advance(14_000);
    world.put("more", [{ name: "new" }]);
    world.advance(100);
    expect(Object.values(world.holdings()).flat()).toContain("new");
    expect(world.dispatcher.explain(world.check(missing[0]!))).toContain("waits to hear from a");
    world.advance(2000);
    expect(Object.values(world.holdings()).flat()).toHaveLength(10);
  });

  it("a new leader waits for as long as runners keep coming back, and then no more", () => {
    const slow = Array.from({ length: 30 }, (_, n) => `slow-${n}`);
    const world = worldWith(["dead", ...slow], instances(62));
    const { dead: orphans, ...before } = world.holdings();
    world.killLeader(300);
    world.kill(world.runners[0]!);
    const ledAtMs = world.time.now + 300;
    for (const [n, runner] of world.runners.entries()) runner.cutUntil = ledAtMs + 8000 + 500 * n;
    world.advance(22_000);
    expect(world.dispatcher.membership.lostCount).toBe(0);
    expect(world.holdings()).toEqual(before);
    world.advance(25_000);
    expect(world.dispatcher.membership.lostCount).toBe(1);
    const started = world.starts.filter(({ atMs }) => atMs > ledAtMs);
    expect(started.map(({ check }) => check.instance.name).sort()).toEqual(orphans);
  });

  it("a new leader waits longer for the last of a large fleet, whose tries are further apart", () => {
    const world = worldWith(named(1000), instances(10));
    world.killLeader(300);
    for (const [n, ms] of [13_000, 19_000].entries()) world.runners[n]!.refusedUntil = world.time.now + ms;
    world.advance(22_000);
    expect([world.dispatcher.membership.lostCount, world.dispatcher.warming]).toEqual([0, false]);
  });

  it("calls without a hello do not put off the loss of a runner that a new leader expects", () => {
    const world = worldWith(["a"], instances(1));
    world.killLeader(0);
    world.kill(world.runners[0]!);
    const lostAfter = (ms: number) => {
      world.advance(ms);
      world.dispatcher.poll("a", { session: "s", seq: 1, link: "", wait: false, done: 0 }, () => {});
      return world.dispatcher.membership.lostCount;
    };
    expect([14_000, 1500].map(lostAfter)).toEqual([0, 1]);
  });
});

describe("under stop", () => {
  const stopping = () => worldWith(three, instances(30), { policy: "stop" });

  it("a runner that is cut off halts before its checks move, and no slot is repeated", () => {
    const world = stopping();
    const orphans = world.holdings().a!;
    const cutAtMs = world.time.now;
    world.runners[0]!.cutUntil = Infinity;
    world.advance(20_000);
    const takenOver = world.starts.filter(({ atMs }) => atMs > cutAtMs);
    expect(takenOver.map(({ check }) => check.instance.name).sort()).toEqual(orphans);
    expect(runsOf(world, "a", cutAtMs + 12_000).length).toBeGreaterThan(0);
    expect(runsOf(world, "a", takenOver[0]!.atMs)).toEqual([]);
    expect(slotSteps(world)).not.toContain(0);
  });

  it("a runner that is missing with another is waited for in the same way, and has halted meanwhile", () => {
    const world = stopping();
    world.sever(world.runners[0]!, 10_000);
    world.sever(world.runners[1]!, Infinity);
    world.advance(24_000);
    expect(world.counts()).toEqual({ a: 10, b: 0, c: 10 });
    world.advance(2300);
    expect(world.counts()).toEqual({ a: 15, b: 0, c: 15 });
  });

  it("a closed connection proves nothing, so a killed runner's lease is waited out", () => {
    const world = stopping();
    world.kill(world.runners[0]!);
    world.advance(13_900);
    expect(world.counts()).toEqual({ b: 10, c: 10 });
    world.advance(1400);
    expect(world.counts()).toEqual({ b: 15, c: 15 });
  });

  it("a clean leader change disturbs nothing", () => {
    const world = stopping();
    expectNothingMoves(world, () => world.stopLeader(), 30_000);
  });

  it("all checks halt without a leader, keep no plan, and resume where they were", () => {
    const world = stopping();
    const before = world.holdings();
    world.killLeader(60_000);
    world.advance(15_000);
    expect([world.counts(), [...world.plans.values()].filter(Boolean)]).toEqual([{ a: 0, b: 0, c: 0 }, []]);
    world.advance(45_000 + 16_000);
    expect(world.holdings()).toEqual(before);
  });
});

describe("a runner", () => {
  it("rejects the orders of a leader that has been replaced", () => {
    const world = worldWith(["a"], instances(2));
    const { dispatcher: old } = world.leader!;
    const oldLeader = world.leader!;
    world.elect();
    world.advance(3000);
    // The old one believes that it still leads, and has heard that every check is gone.
    old.apply({ added: [], removed: [...world.checks.values()], replaced: [] });
    world.leader = oldLeader;
    world.advance(20_000);
    expect(world.counts()).toEqual({ a: 2 });
    expect(world.runners[0]!.session.status().reason).toBe("A leader that has been replaced answered.");
  });

  it("waits while another has its name, and takes over when that one goes", () => {
    const world = worldWith(["a"], instances(2));
    const [first, twin] = [world.runners[0]!, world.startRunner("a")];
    world.advance(10_000);
    expect([first.host.jobs.size, twin.host.jobs.size]).toEqual([2, 0]);
    expect(twin.session.status()).toMatchObject({ state: "refused", reason: expect.stringContaining("its own --id") });
    world.kill(first);
    world.advance(2000);
    expect(twin.host.jobs.size).toBe(2);
  });

  it("past the limit is told so, and joins when there is room", () => {
    const world = worldWith(["a", "b"], instances(4), { maxRunners: 2 });
    const extra = world.startRunner("c");
    world.advance(3000);
    expect(extra.session.status().reason).toContain("Raise cluster_checks.max_runners");
    world.stop(world.runners[0]!);
    world.advance(3000);
    expect(world.counts()).toEqual({ b: 2, c: 2 });
  });

  it("that never reached a leader, and holds nothing, stops at once", () => {
    const world = new World();
    world.stop(world.startRunner("a"));
    world.advance(1);
    expect(world.runners).toEqual([]);
  });

  it("that only asks, and never says hello, takes no place and no check", () => {
    const world = worldWith(["a"], instances(2));
    const poll: Poll = { session: "s", seq: 1, link: "1.1", wait: true, done: 0 };
    const answers: unknown[] = [];
    for (const id of ["a", "b"]) world.dispatcher.poll(id, poll, (answer) => answers.push(answer));
    expect(answers).toEqual(Array(2).fill({ kind: "introduce", epoch: 1 }));
    expectNothingMoves(world, () => {}, 20_000);
    expect([...world.dispatcher.membership.runners.keys()]).toEqual(["a"]);
  });
});

describe("a pod-backed check", () => {
  const onNode = (options = {}) => {
    const world = new World(options);
    world.put("endpoints", [{ name: "pod" }], { nodeName: "n1", serviceId: "kube_endpoint_uid://shop/cart/10.0.0.1" });
    world.startRunner("far", { node: "n2" });
    world.elect();
    world.advance(3000);
    return world;
  };

  it("waits for a runner on its node, where it keeps its host name", () => {
    const world = onNode();
    expect(world.dispatcher.explain(world.check("pod"))).toContain("Its pod's node n1 has no runner");
    const near = world.startRunner("near", { node: "n1" });
    world.advance(200);
    expect(near.host.checks.map(({ instance }) => instance)).toEqual([{ name: "pod" }]);
  });

  it("may run elsewhere until then, if the setting allows it", () => {
    const world = onNode({ anyNode: true });
    expect(world.runners[0]!.host.checks[0]!.instance).toEqual({ name: "pod", empty_default_hostname: true });
    world.startRunner("near", { node: "n1" });
    world.advance(200);
    expect(world.holdings()).toEqual({ far: [], near: ["pod"] });
  });
});
