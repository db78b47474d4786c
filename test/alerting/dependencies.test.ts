import { describe, expect, it, vi } from "vitest";
import { World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const db = { name: "db", max_check_attempts: 1 };
const app = { name: "app", max_check_attempts: 1, depends_on: "db" };

describe("a dependent", () => {
  it("is UNKNOWN and silent while its master is down, whatever its own result", async () => {
    const world = await World.with([db, app, { name: "site", depends_on: ["app"] }]);
    await world.report("db", "2");
    await world.report("app", "222");
    await world.report("site", "0");
    for (const name of ["app", "site"]) {
      expect(world.state(name)).toMatchObject({ state: "UNKNOWN", output: "Dependency failure: db is CRITICAL" });
    }
    await world.report("db", "0");
    await world.advance(10);
    await world.report("app", "0");
    expect(world.told()).toEqual(["problem db CRITICAL", "recovery db OK"]);
    expect(world.state("site")!.state).toBe("OK");
  });

  it("gets all its attempts once the master is back", async () => {
    const world = await World.with([db, { ...app, max_check_attempts: 2 }]);
    await world.report("db", "2");
    await world.report("app", "222");
    await world.report("db", "0");
    await world.report("app", "2");
    expect(world.told()).toHaveLength(2);
    await world.report("app", "2");
    expect(world.told()).toEqual(["problem app CRITICAL"]);
  });

  it("that fails first has its master run, and waits out the master's soft phase", async () => {
    const world = await World.with([{ name: "db" }, app]);
    await world.report("db", "0");
    await world.report("app", "2");
    expect(world.asked).toEqual(["db"]);
    await world.report("db", "222");
    await world.advance(120);
    expect(world.told()).toEqual(["problem db CRITICAL"]);
  });

  it("pages as soon as its master proves OK, or only WARNING", async () => {
    const world = await World.with([db, app]);
    await world.report("db", "1");
    await world.report("app", "2");
    await world.report("db", "1");
    await world.advance(0.5);
    expect(world.told()).toEqual(["problem db WARNING", "problem app CRITICAL"]);
  });

  it("does not page on a result from before its master's recovery", async () => {
    const world = await World.with([{ name: "db" }, app]);
    await world.report("db", "2");
    await world.report("app", "2");
    await world.report("db", "0");
    await world.advance(5);
    expect(world.asked).toContain("app");
    await world.report("app", "0");
    expect(world.told()).toEqual([]);
  });

  it.each([
    ["never answers", ""],
    ["stays soft for want of results", "2"],
  ])("pages in the end if its master %s", async (_name, results) => {
    const world = await World.with([{ name: "db" }, app]);
    await world.report("db", results);
    await world.report("app", "2");
    await world.advance(80);
    expect(world.told()).toEqual(["problem app CRITICAL"]);
  });

  it("that was paged earlier recovers once, after its master", async () => {
    const world = await World.with([db, app]);
    world.holdsChecks = false;
    await world.report("app", "2");
    await world.report("db", "2");
    await world.report("app", "20");
    await world.report("db", "0");
    await world.advance(5);
    expect(world.told()).toEqual(["problem app CRITICAL", "problem db CRITICAL", "recovery db OK", "recovery app OK"]);
  });

  it("stays silent under a new leader", async () => {
    const world = await World.with([app, db]);
    await world.report("app", "2");
    await world.report("db", "2");
    await world.failOver();
    await world.report("app", "2");
    await world.advance(120);
    expect(world.told()).toEqual(["problem db CRITICAL"]);
  });
});

describe("depends_on", () => {
  it("looks on the same host, then among checks of no host, or where `service` says", async () => {
    const world = await World.with([{ ...db, name: "uplink" }]);
    const onHost = (host: string, instances: object[]) =>
      world.configure(instances as never, { serviceId: `host://${host}`, source: "file:hosts" });
    onHost("a", [db, { ...app, name: "a-app" }]);
    onHost("b", [
      { ...app, name: "b-app" },
      { name: "b-far", depends_on: { check: "db", service: "a", states: ["warning"] } },
      { name: "b-up", depends_on: "uplink" },
    ]);
    const masters = () => ["a-app", "b-app", "b-far", "b-up"].map((name) => world.state(name)?.failedMaster ?? null);
    await world.report("db", "2");
    expect(masters()).toEqual(["db", null, null, null]);
    await world.report("db", "1");
    await world.report("uplink", "3");
    expect(masters()).toEqual([null, null, "db", "uplink"]);
    expect(world.alerting.problems().map(({ message }) => message)).toEqual([
      expect.stringContaining('"b-app" on b depends on "db", which matches no check'),
    ]);
    onHost("a", []);
    expect(masters()).toEqual([null, null, null, "uplink"]);
  });

  it("does not see into another namespace", async () => {
    const world = await World.with([]);
    world.configure([db], { serviceId: "kube_service://shop/db", tenant: "shop" });
    const depends_on = { check: "db", service: "shop/db" };
    world.configure([{ name: "in", depends_on }], { serviceId: "kube_service://shop/in", tenant: "shop" });
    world.configure([{ name: "out", depends_on }], { serviceId: "kube_service://blog/out", tenant: "blog" });
    await world.report("db", "2");
    expect([world.state("in")!.failedMaster, world.state("out")!.failedMaster]).toEqual(["db", null]);
  });

  it.each(["", "ops"])("in a file is not silenced by a tenant's namesake of a master of %j", async (tenant) => {
    const world = await World.with([app]);
    world.configure([{ ...db, url: "forged" }], { source: "kube_checks:Check/blog/db", tenant: "blog" });
    world.configure([db], { source: "file:db.yaml", tenant });
    const [forged, real] = world.checks().filter(({ instance }) => instance.name === "db");
    world.deliver(forged!, 2);
    await world.report("app", "2");
    world.deliver(real!, 0);
    await world.advance(2);
    expect(world.told()).toContain("problem app CRITICAL");
  });

  it("ignores and reports a cycle, so that its members still page", async () => {
    const world = await World.with([{ ...db, depends_on: "app" }, app, { ...app, name: "leaf" }]);
    for (const name of ["db", "app", "leaf"]) await world.report(name, "2");
    expect(world.told()).toEqual(["problem db CRITICAL", "problem app CRITICAL"]);
    expect(world.alerting.problems().map(({ message }) => /in turn/.test(message))).toEqual([true, true]);
  });

  it("follows a chain only so far", async () => {
    const world = await World.with(
      Array.from({ length: 2000 }, (_, n) => ({ name: `c${n}`, depends_on: `c${(n + 1) % 2000}` })),
    );
    await world.report("c1", "222");
    await world.report("c0", "222");
    expect(world.told()).toHaveLength(2);
  });
});
