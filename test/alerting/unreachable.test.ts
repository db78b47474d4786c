import { describe, expect, it, vi } from "vitest";
import type { Value } from "../../src/integration/value.js";
import { World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const hookOf = (name: string, more = {}) => ({ name, type: "webhook", url: `http://127.0.0.1/${name}`, ...more });
const shop = hookOf("shop", { match: "team=shop" });

/** The runner `a` is blamed for each of these checks of the team `shop`. */
async function blamed(names: string[], reactions: Value[], tenant = "") {
  const world = new World(reactions);
  const instances = names.map((name) => ({ name, tags: ["team:shop"] }));
  world.configure(instances, { tenant });
  await world.start();
  const blame = { runner: "a", zone: "", passedBy: "b", message: "Timed out" };
  world.blames = world.checks().map((check, index) => ({ ...blame, check, isAmongFirst: index < 3 }));
  await world.advance(3);
  return world;
}

const hearers = ({ posts }: World) => posts.map(({ url }) => url.split("/").at(-1));

describe("a runner that cannot reach a target", () => {
  it("is heard of by the operator's reactions, and not by the target's team", async () => {
    const others = [hookOf("ops", { fallback: true }), hookOf("all")];
    const world = await blamed(["cart"], [shop, ...others]);
    expect(hearers(world).sort()).toEqual(["all", "ops"]);
    expect(world.posts[0]).toMatchObject({
      summary: "path from a to cart is CRITICAL",
      output: expect.stringMatching(/^a cannot reach cart\. b can, so the check has moved\..* Timed out$/),
      tags: ["runner:a"],
    });
  });

  it("can be routed by the tag runner", async () => {
    const reactions = [shop, hookOf("ops", { fallback: true }), hookOf("network", { match: "runner" })];
    expect(hearers(await blamed(["cart"], reactions))).toEqual(["network"]);
  });

  it("draws a warning, and still pages no team, when there are only teams' reactions", async () => {
    const world = await blamed(["cart"], [shop]);
    expect(world.posts).toEqual([]);
    expect(world.alerting.problems().map(({ message }) => message)).toContainEqual(
      expect.stringContaining("No reaction hears that a cannot reach"),
    );
  });

  it("makes one notice of all targets beyond the first few", async () => {
    const world = await blamed([..."cdefghijkl"], [hookOf("ops")]);
    expect(world.posts.map(({ name }) => name.replace("path from a to ", ""))).toEqual([..."cde", "further targets"]);
    expect(world.posts[3]!.output).toContain("a cannot reach f, g, h, i, j and 2 more.");
  });

  it("keeps a tenant's words from a reaction that must not hear of tenants", async () => {
    const world = await blamed(["secret-name"], [hookOf("ops", { tenants: false })], "shop");
    expect(world.posts[0]!.output).toContain("a target in the namespace shop");
    expect(JSON.stringify(world.posts)).not.toMatch(/secret-name|Timed out/);
  });

  it("stays one problem through a change of leader, and recovers when the blame ends", async () => {
    const world = await blamed(["cart"], [hookOf("ops")]);
    await world.failOver();
    await world.advance(30);
    world.blames = [];
    await world.advance(30);
    expect(world.posts).toMatchObject([{ type: "problem" }, { type: "recovery", check_removed: false }]);
  });
});

describe("a check whose pool has no runner", () => {
  async function inPool(waitingNames: string[]) {
    const world = new World();
    Object.assign(world, { expectsResults: true, waitingNames });
    world.configure([{ name: "portal", runner_selector: "site=dmz" }]);
    await world.start();
    await world.advance(2);
    world.waitingNames = ["portal"];
    await world.advance(90);
    return world;
  }

  it("is a warning while the pool has never had one", async () => {
    const world = await inPool(["portal"]);
    expect([world.posts, world.alerting.problems()]).toMatchObject([[], [{ severity: "warning" }]]);
  });

  it("is an outage once it has", async () => {
    expect((await inPool([])).posts).toMatchObject([{ name: "checks of the pool site=dmz", state: "UNKNOWN" }]);
  });
});
