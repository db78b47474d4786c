import { describe, expect, it } from "vitest";
import { leaderCheck } from "../../src/clusterchecks/local/leader-check.js";
import { instances, worldWith } from "./simulation/world.js";

describe("results", () => {
  it("of a runner that was cut off do not beat the new owner's", () => {
    const world = worldWith(["a", "b"], [...instances(15, { status: 2 }, "down"), ...instances(15, {}, "up")]);
    const [a] = world.runners;
    const { statusOf } = a!.host;
    world.advance(10_000);
    const paged = world.notices.length;
    a!.cutUntil = world.time.now + 40_000;
    world.advance(20_000);
    a!.host.statusOf = (check) => (statusOf(check) === 0 ? 2 : 0);
    world.advance(19_990);
    a!.host.statusOf = statusOf;
    world.advance(30_000);
    expect([paged, world.notices.length]).toEqual([15, 15]);
    expect(world.counts()).toEqual({ a: 15, b: 15 });
  });

  it("that an owner held while there was no leader count", () => {
    const world = worldWith(["a"], instances(1));
    world.killLeader();
    world.runners[0]!.host.statusOf = () => (world.leader === undefined ? 2 : 0);
    world.advance(25_000);
    expect(world.notices.map(({ type }) => type)).toEqual(["problem", "recovery"]);
  });

  it("of the only runner count when it is back from being lost", () => {
    const world = worldWith(["a"], instances(1));
    const [a] = world.runners;
    a!.cutUntil = world.time.now + 40_000;
    world.advance(20_000);
    a!.host.statusOf = () => (world.time.now < a!.cutUntil ? 2 : 0);
    world.advance(40_000);
    expect(world.notices.map(({ type }) => type)).toEqual(["problem", "recovery"]);
  });
});

describe("the checks that a runner found itself", () => {
  const own = (index: number) => ({
    check: leaderCheck("disk", { name: `d${index}`, filler: "x".repeat(1000) }),
    paused: false,
  });
  const listed = (world: ReturnType<typeof worldWith>) =>
    Array.from(world.leader!.local.placements(), ({ check }) => check.name);

  it("reach each leader, in parts and over a network that loses messages", () => {
    const world = worldWith(["a"], []);
    const { local } = world.runners[0]!.session;
    world.network = { loss: 0.2, repeat: 0.2, delay: 0 };
    world.longestPoll = 300_000;
    for (let index = 0; index < 1000; index++) local.put(own(index));
    local.synced();
    world.advance(60_000);
    expect(listed(world)).toHaveLength(1000);
    world.killLeader();
    local.drop(own(0).check.digest);
    world.advance(120_000);
    expect(listed(world)).toEqual(Array(999).fill("disk"));
  });

  it("pass to their node's next runner, although the leader changed too and never heard the last one leave", () => {
    const world = worldWith(["old"], []);
    const attach = ({ session: { local } }: (typeof world.runners)[number]) => {
      local.place = { node: "n1", isPod: true };
      local.put(own(0));
      local.synced();
    };
    attach(world.runners[0]!);
    world.advance(3000);
    world.kill(world.runners[0]!);
    world.killLeader();
    world.advance(16_000);
    expect(listed(world)).toEqual(["local_checks"]);
    attach(world.startRunner("new"));
    world.advance(20_000);
    expect([listed(world), world.records.has("local/old")]).toEqual([["disk"], false]);
  });

  it("are missed by a new leader when their runner is gone, until it is drained", async () => {
    const world = worldWith(["a"], []);
    world.runners[0]!.session.local.put(own(0));
    world.advance(3000);
    world.kill(world.runners[0]!);
    world.killLeader();
    world.advance(40_000);
    expect([...world.leader!.local.placements()]).toMatchObject([
      { runner: "a", reports: true, waiting: expect.stringContaining("is gone") },
    ]);
    await world.command((commands) => commands.drain("a", true));
    expect([listed(world), world.records.has("local/a")]).toEqual([[], false]);
  });
});
