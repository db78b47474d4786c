import { expect, test } from "vitest";
import { formatPlugin } from "../../src/cli/format/plugin.js";
import { formatRun } from "../../src/cli/format/run-report.js";
import { checkOf, distribution, report } from "../outputs/support.js";

const metrics = [
  distribution(
    "wait",
    [
      [null, 0.5, 3],
      [0.5, null, 1],
    ],
    ["q:a"],
  ),
];
const rest = { logs: [{ message: "hi" }], hostTags: [{ hostname: "db-1", source: "postgres", tags: ["a:b"] }] };
const run = { check: checkOf(), status: 0, message: "", report: report(metrics, rest) } as const;

test("`muster check` shows buckets, logs and host tags", () => {
  const text = formatRun(run).replace(/\s+/g, " ");
  expect(text).toContain("Metrics wait distribution 3 in (-inf, 0.5], 1 in (0.5, inf] q:a");
  expect(text).toContain('Logs {"message":"hi"} Host tags db-1 postgres a:b');
});

test("as a plugin, it gives the number of a distribution's new values", () => {
  expect(formatPlugin("demo", [run]).output).toBe("DEMO OK | wait=4");
});
