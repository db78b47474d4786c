import { describe, expect, it } from "vitest";
import type { Mapping } from "../../src/integration/value.js";
import type { RunnerSite } from "../../src/runner/session.js";
import { runTimeoutMs } from "./simulation/alerts.js";
import { instances, World, type WorldOptions } from "./simulation/world.js";

interface Story extends WorldOptions {
  others?: Record<string, RunnerSite>;
  list?: Mapping[];
  name?: string;
}

/** The checks are all on the runner `first`, in the zone `a` and on the machine `m1`. */
async function story({ others = { second: {} }, list = instances(1), name = "http_check", ...options }: Story = {}) {
  const world = new World({ maxSecondOpinions: 100, unmovable: new Set([name]), ...options });
  world.put("file", list, { name });
  world.startRunner("first", { site: { labels: { zone: "a" }, machine: "m1" } });
  world.elect();
  await world.pass(4000);
  for (const [id, site] of Object.entries(others)) world.startRunner(id, { site });
  await world.pass(4000);
  return world;
}

const cutFirst = (world: World) => (world.reaches = ({ id }) => id !== "first");
const heard = (world: World) => world.notices.map(({ type }) => type);
const triedOn = (world: World) => world.trials.map(({ runner }) => runner);
const failedFrom = (world: World) => world.notices[0]?.problem?.from?.map(({ runner }) => runner);

/** How long after the result that would have paged the page went out. */
function delayMs(world: World) {
  const third = world.results.filter(({ result }) => result.status !== 0)[2]!;
  return world.notices[0]!.atMs - third.result.startedAtMs;
}

describe("a second opinion", () => {
  it.each([1, 3])("moves a check whose runner is cut off, and pages nobody, with %i attempts", async (attempts) => {
    const world = await story({ list: instances(1, { max_check_attempts: attempts }) });
    cutFirst(world);
    await world.pass(30_000);
    expect([heard(world), triedOn(world), world.counts()]).toEqual([[], ["second", "first"], { first: 0, second: 1 }]);
    expect([...world.dispatcher.blames.all()]).toMatchObject([{ runner: "first", zone: "a", passedBy: "second" }]);
  });

  it("pages once for a target that is down, and says where it failed from", async () => {
    const world = await story();
    world.reaches = () => false;
    await world.pass(30_000);
    expect([heard(world), triedOn(world), failedFrom(world)]).toEqual([["problem"], ["second"], ["first", "second"]]);
    expect(delayMs(world)).toBeLessThan(2000);
    expect(world.counts()).toEqual({ first: 1, second: 0 });
  });

  it("pages for a target that is down without waiting for a long retry_interval", async () => {
    const world = await story({ list: instances(1, { max_check_attempts: 1, retry_interval: 600 }) });
    world.reaches = () => false;
    await world.pass(5000);
    expect(heard(world)).toEqual(["problem"]);
  });

  it("pages with the worse failure that came while it waited", async () => {
    const world = await story({ list: instances(1, { max_check_attempts: 1 }) });
    world.runners[0]!.host.statusOf = () => (world.trials.length === 0 ? 1 : 2);
    world.runners[1]!.host.runMsOf = () => 60_000;
    await world.pass(12_000);
    expect(world.notices.map(({ status }) => status)).toEqual([2]);
  });

  it("holds up no page of a dependent until the next slot of a master that has moved", async () => {
    const master = { name: "gateway", min_collection_interval: 3600, max_check_attempts: 1 };
    const world = await story({ list: [master, ...instances(1, { depends_on: ["gateway"] })] });
    world.reaches = ({ id }, { instance }) => id === "second" && instance.name === "gateway";
    await world.pass(15_000);
    expect([world.holdings().second, world.notices.map(({ identity }) => identity)]).toEqual([
      ["gateway"],
      [world.check("c0").spec.identity],
    ]);
  });

  it("is not asked on the WARNING of a host check, which counts as OK", async () => {
    const world = await story({ list: [] });
    const host = { name: "ping", host_check: true, max_check_attempts: 1, min_collection_interval: 2, status: 1 };
    world.put("hosts", [host], { serviceId: "host://web1" });
    await world.pass(10_000);
    expect([world.results.length > 0, heard(world), triedOn(world)]).toEqual([true, [], []]);
  });

  it.each([
    ["moves a check that only its runner finds slow", {}, 0, [], ["second", "first", "first"]],
    ["pages for a target that is slow from everywhere", {}, 9, ["problem"], ["second"]],
    ["is not asked about a window, which one run cannot judge", { aggregate: "avg", window: "5s" }, 0, ["problem"], []],
  ])("on a threshold %s", async (_what, window, latency, notices, trials) => {
    const thresholds = [{ metric: "latency", critical: "1", ...window }];
    const world = await story({ list: instances(1, { metric_thresholds: thresholds }) });
    world.runners[0]!.host.latency = 9;
    world.runners[1]!.host.latency = latency;
    await world.pass(80_000);
    expect([heard(world), triedOn(world)]).toEqual([notices, trials]);
    expect([...world.dispatcher.blames.all()].map(({ message }) => message)).toEqual(
      notices.length === 0 ? ["latency is 9 (critical: 1)"] : [],
    );
  });

  it("comes from another zone, else from another machine, else from any runner of the pool", async () => {
    const all = {
      a: { labels: { zone: "a" }, machine: "m1" },
      b: { labels: { zone: "a" }, machine: "m2" },
      c: { labels: { zone: "b" }, machine: "m3" },
    };
    for (const count of [1, 2, 3]) {
      const inPool = Object.entries(all).slice(0, count);
      const reserved = { labels: { zone: "c", site: "dmz" }, reserved: true };
      const world = await story({ others: { _reserved: reserved, ...Object.fromEntries(inPool) } });
      world.reaches = () => false;
      await world.pass(10_000);
      expect(triedOn(world)).toEqual([inPool.at(-1)![0]]);
    }
  });

  it("blames nobody if the first runner passes when it tries again", async () => {
    const world = await story();
    world.reaches = () => world.trials.length > 0;
    await world.pass(15_000);
    expect([heard(world), world.counts()]).toEqual([["problem", "recovery"], { first: 1, second: 0 }]);
  });

  it("moves a check once, and lets a further failure page", async () => {
    const world = await story({ others: { second: {}, third: {} } });
    cutFirst(world);
    await world.pass(15_000);
    world.reaches = ({ id }) => id === "third";
    await world.pass(15_000);
    expect([heard(world), failedFrom(world), world.trials.length]).toEqual([["problem"], ["second"], 2]);
  });

  it("does not wait when there is no other runner", async () => {
    const world = await story({ others: {} });
    cutFirst(world);
    await world.pass(10_000);
    expect([heard(world), triedOn(world), failedFrom(world)]).toEqual([["problem"], [], ["first"]]);
  });

  it("waits no longer than the check's timeout for a runner that does not answer", async () => {
    const world = await story();
    world.runners[1]!.host.runMsOf = () => 60_000;
    cutFirst(world);
    await world.pass(15_000);
    expect(heard(world)).toEqual(["problem"]);
    expect(delayMs(world)).toBeLessThan(runTimeoutMs + 1500);
  });

  it("does not hide an outage that ends while it waits", async () => {
    const world = await story();
    world.runners[1]!.host.runMsOf = () => 60_000;
    world.reaches = () => world.trials.length > 0;
    await world.pass(15_000);
    expect(heard(world)).toEqual(["problem", "recovery"]);
  });

  it("is taken up by the next leader, without waiting for the check's interval", async () => {
    const world = await story({ list: instances(1, { min_collection_interval: 3600, max_check_attempts: 1 }) });
    world.reaches = () => false;
    world.runners[1]!.host.runMsOf = () => 3000;
    world.check("c0").owner!.runNow(world.check("c0").spec.digest);
    await world.pass(2000);
    world.killLeader(300);
    await world.pass(10_000);
    expect(heard(world)).toEqual(["problem"]);
  });

  it.each<[string, Story, boolean]>([
    ["a HEAD request", { list: instances(1, { method: "HEAD" }) }, true],
    ["a POST request", { list: instances(1, { method: "post" }) }, false],
    ["a plugin", { name: "nagios" }, false],
    ["a plugin that asks for it", { name: "nagios", list: instances(1, { second_opinion: true }) }, true],
    ["a check that declines it", { list: instances(1, { second_opinion: "false" }) }, false],
    ["the policy stop", { policy: "stop", list: instances(1, { second_opinion: true }) }, false],
    ["a limit of 0", { maxSecondOpinions: 0 }, false],
  ])("for %s is on: $2", async (_what, options, isOn) => {
    const world = await story(options);
    cutFirst(world);
    await world.pass(15_000);
    expect([heard(world), world.trials.length]).toEqual(isOn ? [[], 2] : [["problem"], 0]);
  });

  it("costs a bounded number of runs in a mass outage, in which every check pages soon", async () => {
    const world = await story({ list: instances(200, { run_ms: 1000 }), maxSecondOpinions: 20 });
    world.reaches = () => false;
    await world.pass(11_000);
    expect([world.notices.length, world.trials.length]).toEqual([200, 20]);
  });

  it("moves every check of a runner that is cut off from all, however low the limit", async () => {
    const world = await story({ list: instances(200), maxSecondOpinions: 20 });
    cutFirst(world);
    await world.pass(20_000);
    expect([heard(world), world.counts()]).toEqual([[], { first: 0, second: 200 }]);
    expect([...world.dispatcher.blames.all()].filter(({ isAmongFirst }) => isAmongFirst)).toHaveLength(3);
  });
});

describe("a runner that is blamed", () => {
  it("does not get the check back from a rebalance, a new leader or a rollout, until it passes it", async () => {
    const unmovable = new Set(["http_check"]);
    const world = await story({ list: instances(4), unmovable });
    cutFirst(world);
    await world.pass(15_000);
    unmovable.clear();
    world.killLeader(300);
    await world.pass(5000);
    await world.command((commands) => commands.rebalance(true));
    world.startRunner("third");
    await world.pass(1000);
    world.stop(world.runners[1]!);
    await world.pass(70_000);
    expect([heard(world), world.counts()]).toEqual([[], { first: 0, third: 4 }]);

    world.reaches = () => true;
    await world.pass(62_000);
    expect([...world.dispatcher.blames.all()]).toEqual([]);
    await world.command((commands) => commands.rebalance(true));
    await world.pass(1000);
    expect(world.counts()).toEqual({ first: 2, third: 2 });
  });

  it("takes the check when no other runner is left, and its failures then page", async () => {
    const world = await story();
    cutFirst(world);
    await world.pass(15_000);
    world.stop(world.runners[1]!);
    await world.pass(15_000);
    expect([heard(world), world.counts()]).toEqual([["problem"], { first: 1 }]);
  });
});
