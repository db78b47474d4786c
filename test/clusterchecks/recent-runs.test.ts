import { expect, it } from "vitest";
import { RecentRuns, runsToKeep } from "../../src/clusterchecks/status/recent-runs.js";
import type { RunResult } from "../../src/collector/report.js";

const run = (second: number, rest: Partial<RunResult> = {}): RunResult => {
  const startedAtMs = 1_800_000_000_000 + 1000 * second;
  return { slotMs: startedAtMs, startedAtMs, durationMs: second + 0.1, status: 0, message: "", failed: false, ...rest };
};
const lag = (...values: number[]) => values.map((value) => ({ name: "lag", tags: [], value }));

it("keeps the latest run times, oldest first", () => {
  const recent = new RecentRuns();
  for (let second = 0; second < 50; second++) recent.add(run(second, { status: second === 49 ? 2 : 0 }), 2);
  expect(recent.points()).toEqual([
    { atMs: 1_800_000_048_000, status: 0, value: 48.1 },
    { atMs: 1_800_000_049_000, status: 2, value: 49.1 },
  ]);
});

it("plots a threshold's metric by its highest series, with a gap where a run gave none", () => {
  const recent = new RecentRuns();
  const runs = [run(0), run(1, { metrics: lag(3, 7) }), run(2, { metrics: [] }), run(3, { metrics: lag(-1) })];
  for (const result of runs) recent.add(result, 20);
  expect([recent.metric, recent.points().map(({ value }) => value)]).toEqual(["lag", [7, null, -1]]);
  recent.add(run(4), 20);
  expect([recent.metric, recent.points().length]).toEqual(["", 1]);
});

it("keeps fewer runs of each check when there are many", () => {
  expect([0, 100, 20_000, 100_000, 1_000_000].map(runsToKeep)).toEqual([240, 240, 100, 20, 20]);
});
