import { expect, it } from "vitest";
import { thresholdStatus } from "../../src/nrpe.js";

it.each([
  [80, { warning: 80, critical: 90 }, 0],
  [80.1, { warning: 80, critical: 90 }, 1],
  [-1, { warning: 80, critical: 90 }, 2],
  [1, { critical: 0 }, 2],
  [5, { warning: "10:", critical: "" }, 1],
  [1500, { warning: "1s", critical: "2s", unit: "ms" }, 1],
  [0.06, { critical: "5%", fraction: true }, 2],
  [Number.NaN, { critical: "@1:2" }, 3],
])("%d against %j has the state %d", (value, thresholds, status) => {
  expect(thresholdStatus(value, thresholds)).toBe(status);
});

it("refuses a bad range or a misspelt option, whatever the value", () => {
  expect(() => thresholdStatus(100, { warning: "high", critical: 1 })).toThrow('"high" is not a range');
  expect(() => thresholdStatus(1, { warn: 1 } as never)).toThrow('no "warn"');
});
