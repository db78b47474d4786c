import { describe, expect, it, vi } from "vitest";
import { adminCaller, type Caller } from "../../src/transport/caller.js";
import { World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

function person(name: string, ...namespaces: string[]): Caller {
  return { kind: "person", name, reads: new Set(namespaces), changes: new Set(namespaces), administers: false };
}

async function fail(world: World, name: string, tenant: string) {
  world.configure([{ name, max_check_attempts: 1, tags: ["env:prod"] }], { tenant, source: `file:${name}.yaml` });
  await world.report(name, "2");
}

const listed = async (world: World) => (await world.call("GET", "downtimes")).body.downtimes;

describe("a downtime by selector", () => {
  it("covers checks that appear later, under a new leader too, and lets their problems out at its end", async () => {
    const world = await World.withTeams(["shop", "pay"]);
    await world.call("POST", "downtimes", { match: "team = shop", duration: "10m", author: "ada" });
    await world.failOver();
    await fail(world, "cart", "shop");
    await fail(world, "card", "pay");
    await world.advance(580);
    expect(world.told()).toEqual(["problem card CRITICAL"]);
    expect(world.state("cart")).toMatchObject({ notes: "in downtime", downtimes: [{ match: "team=shop" }] });
    expect(await listed(world)).toMatchObject([{ author: "ada", checks: 1, in_effect: true, namespaces: null }]);
    await world.advance(20);
    expect(world.told()).toEqual(["problem cart CRITICAL"]);
    expect(await listed(world)).toEqual([]);
    expect([...world.store.marks.keys()].join()).not.toContain("downtime");
  });

  it("can start in the future, and be cancelled", async () => {
    const world = await World.withTeams(["shop"]);
    const start = new Date(world.clock.wall() + 60_000).toISOString();
    const { body } = await world.call("POST", "downtimes", { match: "team=shop", start, duration: "1h" });
    expect(body).toMatchObject({ start, in_effect: false });
    await fail(world, "early", "shop");
    await world.advance(60);
    await fail(world, "late", "shop");
    expect(world.told()).toEqual(["problem early CRITICAL"]);
    expect((await world.call("DELETE", `alerts/downtime?check=late&id=${body.id}`)).body).toContain("by selector");
    await world.call("DELETE", `downtimes/${body.id}`);
    expect(world.told()).toEqual(["problem late CRITICAL"]);
    await world.failOver();
    expect(await listed(world)).toEqual([]);
  });

  it("is confined to its author's namespaces, and seen only by those who have them all", async () => {
    const world = await World.withTeams(["shop", "pay"]);
    const schedule = (match: string) => world.call("POST", "downtimes", { match, duration: "1h", author: "eve" });
    const everywhere = (await schedule("env=test")).body.id;
    world.caller = person("ann", "shop", "lab");
    expect((await schedule("env=prod")).body).toMatchObject({ author: "ann", namespaces: ["lab", "shop"] });
    const narrow = (await schedule("kube_namespace=shop")).body;
    expect((await schedule("kube_namespace in (shop,pay)")).status).toBe(403);
    await world.failOver();
    for (const [name, tenant] of Object.entries({ cart: "shop", card: "pay", dns: "" }))
      await fail(world, name, tenant);
    expect(world.told()).toEqual(["problem card CRITICAL", "problem dns CRITICAL"]);
    const shown = [world.state("cart")?.downtimes, world.alerting.downtimesOf(world.check("cart"))];
    expect(shown.flat()).toHaveLength(4);
    expect(JSON.stringify(shown)).not.toContain("lab");

    world.caller = { ...person("bob", "shop"), changes: new Set(["pay"]) };
    expect(await listed(world)).toMatchObject([{ id: narrow.id }]);
    expect((await world.call("DELETE", `downtimes/${narrow.id}`)).status).toBe(403);
    expect((await world.call("DELETE", `downtimes/${everywhere}`)).status).toBe(404);
    world.caller = adminCaller;
    expect(await listed(world)).toHaveLength(3);
  });

  it.each([
    [{ match: "", duration: "1h" }, "would silence every check"],
    [{ match: "team:shop", duration: "1h" }, 'Write "="'],
    [{ match: "team=shop" }, "either a duration"],
    [{ match: "team=shop", start: "2001-01-01T00:00Z", duration: "1h" }, "has ended already"],
  ])("is refused for %j", async (request, message) => {
    const world = await World.with([]);
    expect(await world.call("POST", "downtimes", request)).toEqual({
      status: 400,
      body: expect.stringContaining(message),
    });
  });

  it("silences nothing if it cannot be stored", async () => {
    const world = await World.withTeams(["shop"]);
    world.store.writable = false;
    expect((await world.call("POST", "downtimes", { match: "team=shop", duration: "1h" })).status).toBe(503);
    await fail(world, "cart", "shop");
    expect(world.told()).toEqual(["problem cart CRITICAL"]);
  });

  it("keeps, and does not apply, a record that is damaged or of a newer version", async () => {
    const world = await World.withTeams(["shop"]);
    await world.call("POST", "downtimes", { match: "team=shop", duration: "1h" });
    await world.stop();
    const [key, record] = [...world.store.marks].find(([name]) => name.includes("downtime"))!;
    world.store.marks.set(key, record.replace('"version":1', '"version":2')).set("mark/downtime/x", "{");
    await world.start();
    await fail(world, "cart", "shop");
    expect(world.told()).toEqual(["problem cart CRITICAL"]);
    expect(world.store.marks.has(key)).toBe(true);
  });
});
