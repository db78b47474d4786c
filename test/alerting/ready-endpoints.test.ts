import { describe, expect, it, vi } from "vitest";
import { buildConfig } from "../../src/integration/config.js";
import type { Mapping } from "../../src/integration/value.js";
import { hook, World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const source = "kube_endpoints:kube_endpoint_uid://shop/web/";
const template = (instance: Mapping, tenant = "shop") =>
  buildConfig({ name: "http_check", source: tenant ? source : "file:web.yaml", tenant, instances: [instance] });

/** Gives the Service this many ready endpoints, each with its check. */
function scale(world: World, ready: number | undefined, ...templates: ReturnType<typeof template>[]) {
  if (templates.length === 0) templates.push(template({}));
  world.services = [
    { key: "shop/web", tags: ["kube_namespace:shop"], templates, ready, isChecked: Boolean(ready), isExcluded: false },
  ];
  for (const pod of [1, 2, 3]) {
    const instances = pod <= (ready ?? 0) ? [{ name: "health" }] : [];
    world.configure(instances, { source, tenant: "shop", serviceId: `kube_endpoint_uid://shop/web/10.0.0.${pod}` });
  }
  return world.advance(2);
}

describe("a Service with endpoints checks", () => {
  it("keeps an outage open when a readiness probe takes every pod out, under a new leader too", async () => {
    const world = await World.with([]);
    await scale(world, 3);
    for (let run = 0; run < 3; run++) {
      await world.advance(1);
      for (const check of world.checks()) world.deliver(check, 2);
    }
    await scale(world, 0);
    await world.advance(60);
    expect(world.told()).toEqual(["problem health CRITICAL", "problem ready endpoints CRITICAL"]);
    expect(world.posts[1]).toMatchObject({
      service: "shop/web",
      output: "shop/web has no ready endpoint, and min_ready is 1.",
    });
    await world.failOver();
    await world.advance(60);
    expect(world.told()).toEqual([]);

    await scale(world, 1);
    world.deliver(world.checks()[0]!, 0);
    await world.advance(5);
    expect(world.told().sort()).toEqual(["recovery health OK", "recovery ready endpoints OK"]);
  });

  it("gets a warning and no page while it has never had an endpoint", async () => {
    const world = await World.with([]);
    await scale(world, 0);
    await world.advance(300);
    expect(world.told()).toEqual([]);
    expect(world.alerting.problems()).toMatchObject([
      { severity: "warning", source, message: expect.stringContaining("never had") },
    ]);
    await scale(world, 1);
    expect(world.alerting.problems()).toEqual([]);
  });

  it("pages for an outage that began while there was no leader", async () => {
    const world = await World.with([]);
    await scale(world, 1);
    await world.crash();
    await scale(world, 0);
    await world.start();
    await world.advance(40);
    expect(world.told()).toEqual(["problem ready endpoints CRITICAL"]);
  });

  it.each([
    { ready: 0, minReady: 0, told: [] },
    { ready: 2, minReady: 2, told: [] },
    { ready: 1, minReady: 2, told: ["problem ready endpoints CRITICAL"] },
    { ready: undefined, minReady: 1, told: [] },
  ])("with $ready endpoints known and min_ready $minReady tells $told", async ({ ready, minReady, told }) => {
    const world = await World.with([]);
    for (const count of [3, ready]) await scale(world, count, template({ min_ready: minReady }));
    await world.advance(60);
    expect(world.told()).toEqual(told);
  });

  it("cannot be muted for the operator's template by an annotation", async () => {
    const world = await World.with([], [hook]);
    for (const count of [1, 0]) await scale(world, count, template({ min_ready: 0, reactions: [] }), template({}, ""));
    await world.advance(60);
    expect(world.told()).toEqual(["problem ready endpoints CRITICAL"]);
  });

  it("lends an annotation none of the operator's reactions", async () => {
    const world = await World.with(
      [],
      [hook, { ...hook, name: "restart", url: "http://127.0.0.1/restart", tenants: false }],
    );
    await scale(
      world,
      1,
      template({ min_ready: 99, reactions: ["restart"] }),
      template({ reactions: ["webhook"] }, ""),
    );
    await world.advance(60);
    expect(world.posts.map(({ url }) => url)).toEqual([hook.url]);
  });

  it("is not judged outside its check period, or once its endpoints are excluded", async () => {
    const world = await World.with([]);
    for (const count of [1, 0]) await scale(world, count, template({ check_period: "never" }));
    await world.advance(60);
    await scale(world, 1);
    world.services = [{ ...world.services[0]!, isChecked: false, isExcluded: true }];
    await world.advance(2);
    await scale(world, 0);
    await world.advance(60);
    expect(world.told()).toEqual([]);
  });

  it("shares its downtime with the pods that come later, until it ends", async () => {
    const world = await World.with([]);
    await scale(world, 1);
    await world.call("POST", "alerts/downtime", { check: "shop/web", duration: "10m", all: true });
    await scale(world, 2);
    const fresh = world.checks().find(({ serviceId }) => serviceId.endsWith(".2"))!;
    for (let run = 0; run < 39; run++) {
      await world.advance(15);
      for (const check of world.checks()) world.deliver(check, check === fresh ? 2 : 0);
    }
    expect(world.told()).toEqual([]);
    await world.advance(20);
    expect(world.told()).toEqual(["problem health CRITICAL"]);
  });

  it("has all its checks covered by a downtime in its name", async () => {
    const world = await World.with([]);
    await scale(world, 3);
    const { body } = await world.call("POST", "alerts/downtime", { check: "shop/web", duration: "2h", all: true });
    expect(body.checks.map(({ name }) => name).sort()).toEqual(["health", "health", "health", "ready endpoints"]);
    expect((await world.call("GET", "alerts?check=shop/web/health")).body.checks).toHaveLength(3);
  });
});
