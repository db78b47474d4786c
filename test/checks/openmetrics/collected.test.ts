import { expect, test } from "vitest";
import { builtinChecks } from "../../../src/checks/builtin.js";
import { CheckCatalog } from "../../../src/collector/catalog.js";
import { Collector } from "../../../src/collector/collector.js";
import type { RunReport, RunResult } from "../../../src/collector/report.js";
import { checksOf } from "../../../src/integration/check.js";
import { buildConfig } from "../../../src/integration/config.js";
import { PrometheusOutput } from "../../../src/outputs/prometheus/output.js";
import { start } from "../../outputs/support.js";
import { serveHttp } from "../support.js";

test.each([
  ["scrape", (url: string) => ({ url })],
  ["openmetrics", (url: string) => ({ openmetrics_endpoint: url, metrics: [".*"] })],
])("the series of %s reach outputs, thresholds and trials, with secrets masked", async (name, optionsFor) => {
  const { url } = await serveHttp((_, response) => response.end('# TYPE a gauge\na{said="is-s3cret!"} 7\n'));
  const instance = { ...optionsFor(url), username: "u", password: "is-s3cret!", min_collection_interval: 1 };
  const [check] = checksOf(buildConfig({ name, instances: [instance] }));
  const [prometheus, reports, results] = [new PrometheusOutput(), [] as RunReport[], [] as RunResult[]];
  const collector = new Collector({
    catalog: new CheckCatalog({ builtins: builtinChecks() }),
    outputs: [prometheus, { name: "own", write: (_, report) => void reports.push(report) }],
    policy: { period: () => undefined, watchedMetrics: () => new Set(["a"]) },
  });
  collector.attach({ mayRun: () => true, onResult: (_, result) => void results.push(result) });
  start(collector);
  collector.start(check!);
  await expect.poll(() => results.length).toBeGreaterThan(1);

  const point = { name: "a", value: 7, tags: expect.arrayContaining(["said:********"]) };
  expect(results[1]?.metrics).toMatchObject([point]);
  for (const report of [reports[1]!, await collector.tryOnce(check!)]) {
    expect([report.metrics[0], report.samples]).toMatchObject([point, undefined]);
  }
  expect([...prometheus.render()].join("")).toMatch(/^a\{.*said="\*{8}"\} 7$/m);
});
