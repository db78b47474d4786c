import fc from "fast-check";
import { expect, it } from "vitest";
import { RunHistory } from "../../src/clusterchecks/cluster-check.js";

it("knows nothing at first, and tells a slot of 0 from none", () => {
  const runs = new RunHistory();
  expect([runs.result, runs.statuses, runs.lastSlotMs, runs.runMs]).toEqual([undefined, "", undefined, undefined]);
  runs.lastSlotMs = 0;
  expect(runs.lastSlotMs).toBe(0);
  runs.lastSlotMs = undefined;
  expect(runs.lastSlotMs).toBeUndefined();
});

it("gives back the last result, and the last ten statuses", () => {
  const time = fc.double({ min: 0, max: 8.64e15, noNaN: true });
  const result = fc.record(
    {
      slotMs: time,
      startedAtMs: time,
      durationMs: time,
      status: fc.constantFrom(0 as const, 1 as const, 2 as const, 3 as const),
      message: fc.string(),
      failed: fc.boolean(),
      metrics: fc.constant([{ name: "up", tags: [], value: 1 }]),
    },
    { requiredKeys: ["slotMs", "startedAtMs", "durationMs", "status", "message", "failed"], noNullPrototype: true },
  );
  fc.assert(
    fc.property(fc.array(result, { minLength: 1, maxLength: 30, size: "max" }), (results) => {
      const runs = new RunHistory();
      for (const one of results) runs.record(one, 20);
      expect(runs.result).toStrictEqual(results.at(-1));
      const statuses = results.map(({ status }) => status);
      expect(runs.statuses).toBe(statuses.slice(-10).join(""));
    }),
    { seed: 1 },
  );
});
