import { describe, expect, it, vi } from "vitest";
import { checkId } from "../../src/integration/check.js";
import type { Mapping } from "../../src/integration/value.js";
import { hook, World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const web = { name: "web", max_check_attempts: 1 };

describe("an acknowledgement", () => {
  it("stops reminders until it is taken back, and lets the recovery through", async () => {
    const world = await World.with([{ ...web, notification_interval: 10 }]);
    expect((await world.call("POST", "alerts/acknowledgement", { check: "web" })).body).toContain("no problem");
    await world.report("web", "2");
    await world.advance(10);
    await world.call("POST", "alerts/acknowledgement", { check: "web" });
    await world.advance(100);
    expect(world.told()).toEqual(["problem web CRITICAL", "reminder web CRITICAL"]);
    await world.call("DELETE", "alerts/acknowledgement?check=web");
    await world.call("POST", "alerts/acknowledgement", { check: "web" });
    await world.report("web", "0");
    expect(world.told()).toEqual(["reminder web CRITICAL", "recovery web OK"]);
    expect(world.state("web")!.acknowledgement).toBeNull();
  });

  it.each([
    [false, ["problem web CRITICAL"]],
    [true, []],
  ])("outlasts soft to hard, and a change of state if sticky is %s", async (sticky, expected) => {
    const world = await World.with([{ name: "web" }]);
    await world.report("web", "1");
    await world.call("POST", "alerts/acknowledgement", { check: "web", sticky });
    await world.report("web", "1112");
    expect(world.told()).toEqual(expected);
  });

  it("calls off a reminder that is being retried", async () => {
    const world = await World.with([{ ...web, notification_interval: 10 }]);
    await world.report("web", "2");
    world.onPost = () => Promise.reject(new Error("down"));
    await world.advance(15);
    await world.call("POST", "alerts/acknowledgement", { check: "web" });
    world.onPost = () => {};
    await world.advance(60);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });
});

describe("downtime", () => {
  const schedule = (world: World, fields: Mapping) =>
    world.call("POST", "alerts/downtime", { check: "web", ...fields });

  it("hides a problem that ends within it, and pages for one that outlasts the last overlap", async () => {
    const world = await World.with([web]);
    await schedule(world, { duration: 60 });
    await schedule(world, { start: "2026-01-05T01:00:30+01:00", end: "2026-01-05T00:02Z" });
    await world.report("web", "202");
    await world.advance(116);
    expect([world.state("web")!.state, world.told()]).toEqual(["CRITICAL", []]);
    await world.advance(1);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("holds the recovery of a paged problem until it ends or is cancelled", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    const { id } = (await schedule(world, { duration: "1h" })).body.checks[0].downtimes[0];
    await world.report("web", `020${"0".repeat(30)}`);
    expect((await world.call("DELETE", "alerts/downtime?check=web&id=other")).status).toBe(400);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
    await world.call("DELETE", `alerts/downtime?check=web&id=${id}`);
    expect(world.told()).toEqual(["recovery web OK"]);
    expect(world.posts[1]!.problem_id).toBe(world.posts[0]!.problem_id);
  });

  it("that is flexible runs from the first problem, past its end", async () => {
    const world = await World.with([web]);
    await schedule(world, { duration: 60, flexible: 100 });
    await world.advance(49);
    await world.report("web", "2");
    await world.advance(99);
    expect(world.told()).toEqual([]);
    await world.advance(1);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("outlives a check that a deployment deletes and makes again", async () => {
    const world = await World.with([web]);
    await schedule(world, { duration: "1h" });
    world.configure([]);
    await world.advance(600);
    world.configure([{ ...web, timeout: 1 }]);
    await world.report("web", "2");
    expect(world.told()).toEqual([]);
  });

  it("does not hold the recovery of a removed check, for which nobody can cancel it", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    await schedule(world, { duration: "30d" });
    world.configure([]);
    await world.advance(60);
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
  });

  it.each<[Mapping, string]>([
    [{}, "either a duration"],
    [{ duration: "long" }, "duration: "],
    [{ start: "2026-01-06T00:00Z", end: "2026-01-06T00:00Z" }, "end after it starts"],
    [{ start: "2020-01-01T00:00Z", duration: 60 }, "ended already"],
    [{ end: "2030-01-01T00:00" }, "is not a time"],
    [{ end: "2030-02-30T00:00Z" }, "is not a time"],
    [{ duration: 60, coment: "x" }, "coment"],
  ])("refuses %j", async (fields, message) => {
    expect(await schedule(await World.with([web]), fields)).toEqual({
      status: 400,
      body: expect.stringContaining(message),
    });
  });
});

describe("commands", () => {
  it("set a hard state until the next result, and ask for a run", async () => {
    const world = await World.with([{ name: "web" }]);
    await world.call("POST", "alerts/state", { check: "web", state: "critical", output: "drill" });
    expect(world.posts).toMatchObject([{ type: "problem", output: "drill" }]);
    await world.call("POST", "alerts/recheck", { check: "web" });
    expect(world.asked).toEqual(["web"]);
    world.holdsChecks = false;
    expect((await world.call("POST", "alerts/recheck", { check: "web" })).body).toContain("No Muster runner");
  });

  it("find a check by name, ID or identity, and say what matched", async () => {
    const world = await World.with([{ name: "db" }]);
    for (const host of ["a", "b"]) world.configure([web, { name: host.repeat(3) }], { serviceId: `host://${host}` });
    const found = async (check: string) => (await world.call("GET", `alerts?${new URLSearchParams({ check })}`)).body;
    const check = world.check("db");
    for (const target of ["db", "http_check:db", checkId(check), check.identity, "http_check:db:abc"]) {
      expect((await found(target)).checks, target).toMatchObject([{ name: "db", state: "PENDING" }]);
    }
    expect(await Promise.all(["a/web", "web", "a", "http_check"].map(async (t) => (await found(t)).total))).toEqual([
      1, 2, 2, 5,
    ]);
    expect(await found("wbe")).toContain('Did you mean "web"?');
    const ambiguous = await world.call("POST", "alerts/recheck", { check: "web" });
    expect(ambiguous.body).toMatch(
      /matches 2 checks.*--all.\n {2}http_check:web:\w+ {2}a\n {2}http_check:web:\w+ {2}b$/,
    );
    expect((await world.call("POST", "alerts/downtime", { check: "a", all: true, duration: 5 })).body.total).toBe(2);
  });

  it("list what needs attention, worst first, and count it", async () => {
    const world = await World.with(["ok", "warn", "crit", "mended"].map((name) => ({ ...web, name })));
    for (const [name, statuses] of Object.entries({ ok: "0", warn: "1", crit: "2", mended: "20" })) {
      await world.report(name, statuses);
    }
    expect((await world.call("GET", "alerts")).body.checks).toMatchObject([{ name: "crit" }, { name: "warn" }]);
    const samples = [...world.alerting.metrics()].flatMap(({ name, samples }) =>
      [...samples].flatMap(({ labels = {}, value }) =>
        value === 0 ? [] : `${name} ${Object.values(labels)} ${value}`,
      ),
    );
    expect(samples).toEqual([
      "muster_alert_problems warning,hard 1",
      "muster_alert_problems critical,hard 1",
      "muster_alert_store_up  1",
      "muster_reactions_total webhook,done 4",
    ]);
  });
});

describe("a passive check", () => {
  async function passive(fields: Mapping = {}, key = "key") {
    const world = new World([hook], key);
    world.configure([{ name: "backup", ...fields }], { name: "passive" });
    await world.start();
    return world;
  }

  it("takes results by name, and any other exit code as UNKNOWN", async () => {
    const world = await passive();
    expect(world.state("backup")!.state).toBe("PENDING");
    for (const state of ["critical", 127, "0"]) await world.call("POST", "passive/backup", { state, output: "x" });
    expect(world.told()).toEqual(["problem backup CRITICAL", "problem backup UNKNOWN", "recovery backup OK"]);
    expect((await world.call("POST", "passive/backup", { state: "fine" })).status).toBe(400);
  });

  it("opens only to its key, and only passive checks", async () => {
    const world = await passive({}, "ENC[key]");
    world.configure([web]);
    const post = async (name: string, token: string) =>
      (await world.call("POST", `passive/${name}`, { state: 2 }, token)).status;
    expect([await post("backup", "ENC[key]"), await post("nosuch", "x"), await post("web", "s3cret")]).toEqual([
      403, 403, 404,
    ]);
    expect(world.told()).toEqual([]);
    expect(await post("backup", "s3cret")).toBe(200);
  });

  it("is shut, and says so, with no key set", async () => {
    const world = await passive({}, "");
    expect((await world.call("POST", "passive/backup", { state: 0 }, "")).status).toBe(403);
    expect(world.alerting.problems()[0]!.message).toContain("Set passive_checks.key");
  });

  it("stays the operator's when an annotation takes its name", async () => {
    const world = await passive();
    world.configure([{ name: "backup" }], { name: "passive", serviceId: "kube_service://x/y", tenant: "x" });
    await world.call("POST", "passive/backup", { state: 2 });
    await world.call("POST", "passive/x/y/backup", { state: 1 });
    expect(world.posts.map(({ service, state }) => service + state)).toEqual(["CRITICAL", "x/yWARNING"]);
  });

  it("is found as HOST/CHECK for as long as its host has it", async () => {
    const world = await passive();
    const post = async (path: string) => (await world.call("POST", `passive/${path}`, { state: 0 })).status;
    const host = { name: "passive", serviceId: "host://db1" };
    expect(await post("db1/dump")).toBe(404);
    world.configure([{ name: "dump" }], host);
    expect(await post("db1/dump")).toBe(200);
    world.configure([{ name: "copy" }], host);
    expect([await post("db1/dump"), await post("db1/copy")]).toEqual([404, 200]);
  });

  it("has thresholds on the metrics that are posted", async () => {
    const world = await passive({ metric_thresholds: { metric: "bytes", critical: "1GB:" } });
    expect((await world.call("POST", "passive/backup", { state: 0, metrics: { bytes: 12 } })).body.state).toBe(
      "CRITICAL",
    );
  });

  it("submits the chosen state when it goes stale, counting across leaders", async () => {
    const world = await passive({ freshness_threshold: "10m", freshness_state: "warning", max_check_attempts: 3 });
    await world.advance(500);
    await world.call("POST", "passive/backup", { state: 0 });
    await world.advance(400);
    await world.failOver();
    await world.advance(196);
    expect(world.told()).toEqual([]);
    await world.advance(1300);
    expect(world.told()).toEqual(["problem backup WARNING"]);
    expect(world.posts[0]!.output).toBe("The result is stale: none has come for 10m.");
    await world.call("POST", "passive/backup", { state: 0 });
    expect(world.told()).toEqual(["recovery backup OK"]);
  });

  it("gets a minute's grace after a stop, and is not stale outside its check period", async () => {
    const world = await passive({ freshness_threshold: 120, check_period: "except 00:11-00:20" });
    await world.stop();
    await world.advance(600);
    await world.start();
    await world.advance(590);
    expect(world.told()).toEqual([]);
    await world.advance(10);
    expect(world.told()).toEqual(["problem backup CRITICAL"]);
  });

  it("notifies again of its last problem instead, until that is acknowledged", async () => {
    const world = await passive({ freshness_threshold: 60, freshness_action: "renotify" });
    await world.advance(200);
    await world.call("POST", "passive/backup", { state: 1 });
    await world.advance(125);
    await world.call("POST", "alerts/acknowledgement", { check: "backup" });
    await world.advance(200);
    expect(world.told()).toEqual(["problem backup WARNING", "reminder backup WARNING", "reminder backup WARNING"]);
  });
});
