import { expect, test } from "vitest";
import { formatRunningChecks } from "../../src/cli/format/running-checks.js";

const shop = {
  ...{ id: "http_check:shop:3fa9c2d417b05e68", name: "http_check", source: "file:/c/http_check.yaml" },
  ...{ intervalMs: 90_000, runs: 1204, errors: 0, averageMs: 42.7, status: 2, message: "Refused" },
  metricSamples: { last: 3, total: 3612 },
  events: { last: 0, total: 0 },
  serviceChecks: { last: 1, total: 1204 },
  ...{ lastRunAtMs: 1722506400123, lastSuccessAtMs: 1722506400123 },
  ...{ error: null, stack: null, warnings: [], metadata: {}, overdue: false },
};

test("the block has Datadog's layout, and its marker is about the run", () => {
  expect(formatRunningChecks([shop])).toBe(`  Running Checks
  ==============

    http_check
    ----------
      Instance ID: http_check:shop:3fa9c2d417b05e68 [OK]
      Configuration Source: file:/c/http_check.yaml
      Total Runs: 1,204
      Metric Samples: Last Run: 3, Total: 3,612
      Events: Last Run: 0, Total: 0
      Service Checks: Last Run: 1, Total: 1,204
      Average Execution Time : 42ms
      Last Execution Date : 2024-08-01 10:00:00 UTC (1722506400000)
      Last Successful Execution Date : 2024-08-01 10:00:00 UTC (1722506400000)
      Last Result: CRITICAL - Refused`);
});

test("errors, warnings, metadata and overdue checks are shown", () => {
  const failed = { ...shop, error: "boom", stack: "at check (a.mjs:1:1)", lastSuccessAtMs: null, averageMs: 1500 };
  const text = formatRunningChecks([
    { ...failed, warnings: ["careful"], metadata: { version: "1.2" } },
    { ...shop, id: "http_check:stuck:1", runs: 0, averageMs: 0, overdue: true },
  ]);
  for (const part of [
    "3fa9c2d417b05e68 [ERROR]",
    "Time : 1.5s",
    "Date : Never",
    "metadata:\n        version: 1.2\n      Error: boom\n        at check (a.mjs:1:1)\n      Warning: careful",
    "stuck:1 [WARNING]",
    "Time : 0s",
    "Overdue: no run has finished for two intervals of 1m30s",
  ]) {
    expect(text).toContain(part);
  }
  expect(text.match(/^ {4}http_check$/gm)).toHaveLength(1);
  expect(formatRunningChecks([{ ...shop, runs: 0 }])).toMatch(
    /No checks have run yet.*No finished run yet: http_check:shop/s,
  );
});
