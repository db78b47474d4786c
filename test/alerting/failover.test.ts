import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { effort } from "../support/effort.js";
import { hook, World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const web = { name: "web", max_check_attempts: 1 };

describe("a new leader", () => {
  it("does not page again, even after a crash just behind the page", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    await world.crash();
    await world.start();
    await world.report("web", "220");
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
    expect(world.posts[1]!.problem_id).toBe(world.posts[0]!.problem_id);
  });

  it("sends a notice again, under its id, when the old one died between sending and recording", async () => {
    const world = await World.with([web]);
    world.onPost = () => (world.store.writable = false);
    await world.report("web", "2");
    await world.crash();
    world.onPost = () => {};
    world.store.writable = true;
    await world.start();
    expect(world.posts).toHaveLength(2);
    expect(world.posts[1]).toEqual(world.posts[0]);
  });

  it("goes on counting a soft problem, and retries it once a runner is back", async () => {
    const world = await World.with([{ name: "web", retry_interval: 5 }]);
    await world.report("web", "22");
    world.holdsChecks = false;
    await world.failOver();
    await world.advance(10);
    world.holdsChecks = true;
    await world.advance(1);
    expect(world.asked).toEqual(["web"]);
    await world.report("web", "2");
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("does not count resent results twice", async () => {
    const world = await World.with([{ name: "web", max_check_attempts: 2 }]);
    const first = world.deliver(world.check("web"), 2);
    await world.failOver();
    world.deliver(world.check("web"), 2, first);
    expect(world.state("web")!.notes).toBe("soft 1/2");
  });

  it("takes the results of a runner whose clock is far behind", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    await world.report("web", "0", { startedAtMs: world.clock.wall() - 3_600_000 });
    expect(world.told()).toHaveLength(2);
  });

  it("keeps flapping, acknowledgements and downtime", async () => {
    const world = await World.with([web, { ...web, name: "acked" }, { ...web, name: "down" }]);
    await world.report("web", "202020");
    await world.report("acked", "2");
    await world.call("POST", "alerts/acknowledgement", { check: "acked", author: "ada" });
    await world.call("POST", "alerts/downtime", { check: "down", duration: "1h" });
    world.told();
    await world.failOver();
    for (const name of ["web", "acked", "down"]) await world.report(name, "2");
    expect(["web", "acked", "down"].map((name) => world.state(name)!.notes)).toEqual([
      "flapping",
      "acknowledged by ada",
      "in downtime",
    ]);
    expect(world.told()).toEqual([]);
  });

  it("delivers what the old one could not, in order", async () => {
    const world = await World.with([web]);
    world.onPost = () => Promise.reject(new Error("down"));
    await world.report("web", "20");
    await world.advance(1);
    await world.crash();
    world.onPost = () => {};
    await world.start();
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
  });

  it("finds a renumbered check by its content, and closes the problem of one that is gone", async () => {
    const [a, b, c] = ["a", "b", "c"].map((url) => ({ url, max_check_attempts: 1 }));
    const world = await World.with([a!, b!]);
    await world.report("a", "2");
    await world.report("b", "1");
    await world.stop();
    world.configure([b!]);
    await world.start();
    world.configure([b!, c!]);
    await world.advance(12);
    expect([world.state("b")!.state, world.state("c")]).toEqual(["WARNING", undefined]);
    expect(world.posts.slice(2)).toMatchObject([{ check_removed: true, previous_state: "CRITICAL" }]);
  });

  it("closes nothing before the first full sync", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    world.phase = "starting";
    await world.failOver();
    await world.advance(120);
    expect((await world.call("GET", "alerts")).status).toBe(503);
    world.sync();
    await world.advance(120);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  async function restartedWithBrokenFile() {
    const world = await World.with([web]);
    await world.report("web", "2");
    await world.advance(1);
    await world.stop();
    world.configure([]);
    world.isBroken = true;
    await world.start();
    await world.advance(3600);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
    return world;
  }

  it("keeps the problem of a check whose file is broken at the start", async () => {
    const world = await restartedWithBrokenFile();
    world.isBroken = false;
    world.configure([web]);
    await world.report("web", "2");
    await world.advance(60);
    expect([world.state("web")!.state, world.told()]).toEqual(["CRITICAL", []]);
  });

  it.each([
    ["the mended file lacks it", false, 25],
    ["a day has passed", true, 86_400],
  ])("closes that problem when %s", async (_when, isBroken, seconds) => {
    const world = await restartedWithBrokenFile();
    world.isBroken = isBroken;
    await world.advance(seconds);
    expect(world.posts.slice(1)).toMatchObject([{ check_removed: true }]);
  });

  it("drops a damaged record and keeps the rest", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    world.store.stored.set("a", "{").set("b", '{"identity":1}');
    await world.failOver();
    await world.advance(1);
    expect([world.state("web")!.state, world.store.stored.size]).toEqual(["CRITICAL", 1]);
  });

  it("tells a reaction that was added of the problems there are", async () => {
    const world = await World.with([web], []);
    await world.report("web", "2");
    world.reactions = [hook];
    await world.failOver();
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });
});

it("a leader whose lease is in doubt sends nothing until it is sure", async () => {
  const world = await World.with([web]);
  world.current = false;
  await world.report("web", "222");
  expect(world.told()).toEqual([]);
  world.current = true;
  await world.advance(1);
  expect(world.told()).toEqual(["problem web CRITICAL"]);
});

it("a leader that stops lets a call under way finish and records it", async () => {
  const world = await World.with([web]);
  world.onPost = () => new Promise<void>((resolve) => world.clock.after(500, resolve));
  await world.report("web", "2");
  await world.stop();
  await world.start();
  await world.advance(5);
  expect(world.told()).toEqual(["problem web CRITICAL"]);
});

describe("a store that fails", () => {
  const alertmanager = { type: "alertmanager", url: "http://127.0.0.1/alertmanager" };

  async function failOverBlind(world: World) {
    world.store.readable = false;
    await world.failOver();
    await world.advance(31);
  }

  async function seeStore(world: World) {
    world.store.readable = true;
    await world.advance(10);
  }

  it("holds up no page, refuses an acknowledgement, and catches up", async () => {
    const world = await World.with([web]);
    world.store.writable = false;
    await world.report("web", "2");
    expect(world.told()).toEqual(["problem web CRITICAL"]);
    for (const [route, body] of [
      ["acknowledgement", {}],
      ["downtime", { duration: 60 }],
    ] as const) {
      const reply = await world.call("POST", `alerts/${route}`, { check: "web", ...body });
      expect(reply).toEqual({
        status: 503,
        body: expect.stringMatching(/no space left on device.*Nothing was changed/),
      });
    }
    expect(world.alerting.problems()).toMatchObject([{ severity: "error", source: "alerting" }]);
    world.store.writable = true;
    await world.advance(5);
    expect(world.alerting.problems()).toEqual([]);
    await world.failOver();
    expect([world.state("web")!.notes, world.told()]).toEqual(["", []]);
  });

  it("that lost the latest notices does not give a new problem the id of one", async () => {
    const world = await World.with([web]);
    await world.report("web", "20");
    world.store.writable = false;
    await world.report("web", "20");
    await world.failOver();
    await world.report("web", "2");
    await world.advance(2);
    expect([world.posts.length, new Set(world.posts.map(({ id }) => id)).size]).toEqual([5, 5]);
  });

  it("is not taken for empty, and results that came meanwhile count", async () => {
    const world = await World.with([web, { ...web, name: "other" }]);
    await world.report("web", "2");
    world.store.readable = false;
    await world.failOver();
    await world.report("web", "2");
    await world.report("other", "2");
    expect((await world.call("GET", "alerts")).body).toContain("connection refused");
    world.store.readable = true;
    await world.advance(6);
    expect(world.told()).toEqual(["problem web CRITICAL", "problem other CRITICAL"]);
  });

  it("is done without after half a minute, and merged when it is back", async () => {
    const world = await World.with([web, { ...web, name: "new" }]);
    await world.report("web", "2");
    await world.call("POST", "alerts/downtime", { check: "new", duration: "1h" });
    world.told();
    world.store.readable = false;
    await world.failOver();
    await world.advance(30);
    await world.report("new", "2");
    expect(world.told()).toEqual(["problem new CRITICAL"]);
    world.store.readable = true;
    await world.advance(6);
    await world.failOver();
    await world.report("web", "0");
    await world.report("new", "2");
    await world.advance(60);
    expect(world.told()).toEqual(["recovery web OK"]);
    expect([world.state("new")!.notes, world.store.stored.size]).toEqual(["in downtime", 2]);
  });

  it.each([
    ["recovers", false, false],
    ["recovers under a later leader", true, false],
    ["is removed", false, true],
  ])("leaves no page open of a check that paged again meanwhile, and then %s", async (_name, failsOver, removed) => {
    const world = await World.with([web]);
    await world.report("web", "2");
    world.store.readable = false;
    await world.failOver();
    await world.advance(30);
    await world.report("web", "2");
    world.store.readable = true;
    await world.advance(6);
    if (failsOver) await world.failOver();
    await world.advance(60);
    expect(world.told()).toEqual(["problem web CRITICAL", "problem web CRITICAL"]);
    const [first, second] = world.posts.map(({ problem_id }) => problem_id);

    if (removed) world.configure([]);
    else await world.report("web", "0");
    await world.advance(15);
    expect(world.posts.slice(2)).toMatchObject(
      [second, first].map((problem_id) => ({ type: "recovery", problem_id, check_removed: removed })),
    );
    expect(world.store.stored.size).toBe(removed ? 0 : 1);
  });

  it("pages no more for a problem that the last leader could not deliver, once it has been paged again", async () => {
    const world = await World.with([web]);
    world.onPost = () => Promise.reject(new Error("down"));
    await world.report("web", "2");
    await failOverBlind(world);
    world.onPost = () => {};
    await world.report("web", "2");
    await seeStore(world);
    await world.report("web", "0");
    await world.advance(15);
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK", "recovery web OK"]);
  });

  it.each([false, true])("keeps both pages open through a renumbering (and a leader change: %s)", async (failsOver) => {
    const [a, b] = ["a", "b"].map((url) => ({ url, max_check_attempts: 1 }));
    const world = await World.with([a!, b!]);
    await world.report("b", "2");
    await failOverBlind(world);
    await world.report("b", "2");
    await seeStore(world);
    world.configure([b!]);
    if (failsOver) await world.failOver();
    await world.advance(60);
    expect(world.posts.map(({ type }) => type)).toEqual(["problem", "problem"]);
    await world.report("b", "0");
    await world.advance(15);
    expect(world.posts.slice(2)).toMatchObject(Array(2).fill({ type: "recovery", check_removed: false }));
  });

  it.each([
    ["2", ["critical"]],
    ["1", ["warning", "critical"]],
  ])("ends each of Alertmanager's alerts once, when the state meanwhile was %s", async (state, ended) => {
    const world = await World.with([web], [alertmanager]);
    await world.report("web", "2");
    await failOverBlind(world);
    await world.report("web", state);
    await seeStore(world);
    const takeAlerts = () =>
      world.posts.splice(0).flatMap((post) => Object.values(post).filter((alert) => alert.labels));
    takeAlerts();
    await world.advance(60);
    expect(takeAlerts().map(({ labels }) => labels.severity)).toEqual([ended[0], ended[0]]);
    await world.report("web", "0");
    await world.advance(120);
    const alerts = takeAlerts();
    const isOver = ({ endsAt }: { endsAt: string }) => Date.parse(endsAt) <= world.clock.wall();
    expect(alerts.filter(isOver).map(({ labels }) => labels.severity)).toEqual(ended);
    expect(isOver(alerts.at(-1))).toBe(true);
  });

  it("may come back while Alertmanager is slow to take a post", async () => {
    const world = await World.with([web, { ...web, name: "db" }], [{ ...alertmanager, timeout: 60 }]);
    await world.report("web", "2");
    await failOverBlind(world);
    await world.report("web", "20");
    let answer = () => {};
    const answered = new Promise<void>((resolve) => (answer = resolve));
    world.onPost = () => answered;
    await world.report("db", "2");
    await world.advance(31);
    await seeStore(world);
    answer();
    await world.advance(1);
    world.posts.length = 0;
    await world.advance(30);
    expect(JSON.stringify(world.posts)).toContain('"alertname":"db"');
  });

  it("closes no problem whose source is still out of reach when the store is back", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    await world.stop();
    world.configure([]);
    world.isBroken = true;
    world.store.readable = false;
    await world.start();
    await world.advance(40);
    world.store.readable = true;
    await world.advance(60);
    world.configure([web]);
    await world.report("web", "2");
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("keeps a passive result that came while it could not be read", async () => {
    const world = new World();
    world.configure([{ name: "backup" }, { name: "silent" }], { name: "passive" });
    await world.start();
    for (const name of ["backup", "silent"]) await world.call("POST", `passive/${name}`, { state: "CRITICAL" });
    world.told();
    world.store.readable = false;
    await world.failOver();
    await world.advance(31);
    expect((await world.call("POST", "passive/backup", { state: "OK" })).body).toContain("It is in effect");
    world.store.readable = true;
    await world.advance(6);
    expect(world.told()).toEqual(["recovery backup OK"]);
  });
});

it("closes every paged problem once, whatever happens in between", async () => {
  const step = fc.constantFrom("0", "0", "1", "2", "2", "crash", "hook", "downtime", "ack", "edit", "remove", "wait");
  const property = fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 40 }), async (steps) => {
    const instance = { name: "web", max_check_attempts: 2 };
    const world = await World.with([instance]);
    let down = false;
    world.onPost = () => down && Promise.reject(new Error("down"));
    for (const [index, action] of steps.entries()) {
      if (action === "crash") await world.crash().then(() => world.start());
      else if (action === "hook") down = !down;
      else if (action === "downtime") await world.call("POST", "alerts/downtime", { check: "web", duration: 5 });
      else if (action === "ack") await world.call("POST", "alerts/acknowledgement", { check: "web" });
      else if (action === "edit" || action === "remove")
        world.configure(action === "edit" ? [{ ...instance, index }] : []);
      else if (action === "wait") await world.advance(12);
      else if (world.checks().length > 0) await world.report("web", action + action);
    }
    down = false;
    world.configure([instance]);
    await world.report("web", "0".repeat(22));
    await world.advance(130);
    await world.stop();

    let open: string | null = null;
    for (const { type, problem_id } of world.posts.filter(({ type }) => !type.startsWith("flapping"))) {
      expect(problem_id).toBe(type === "problem" ? (open ?? problem_id) : open);
      expect(problem_id).not.toBeNull();
      open = type === "problem" ? problem_id : null;
    }
    expect(open).toBeNull();
    expect(new Set(world.posts.map(({ id }) => id)).size).toBe(world.posts.length);
    expect(world.store.stored.size).toBe(0);
  });
  await fc.assert(property, { seed: 11, numRuns: effort(25, 100) });
});
