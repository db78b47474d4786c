import { expect, test } from "vitest";
import { createConfig } from "../../src/integration/create-config.js";
import { CheckSet } from "../../src/scheduler/check-set.js";
import { Controller } from "../../src/scheduler/controller.js";
import { probe, setUp } from "./probe.js";

test.each([[["greedy"]], [Array.from({ length: 20 }, (_, index) => `greedy-${index}`)]])(
  "namespaces whose targets never answer hold up neither the operator's slow check nor a neighbour's (%#)",
  async (tenants) => {
    const { collector, life, advance } = setUp({ maxConcurrentRuns: 100 });
    for (const tenant of tenants) {
      for (let index = 0; index < 150; index++)
        collector.start({ ...probe({ name: `${tenant}${index}`, takes_ms: 3_600_000, run_timeout: 3600 }), tenant });
    }
    await advance(1000);
    collector.start(probe({ name: "operator", takes_ms: 10_000 }));
    collector.start({ ...probe({ name: "neighbour", takes_ms: 10_000 }), tenant: "shop" });
    for (let second = 0; second < 60; second++) await advance(1000);
    for (const who of ["operator", "neighbour"])
      expect(life.starts.filter(({ name }) => name === who).length).toBeGreaterThanOrEqual(3);
    expect(life.mostRunning).toBeLessThanOrEqual(100);
  },
);

test.each(["", "one source for all"])(
  "configs with the source %j run on when a sibling is unscheduled in its run",
  async (source) => {
    const { collector, life, advance } = setUp();
    const configs = [8000, 1, 2, 3, 4, 5].map((takes_ms) =>
      createConfig({ name: "probe", source, instances: [{ takes_ms, min_collection_interval: 1 }] }),
    );
    collector.scheduler.schedule(configs);
    await advance(1000);

    collector.scheduler.unschedule([configs[0]!]);
    const before = life.starts.length;
    for (let second = 0; second < 5; second++) await advance(1000);
    expect(life.starts.length - before).toBeGreaterThanOrEqual(24);
  },
);

test("configs without a source have identities of their own, which an edit keeps", () => {
  const config = (path: string) => createConfig({ name: "probe", instances: [{ path }] });
  const set = new CheckSet();
  for (const path of "abcdef") set.add(config(path));
  expect(new Set(set.commit().added.map(({ identity }) => identity)).size).toBe(6);
  set.remove(config("c"));
  set.add(config("edited"));
  expect(set.commit()).toMatchObject({
    added: [],
    removed: [],
    replaced: [[{ instance: { path: "c" } }, { instance: { path: "edited" } }]],
  });
});

test("a collector's scheduler runs a config that has cluster_check", async () => {
  const { collector, life, advance } = setUp();
  const controller = new Controller();
  await controller.register("collector", collector.scheduler);
  controller.applyChanges({
    schedule: [createConfig({ name: "probe", clusterCheck: true, instances: [{ name: "mine" }] })],
  });
  await controller.onIdle();
  await advance(10);
  expect(life.starts).toMatchObject([{ name: "mine" }]);
});
