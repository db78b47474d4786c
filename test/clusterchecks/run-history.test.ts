import fc from "fast-check";
import { expect, it } from "vitest";
import { RunHistory } from "../../src/clusterchecks/run-history.js";

it("knows nothing at first, and tells a slot of 0 from none", () => {
  const past = new RunHistory();
  expect([past.result, past.history, past.lastSlotMs, past.runMs]).toEqual([undefined, "", undefined, undefined]);
  past.lastSlotMs = 0;
  expect(past.lastSlotMs).toBe(0);
  past.lastSlotMs = undefined;
  expect(past.lastSlotMs).toBeUndefined();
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
      const past = new RunHistory();
      for (const one of results) past.record(one);
      expect(past.result).toStrictEqual(results.at(-1));
      const statuses = results.map(({ status }) => status);
      expect(past.history).toBe(statuses.slice(-10).join(""));
    }),
    { seed: 1 },
  );
});
