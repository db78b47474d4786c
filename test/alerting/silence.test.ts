import { describe, expect, it, vi } from "vitest";
import { leaderCheck } from "../../src/clusterchecks/local/leader-check.js";
import { hook, World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const gone = "No runner has reported.";
const named = (...names: string[]) => names.map((name) => ({ name }));

async function healthy(instances: Parameters<typeof World.with>[0], reactions?: Parameters<typeof World.with>[1]) {
  const world = await World.with(instances, reactions);
  world.expectsResults = true;
  for (const check of world.checks()) world.deliver(check, 0);
  return world;
}

describe("checks that stop reporting", () => {
  it("turn UNKNOWN after the threshold, with one notice and one recovery for them all", async () => {
    const world = await healthy(named("a", "b", "c"));
    world.waiting = gone;
    await world.advance(70);
    expect([world.state("a"), world.told()]).toEqual([undefined, []]);
    await world.advance(10);
    expect(world.state("a")).toMatchObject({ state: "UNKNOWN", type: "hard", notes: "not reporting" });
    expect(world.told()).toEqual(["problem checks without a runner UNKNOWN"]);
    expect(world.posts[0]!.output).toBe(`3 checks have stopped reporting. ${gone} Not watched: a, b, c.`);
    expect((await world.call("GET", "alerts")).body.checks).toHaveLength(4);

    world.waiting = "";
    await world.report("a", "0");
    await world.advance(2);
    expect([world.state("a"), world.state("b")!.state, world.told()]).toEqual([undefined, "UNKNOWN", []]);
    for (const name of ["b", "c"]) await world.report(name, "0");
    await world.advance(14);
    expect(world.told()).toEqual(["recovery checks without a runner OK"]);
    expect(world.posts[1]).toMatchObject({ check_removed: false, problem_id: world.posts[0]!.problem_id });
  });

  it("first miss three runs, however long those take to come", async () => {
    const world = await healthy([{ name: "hourly", min_collection_interval: 3600 }]);
    world.waiting = gone;
    await world.advance(3 * 3600 - 10);
    expect(world.told()).toEqual([]);
    await world.advance(20);
    expect(world.told()).toEqual(["problem checks without a runner UNKNOWN"]);
  });

  it("are blamed on the runner that holds them, once a run would have timed out", async () => {
    const world = await healthy(named("a"));
    await world.advance(78);
    expect(world.told()).toEqual([]);
    await world.advance(6);
    expect(world.told()).toEqual(["problem checks of r UNKNOWN"]);
  });

  it("keep a page that is open, and neither repeat nor close their notice under a new leader", async () => {
    const world = await healthy(named("a"));
    await world.report("a", "222");
    world.waiting = gone;
    await world.advance(80);
    expect(world.state("a")).toMatchObject({ state: "UNKNOWN", notes: "not reporting, last CRITICAL" });
    expect(world.told()).toEqual(["problem a CRITICAL", "problem checks without a runner UNKNOWN"]);
    await world.failOver();
    await world.advance(200);
    expect([world.state("a")!.state, world.told()]).toEqual(["UNKNOWN", []]);
  });

  it("reach only the reactions that would hear of one of them", async () => {
    const reactions = ["first", "second", "third"].map((name) => ({ ...hook, name, url: `http://127.0.0.1/${name}` }));
    const instances = [
      { name: "a", reactions: ["first"] },
      { name: "b", reactions: [] },
      { name: "c", reactions: ["third"] },
    ];
    const world = await healthy(instances, reactions);
    await world.call("POST", "alerts/downtime", { check: "c", duration: "1h" });
    world.waiting = gone;
    await world.advance(80);
    expect(world.posts.map(({ url }) => url)).toEqual(["http://127.0.0.1/first"]);
  });

  it("tell of the loss of every runner while another notice is open", async () => {
    const world = await healthy(named("a", "b"));
    world.waitingNames = ["a"];
    for (let run = 0; run < 6; run++) {
      await world.advance(14);
      await world.report("b", "0");
    }
    world.waiting = gone;
    await world.advance(80);
    expect(world.told()).toEqual([
      "problem http_check checks without a runner UNKNOWN",
      "problem checks without a runner UNKNOWN",
    ]);
  });

  it("include those that a reaction hears of and that have fallen back on a stock Agent", async () => {
    const world = await healthy(named("a"));
    await world.advance(2);
    world.runnerKind = "stock";
    await world.advance(80);
    expect(world.posts).toMatchObject([
      { name: "checks without a runner", output: expect.stringContaining("fallen back on a Datadog Agent") },
    ]);
  });

  it("do not include one whose edit no Muster runner can run", async () => {
    const world = await healthy(named("a"));
    await world.advance(2);
    world.configure([{ name: "a", auth_type: "kerberos" }]);
    world.waitingNames = ["a"];
    await world.advance(300);
    expect([world.told(), world.alerting.problems().length]).toEqual([[], 1]);
  });

  it("are not named to a reaction that hears of no tenants, if they are a tenant's", async () => {
    const world = await healthy(named("own"), [{ ...hook, tenants: false }]);
    world.configure(named("theirs"), { source: "annotation", tenant: "shop" });
    world.deliver(world.check("theirs"), 0);
    world.waiting = gone;
    await world.advance(80);
    expect(world.posts[0]!.output).toMatch(/Not watched: own and 1 more\.$/);
  });

  it("are not those outside their period, passive ones, or those on a stock Agent", async () => {
    const world = await healthy([{ name: "nightly", check_period: "never" }]);
    world.configure(named("backup"), { name: "passive" });
    await world.advance(300);
    world.configure(named("db"), { name: "postgres" });
    world.runnerKind = "stock";
    await world.advance(300);
    expect(world.told()).toEqual([]);
  });

  it("are not those whose runner has a wrong clock", async () => {
    const world = await healthy(named("a"));
    for (let run = 0; run < 20; run++) {
      await world.advance(15);
      world.deliver(world.check("a"), 0, { startedAtMs: world.clock.wall() - 3_600_000 });
    }
    expect(world.told()).toEqual([]);
  });
});

describe("a check that only a stock Agent can run", () => {
  it("draws a warning and no page while it has never had one", async () => {
    const world = await healthy([]);
    world.waiting = "No runner has the check postgres.";
    world.configure(named("db"), { name: "postgres" });
    await world.advance(300);
    expect(world.told()).toEqual([]);
    expect(world.alerting.problems()).toEqual([
      { severity: "warning", source: "file:postgres.yaml", message: `postgres does not run. ${world.waiting}` },
    ]);
  });

  it("pages when its Agents have gone, even if the leader changes too", async () => {
    const world = await healthy([]);
    world.runnerKind = "stock";
    world.configure(named("db"), { name: "postgres" });
    await world.advance(5);
    world.waiting = gone;
    await world.failOver();
    await world.advance(70);
    expect(world.told()).toEqual(["problem checks without a runner UNKNOWN"]);
  });
});

describe("the checks that a runner found itself", () => {
  const disk = leaderCheck(
    "disk",
    { name: "root", max_check_attempts: 1 },
    { source: "file:disk.yaml", provider: "file" },
  );
  const list = (world: World, runner: string, check = disk, { node = "", paused = false } = {}) =>
    world.local.takeListing(runner, { put: [{ check, paused }], drop: [], complete: true, node });
  const report = async (world: World, runner: string, status: 0 | 2, digest = disk.digest) => {
    await world.advance(1);
    const atMs = world.clock.wall();
    world.local.takeResult(runner, digest, {
      slotMs: atMs,
      startedAtMs: atMs,
      durationMs: 1,
      status,
      message: "",
      failed: false,
    });
    await world.advance(0);
  };

  it("have a state on each runner that has the file", async () => {
    const world = await healthy([]);
    for (const runner of ["vm1", "vm2"]) list(world, runner);
    await report(world, "vm1", 2);
    await report(world, "vm2", 0);
    expect(world.posts.map(({ summary }) => summary)).toEqual(["root on vm1 is CRITICAL"]);
  });

  const ofPod = { ...disk, instance: { name: "root" }, serviceId: "kube_container://shop/web-0/app" };
  const onNode = { node: "n1" };

  it("keep their problems when their node's runner is replaced, and do not fall back on the dead one", async () => {
    const world = await healthy([]);
    list(world, "old", disk, onNode);
    await report(world, "old", 2);
    list(world, "new", disk, onNode);
    world.local.tick(world.clock.now(), (id) => id === "new");
    await report(world, "new", 2);
    await world.advance(12);
    await report(world, "new", 0);
    world.local.takeListing("new", { put: [], drop: [disk.digest], complete: true, ...onNode });
    await world.advance(300);
    expect(world.posts.map(({ summary }) => summary)).toEqual([
      "root on n1 is CRITICAL",
      "root on n1 is OK again after 14s",
    ]);
  });

  it("turn hard when a readiness probe stops them after one failure, and stay so through the container's restarts", async () => {
    const world = await healthy([]);
    list(world, "r", ofPod, onNode);
    await report(world, "r", 2);
    list(world, "r", ofPod, { ...onNode, paused: true });
    await world.advance(28);
    expect(world.told()).toEqual([]);
    await world.advance(4);
    expect(world.posts).toMatchObject([
      { summary: "root on shop/web-0 is CRITICAL", output: expect.stringContaining("turned unready") },
    ]);
    const restarted = { check: { ...ofPod, digest: "restarted" }, paused: true };
    world.local.takeListing("r", { put: [restarted], drop: [ofPod.digest], complete: true, ...onNode });
    await world.advance(600);
    expect(world.posts).toHaveLength(1);
  });
});
