import { expect, it } from "vitest";
import { durationMs, formatDuration } from "../../src/runtime/duration.js";

it("reads seconds and amounts with units", () => {
  expect([2, "0.5", "90S", " 48h 15m ", "1d250ms"].map(durationMs)).toEqual([
    2000, 500, 90_000, 173_700_000, 86_400_250,
  ]);
  expect(["", "5 apples", "m", "1h-1m", true, null].map(durationMs).every(Number.isNaN)).toBe(true);
});

it("shows the two largest units", () => {
  expect([0, 500, 59_600, 3_905_000, 86_460_000].map(formatDuration)).toEqual(["0s", "0.5s", "1m", "1h 5m", "1d"]);
});
