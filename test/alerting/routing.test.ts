import { describe, expect, it, vi } from "vitest";
import { readReactions } from "../../src/alerting/reactions/spec.js";
import type { Mapping } from "../../src/integration/value.js";
import { adminCaller } from "../../src/transport/caller.js";
import { hook, World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const to = (name: string, keys: Mapping = {}) => ({ type: "webhook", name, url: `http://127.0.0.1/${name}`, ...keys });
const shop = to("shop", { match: "team=shop" });
const pay = to("pay", { match: "team=pay" });
const platform = to("platform", { fallback: true });
const manager = to("manager", { match: "team=shop", escalate_after: "15m" });

/** One check named `web`, which has just failed hard. An empty namespace makes it the operator's. */
async function failing(reactions: Mapping[], namespace: string, instance: Mapping = {}) {
  const world = await World.withTeams(["shop", "pay"], reactions);
  world.configure([{ name: "web", max_check_attempts: 1, ...instance }], { tenant: namespace });
  await world.report("web", "2");
  return world;
}

/** Takes what was posted since the last call. */
const heard = (world: World) => world.posts.splice(0).map(({ url, type }) => `${url.split("/").at(-1)} ${type}`);

describe("who is told", () => {
  const teams = [shop, pay, platform];
  it.each<[string, Mapping[], string, Mapping, string[]]>([
    ["the namespace's team", teams, "shop", {}, ["shop"]],
    ["the fallback, for a namespace without a team", teams, "lab", {}, ["platform"]],
    ["everyone, when there is no fallback", [shop, pay], "lab", {}, ["shop", "pay"]],
    ["a reaction without match, which spares the teams", [shop, to("all")], "lab", {}, ["all"]],
    ["a reaction without match, beside the fallback", [...teams, to("all")], "lab", {}, ["platform", "all"]],
    ["a fallback that has a match of its own", [shop, { ...pay, fallback: true }], "lab", {}, ["pay"]],
    ["the fallback, when only an escalation matches", [manager, platform], "shop", {}, ["platform"]],
    ["the team that a file's tag names", teams, "", { tags: ["team:pay"] }, ["pay"]],
    ["the reactions that a file names", teams, "", { tags: ["team:pay"], reactions: ["shop"] }, ["shop"]],
    ["not the team that a tenant's tag names", teams, "shop", { tags: ["team:pay"] }, ["shop"]],
    ["not that team from a namespace without one", teams, "lab", { tags: ["team:pay"] }, ["platform"]],
    ["not the team whose reaction a tenant names", teams, "shop", { reactions: ["pay", "platform"] }, ["shop"]],
    ["those of its own that a tenant names", [...teams, to("all")], "shop", { reactions: ["all", "pay"] }, ["all"]],
    [
      "its team, if a typo leaves only an escalation",
      [...teams, manager],
      "shop",
      { reactions: ["shpo", "manager"] },
      ["shop"],
    ],
    [
      "the fallback, if its team gets only recoveries",
      [{ ...shop, call_on: ["OK"] }, platform],
      "shop",
      {},
      ["platform"],
    ],
    ["nobody, if notify_on has no failing state", teams, "shop", { notify_on: ["OK"] }, []],
    ["nobody, if the check says so", teams, "shop", { reactions: [] }, []],
  ])("is %s", async (_case, reactions, namespace, instance, expected) => {
    const world = await failing(reactions, namespace, instance);
    expect(heard(world)).toEqual(expected.map((name) => `${name} problem`));
    const routing = world.alerting.routingOf(world.check("web"), adminCaller);
    const told = routing.filter(({ told, why }) => told && !why.includes("unacknowledged"));
    expect(told.map(({ reaction }) => reaction)).toEqual(expected);
  });

  it("follows a namespace's label while a problem is open, and closes it for both teams", async () => {
    const world = await failing(teams, "shop");
    world.objectTags.set("Namespace", "shop", ["team:pay"]);
    await world.advance(2);
    await world.failOver();
    await world.report("web", "0");
    const posts = world.posts.map(({ url, type, tags }) => `${url.split("/").at(-1)} ${type} ${tags[1]}`);
    expect(posts).toEqual([
      "shop problem team:shop",
      "pay problem team:pay",
      "shop recovery team:shop",
      "pay recovery team:pay",
    ]);
  });

  it("is the fallback until the Namespaces are read, whatever seems to match a check without a team", async () => {
    const world = await World.withTeams([], [...teams, to("orphans", { match: "!team" })]);
    await world.call("POST", "downtimes", { match: "team!=shop", duration: "1h" });
    world.configure([{ name: "web", max_check_attempts: 1 }], { tenant: "shop" });
    await world.report("web", "2");
    expect(world.posts[0]?.tags).toContain("namespace_labels:unread");
    expect(heard(world)).toEqual(["platform problem", "orphans problem"]);
    world.objectTags.set("Namespace", "shop", ["team:shop"]);
    world.objectTags.namespacesRead();
    await world.advance(2);
    expect(world.posts).toMatchObject([{ url: shop.url, tags: ["kube_namespace:shop", "team:shop"] }]);
  });

  it("includes the fallback when checks stop reporting, and names no tenant's check to another", async () => {
    const world = await World.withTeams(["shop"], teams);
    world.configure([{ name: "web" }], { tenant: "shop" });
    world.configure([{ name: "web" }], { source: "file:template.yaml", serviceId: "kube_service://lab/web" });
    world.expectsResults = true;
    await world.advance(200);
    expect(world.posts.map(({ output }) => output).join()).not.toContain("web");
    expect(heard(world)).toEqual(["shop problem", "platform problem"]);
  });

  it("is explained, to a team without the other teams' reactions", async () => {
    const world = await failing(
      [...teams, { ...manager, call_on: ["CRITICAL"], notification_period: "Mon-Fri 09:00-17:00" }],
      "shop",
    );
    const explained = (reads: "all" | Set<string>) =>
      world.alerting.routingOf(world.check("web"), { ...adminCaller, reads }).map(({ why }) => why);
    expect(explained("all")).toEqual([
      "the check matches team=shop",
      "the check does not match team=pay",
      "it is the fallback, and another reaction matches",
      "the check matches team=shop; only when CRITICAL; after 15m unacknowledged; only during Mon-Fri 09:00-17:00",
    ]);
    expect(explained(new Set(["shop"]))).toHaveLength(2);
  });
});

describe("a reaction's notification_period", () => {
  it("holds that reaction alone, which hears of the problem when its period begins", async () => {
    const nextHour = (new Date(new World().clock.wall()).getUTCHours() + 2) % 24;
    const hour = String(nextHour).padStart(2, "0");
    const world = await failing([hook, to("office", { notification_period: `${hour}:00-${hour}:59` })], "");
    await world.advance(3500);
    expect(heard(world)).toEqual(["hook problem"]);
    await world.advance(3800);
    expect(heard(world)).toEqual(["office problem"]);
  });
});

describe("an escalation", () => {
  it("is told once the problem has gone unacknowledged for its time, counted across leaders", async () => {
    const world = await failing([shop, manager], "shop");
    await world.advance(600);
    await world.failOver();
    await world.advance(290);
    expect(heard(world)).toEqual(["shop problem"]);
    await world.advance(10);
    expect(heard(world)).toEqual(["manager problem"]);
    await world.call("POST", "alerts/acknowledgement", { check: "web" });
    await world.report("web", "0");
    expect(heard(world)).toEqual(["shop recovery", "manager recovery"]);
  });

  it("hears nothing of a problem that ends in time", async () => {
    const world = await failing([shop, manager], "shop");
    await world.advance(800);
    await world.report("web", "0");
    await world.advance(800);
    expect(heard(world)).toEqual(["shop problem", "shop recovery"]);
  });

  it("counts anew once an acknowledgement is taken back, or a downtime ends", async () => {
    const world = await failing([shop, manager], "shop");
    await world.advance(800);
    await world.call("POST", "alerts/acknowledgement", { check: "web" });
    await world.advance(1000);
    await world.call("DELETE", "alerts/acknowledgement?check=web");
    await world.advance(800);
    await world.call("POST", "downtimes", { match: "team=shop", duration: 300 });
    await world.advance(300 + 890);
    expect(heard(world)).toEqual(["shop problem"]);
    await world.advance(15);
    expect(heard(world)).toEqual(["manager problem"]);
  });
});

describe("mistakes in routing", () => {
  it.each<[Mapping, string]>([
    [{ match: "team:shop" }, 'match: "team:shop" is not a term of a selector. Write "="'],
    [{ match: " " }, "Write a selector"],
    [{ match: { team: "shop" } }, 'Write a selector, such as "team=shop"'],
    [{ escalate_after: "soon" }, "escalate_after: "],
    [{ notification_period: "Weekdays" }, "notification_period: "],
    [{ fallbak: true }, 'Did you mean "fallback"?'],
    [{ type: "alertmanager", group_endpoints: true }, "group_by"],
  ])("refuse the setting %j", (keys, message) => {
    expect(() => readReactions([to("a", keys)])).toThrow(message);
  });

  it.each<[Mapping[], Mapping, string]>([
    [[shop, pay], {}, "Give one of them fallback: true."],
    [[manager], {}, "Every reaction has escalate_after"],
    [[shop, pay, platform], { reactions: ["pay"] }, '"pay", which its tags are not routed to. It may name shop.'],
  ])("are shown as problems: %#", async (reactions, instance, message) => {
    const world = await failing(reactions, "shop", instance);
    expect(world.alerting.problems()).toMatchObject([{ message: expect.stringContaining(message) }]);
  });
});
