import { describe, expect, it, vi } from "vitest";
import { hook, World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const web = { name: "web", max_check_attempts: 1 };

function setBack(world: World) {
  world.clock.wallOffsetMs -= 3_600_000;
}

describe("a wall clock that is set back an hour", () => {
  it("holds no page for a check that paged before", async () => {
    const world = await World.with([web]);
    await world.report("web", "20");
    world.told();
    setBack(world);
    await world.report("web", "2");
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("holds no page of a new leader", async () => {
    const world = await World.with([web]);
    await world.report("web", "1");
    await world.stop();
    setBack(world);
    await world.start();
    await world.report("web", "2");
    expect(world.told()).toEqual(["problem web WARNING", "problem web CRITICAL"]);
  });

  it("does not stop reminders", async () => {
    const world = await World.with([web], [{ ...hook, notification_interval: "5m" }]);
    await world.report("web", "2");
    setBack(world);
    await world.advance(400);
    expect(world.told()).toEqual(["problem web CRITICAL", "reminder web CRITICAL"]);
  });

  it("does not stop the count of attempts", async () => {
    const world = await World.with([{ name: "web", retry_interval: 5, min_collection_interval: 1 }]);
    await world.report("web", "2");
    setBack(world);
    await world.report("web", "2".repeat(12));
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("does not hide that a passive check is stale", async () => {
    const world = new World();
    world.configure([{ name: "backup", freshness_threshold: "5m" }], { name: "passive" });
    await world.start();
    setBack(world);
    await world.advance(400);
    expect(world.told()).toEqual(["problem backup CRITICAL"]);
  });

  it("does not keep the problem of a removed check open", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    world.configure([]);
    setBack(world);
    await world.advance(30);
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
  });

  it("does not blame a master that recovered before", async () => {
    const world = await World.with([{ name: "ping" }, { ...web, depends_on: "ping" }]);
    await world.report("ping", "20");
    setBack(world);
    await world.report("web", "2");
    await world.report("web", "2");
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("does not keep old samples in a threshold's window", async () => {
    const metric_thresholds = { metric: "m", aggregate: "p100", window: 5, critical: 10 };
    const world = await World.with([{ ...web, metric_thresholds }]);
    await world.report("web", "0", { metrics: [{ name: "m", value: 99, tags: [] }] });
    setBack(world);
    await world.report("web", "0".repeat(7), { metrics: [{ name: "m", value: 1, tags: [] }] });
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
  });
});
