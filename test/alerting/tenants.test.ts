import { describe, expect, it, vi } from "vitest";
import { readReactions } from "../../src/alerting/reactions/spec.js";
import { reactionsOf } from "../../src/alerting/routing/routing.js";
import { checkOf } from "../collector/support.js";
import { hook, World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const web = { name: "web", max_check_attempts: 1 };

describe("a tenant's check", () => {
  it.each([
    [["kube_namespace:payments", "team:web"]],
    [["kube_namespace:shop", "kube-namespace:payments", "Kube.Namespace:payments", "namespace:payments", "team:web"]],
    [["team:web"]],
  ])("alerts in its own namespace, whatever its tags say: %j", async (tags) => {
    const world = await World.with([]);
    world.configure([{ ...web, tags }], { tenant: "shop" });
    await world.report("web", "2");
    expect(world.posts[0]!.tags).toEqual(["kube_namespace:shop", "team:web"]);
  });

  it("runs a command only if that reaction says so", () => {
    const command = { type: "command", command: ["true"] };
    const reactions = readReactions([
      hook,
      command,
      { ...command, name: "open", tenants: true },
      { ...hook, name: "own", tenants: false },
    ]);
    const heard = (tenant: string, instance = {}) =>
      reactionsOf({ ...checkOf("a", instance), tenant }, [], reactions).map(({ name }) => name);
    expect(heard("")).toEqual(["webhook", "command", "open", "own"]);
    expect(heard("shop")).toEqual(["webhook", "open"]);
    expect(heard("shop", { reactions: ["command"] })).toEqual(["webhook", "open"]);
  });

  it("gets reminders no more often than the floor, and is told so", async () => {
    const world = await World.with([]);
    world.configure([{ ...web, notification_interval: 1 }], { tenant: "shop" });
    await world.report("web", "2");
    await world.advance(650);
    expect(world.told()).toEqual(["problem web CRITICAL", "reminder web CRITICAL", "reminder web CRITICAL"]);
    expect(world.alerting.problems()[0]!.message).toContain("annotations.min_notification_interval");
  });

  it("cannot get round that floor as a passive check", async () => {
    const world = await World.with([]);
    world.configure([{ name: "job", freshness_threshold: 1, freshness_action: "renotify" }], {
      name: "passive",
      tenant: "shop",
    });
    await world.call("POST", "passive/job", { state: "CRITICAL" });
    await world.advance(350);
    expect(world.told()).toEqual(["problem job CRITICAL", "reminder job CRITICAL"]);
  });
});
