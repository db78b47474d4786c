import { expect, it, vi } from "vitest";
import { Intake } from "../../src/clusterchecks/intake.js";
import type { CheckChanges } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";
import { systemClock } from "../../src/runtime/clock.js";
import { Controller } from "../../src/scheduler/controller.js";

function setUp(onChanges = () => {}) {
  const changes: CheckChanges[] = [];
  const intake = new Intake({ clock: systemClock, excluded: new Set() }, (change) => {
    changes.push(change);
    onChanges();
  });
  const take = () => {
    const taken = changes.splice(0);
    const [added, removed, replaced] = (["added", "removed", "replaced"] as const).map(
      (kind) => taken.flatMap((change): readonly unknown[] => change[kind]).length,
    );
    return { slices: taken.length, added, removed, replaced };
  };
  return { intake, take };
}

const services = (version: number) =>
  Array.from({ length: 3000 }, (_, n) => buildConfig({ name: "x", serviceId: `s${n}`, instances: [{ version }] }));

it("passes on an edit of thousands of services in slices, and as edits alone", async () => {
  const { intake, take } = setUp();
  await intake.schedule(services(1));
  take();
  await intake.applyChanges({ unschedule: services(1), schedule: services(2).reverse() });
  expect(take()).toEqual({ slices: 12, added: 0, removed: 0, replaced: 3000 });
});

it("never removes a check that moves to another file, however many files lie between", async () => {
  const { intake, take } = setUp();
  const files = (shift: number) =>
    Array.from({ length: 3000 }, (_, n) =>
      buildConfig({ name: "x", source: `f${n}`, instances: [{ url: (n + shift) % 3000 }] }),
    );
  await intake.schedule(files(0));
  take();
  const editing = intake.applyChanges({ unschedule: files(0), schedule: files(1500) });
  expect([...intake.checks.values()]).toHaveLength(3000);
  await editing;
  expect(take()).toEqual({ slices: 1, added: 0, removed: 0, replaced: 3000 });
});

it("keeps checks that come back while their removal is under way", async () => {
  const { intake, take } = setUp();
  const controller = new Controller();
  controller.applyChanges({ schedule: services(1) });
  await controller.register("intake", intake);
  take();
  controller.applyChanges({ unschedule: services(1) });
  await new Promise(setImmediate);
  expect(intake.checks.size).toBe(2500);
  controller.applyChanges({ schedule: services(1).reverse() });
  await controller.onIdle();
  expect(take()).toMatchObject({ added: 3000, removed: 3000 });
  expect(intake.checks.size).toBe(3000);
});

it("still removes the old versions when an edit fails half-way and is retried", async () => {
  const onChanges = vi.fn();
  const { intake } = setUp(onChanges);
  await intake.schedule(services(1));
  onChanges.mockImplementationOnce(() => {
    throw new Error("once");
  });
  const edit = { unschedule: services(1), schedule: services(2) };
  await expect(intake.applyChanges(edit)).rejects.toThrow("once");
  await intake.applyChanges(edit);
  expect([...intake.checks.values()].map(({ instance }) => instance.version)).toEqual(Array(3000).fill(2));
});

it("passes on nothing after it is stopped", async () => {
  const { intake, take } = setUp();
  const scheduling = intake.schedule(services(1));
  intake.stop();
  await scheduling;
  expect(take().slices).toBe(1);
});
