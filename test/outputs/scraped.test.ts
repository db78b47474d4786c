import { spawnSync } from "node:child_process";
import { PassThrough } from "node:stream";
import { PbfReader } from "pbf";
import { describe, expect, test } from "vitest";
import { metricsRoute } from "../../src/api/routes/probes.js";
import type { RunReport } from "../../src/collector/report.js";
import { jsonStreamDestination } from "../../src/outputs/json-lines.js";
import { jsonEncoding, protobufEncoding } from "../../src/outputs/otlp/encodings.js";
import { MetricMapper, resourcesOf, type Temporality } from "../../src/outputs/otlp/metrics.js";
import { PrometheusOutput } from "../../src/outputs/prometheus/output.js";
import { runAtOnce } from "../../src/runtime/steps.js";
import { textPage } from "../checks/openmetrics/pages.js";
import { harness, serveHttp } from "../checks/support.js";
import { findPeer } from "../support/peers.js";
import { checkOf, gauge, report } from "./support.js";

/** The reports of one target that serves these pages in turn. */
async function scrapes(pages: string[], options = {}) {
  const { url } = await serveHttp((_, response) => response.end(pages.shift()));
  const check = harness("scrape", { url, metric_patterns: { exclude: ["^scrape_"] }, ...options });
  const reports: RunReport[] = [];
  while (pages.length > 0) reports.push(await check.run());
  return reports;
}

const linesOf = (text: Iterable<string>) => [...text].join("").trimEnd().split("\n");

describe("/metrics", () => {
  test("has the page's names, types and values", async () => {
    const output = new PrometheusOutput();
    output.write(checkOf(), (await scrapes([textPage]))[0]!);
    const lines = linesOf(output.render());
    const unchanged = linesOf(textPage).filter((line) => !/^(# HELP|requests_total|queue_depth)/.test(line));
    expect(lines.filter((line) => unchanged.includes(line))).toEqual(unchanged);
    expect(lines).toContain('requests_total{code="503",team="pay"} 2');
    expect(lines).toContain(String.raw`queue_depth{path="C:\\tmp \"é\"\nnext",url="http://a/b,c"} -1500`);
  });

  test("stays one valid page when targets and other checks share names", async () => {
    const output = new PrometheusOutput();
    output.addSource(() => [{ name: "muster_leader", help: "", type: "gauge", samples: [{ value: 1 }] }]);
    const pages = { a: "# TYPE x counter\nx 1\ny 1 1000\nmuster_leader 0\n", b: "# TYPE x gauge\nx 2\n" };
    for (const [job, page] of Object.entries(pages)) {
      const [scraped] = await scrapes([page], { labels: { job } });
      // Two runners in one process both hold a check while it moves.
      for (const _ of [1, 2]) output.write(checkOf(), scraped!);
    }
    output.write(checkOf(), report([gauge("y", 3)]));
    const lines = linesOf(output.render());
    expect(lines.filter((line) => /^(# TYPE )?(x|y|\w*muster_leader)\b/.test(line))).toEqual([
      ...["# TYPE muster_leader gauge", "muster_leader 1", "# TYPE y gauge", "y 3", 'y{job="a"} 1 1000'],
      ...['x{job="a"} 1', 'x{job="b"} 2', 'exported_muster_leader{job="a"} 0'],
    ]);
    const promtool = findPeer("promtool");
    const verdict = promtool && spawnSync(promtool, ["check", "metrics"], { input: `${lines.join("\n")}\n` });
    // 3 is for remarks on style, and 1 for a page that cannot be read.
    if (verdict) expect([0, 3]).toContain(verdict.status);
  });

  test("loses a series with the scrape that lacks it, and shows none to Muster's own scrapes", async () => {
    const [output, check] = [new PrometheusOutput(), checkOf()];
    for (const scraped of await scrapes(["# TYPE a counter\na 1\nb 1\n", "b 2\n"])) output.write(check, scraped);
    const route = metricsRoute((options) => output.render(options));
    const shown = async (agent: string) => {
      const { body } = await route.handle({ headers: { "user-agent": agent } } as never);
      return linesOf(body as Iterable<string>).filter((line) => /^[ab] /.test(line));
    };
    expect([await shown("Prometheus/3.0"), await shown("Muster/0.1.0")]).toEqual([["b 2"], []]);
  });
});

describe("OTLP", () => {
  const later = textPage
    .replace("} 17", "} 20")
    .replace('"+Inf"} 6', '"+Inf"} 8')
    .replace("count 6", "count 8")
    .replace("7.5", "17.5");

  async function sent(temporality: Temporality, options = {}) {
    const [mapper, check] = [new MetricMapper(temporality), checkOf()];
    const reports = await scrapes([textPage, later], options);
    const resources = resourcesOf(reports.map((report) => runAtOnce(mapper.map([{ check, report }])))[1]!);
    const { metrics } = JSON.parse(Buffer.from(jsonEncoding.request(resources)).toString()).resourceMetrics[0]
      .scopeMetrics[0];
    return {
      resources,
      byName: Object.fromEntries(metrics.map(({ name, ...data }: { name: string }) => [name, data])),
    };
  }

  test("has sums, gauges, histograms and summaries under the page's names", async () => {
    const quantileValues = [
      { quantile: 0.5, value: 0.25 },
      { quantile: 0.99, value: "NaN" },
    ];
    expect((await sent("cumulative")).byName).toMatchObject({
      requests_total: {
        sum: { isMonotonic: true, aggregationTemporality: 2, dataPoints: [{ asDouble: 20 }, { asDouble: 2 }] },
      },
      "job:rate:5m": { gauge: { dataPoints: [{ asDouble: 0.25 }] } },
      up: { gauge: { dataPoints: [{ asDouble: 1 }] } },
      wait_seconds: {
        histogram: {
          dataPoints: [
            { attributes: [], count: "8", sum: 17.5, explicitBounds: [0.1, 1], bucketCounts: ["1", "3", "4"] },
          ],
        },
      },
      pause_seconds: { summary: { dataPoints: [{ attributes: [], count: "9", sum: 3, quantileValues }] } },
    });
  });

  test("as deltas, has what is new since the last scrape", async () => {
    expect((await sent("delta")).byName).toMatchObject({
      requests_total: {
        sum: {
          aggregationTemporality: 1,
          dataPoints: [{ asDouble: 3, startTimeUnixNano: expect.any(String) }, { asDouble: 0 }],
        },
      },
      wait_seconds: { histogram: { dataPoints: [{ count: "2", sum: 10, bucketCounts: ["0", "0", "2"] }] } },
    });
  });

  test("keeps the rest of a histogram whose count was dropped", async () => {
    const rule = { action: "drop", sourceLabels: ["__name__"], regex: "wait_seconds_(bucket|count)" };
    const { byName } = await sent("cumulative", { metric_relabelings: [rule] });
    expect(byName.wait_seconds_sum.sum.dataPoints).toMatchObject([{ asDouble: 17.5 }]);
  });

  test("puts a summary in protobuf's field for it", async () => {
    const { resources } = await sent("cumulative", { metric_patterns: { include: ["^pause"] } });
    const inner = (reader: PbfReader, wanted: number): PbfReader => {
      for (let field = reader.nextField(); field !== wanted; field = reader.nextField()) reader.readBytes();
      return new PbfReader(reader.readBytes());
    };
    const metrics = resources[0]!.metrics.filter(({ name }) => name === "pause_seconds");
    const point = [1, 2, 2, 11, 1].reduce(
      inner,
      new PbfReader(protobufEncoding.request([{ ...resources[0]!, metrics }])),
    );
    const fields: unknown[] = [];
    point.readFields((field) => {
      if (field === 4) fields.push(["count", point.readFixed64()]);
      if (field === 5) fields.push(["sum", point.readDouble()]);
      if (field === 6) fields.push(point.readMessage((_, pair: number[]) => void pair.push(point.readDouble()), []));
    }, null);
    expect(fields).toEqual([
      ["count", 9],
      [0.5, 0.25],
      [0.99, Number.NaN],
      ["sum", 3],
    ]);
  });
});

test("JSON lines have the page's types and values", async () => {
  const stream = new PassThrough();
  const [scraped] = await scrapes([textPage]);
  await jsonStreamDestination(stream).prepare([{ check: checkOf(), report: scraped! }])(new AbortController().signal);
  const rows = linesOf(String(stream.read()))
    .map((line) => JSON.parse(line))
    .map(({ name, type, value }) => [name, type, value]);
  expect(rows).toEqual(
    expect.arrayContaining([
      ["requests_total", "counter", 17],
      ["wait_seconds_sum", "histogram", 7.5],
      ["pause_seconds", "summary", null],
    ]),
  );
});
