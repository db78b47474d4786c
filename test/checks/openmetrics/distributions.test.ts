import { describe, expect, test } from "vitest";
import type { RunReport } from "../../../src/collector/report.js";
import type { Mapping } from "../../../src/integration/value.js";
import { createScraper } from "../../../src/kubernetes/annotations/prometheus.js";
import { pythonRunner } from "../../python/harness.js";
import { python } from "../../support/python.js";
import { faultsOf, harness, serveHttp } from "../support.js";

const lines = ({ metrics }: Pick<RunReport, "metrics">) =>
  metrics
    .map(({ type, name, value, buckets, tags, hostname }) => {
      const amount = buckets?.map(({ lower, upper, count }) => `${lower}..${upper}=${count}`) ?? value;
      return [type, name, amount, ...tags, ...(hostname ? [`@${hostname}`] : [])].join(" ");
    })
    .sort();

/** A histogram whose cumulative counts are `n` times those given. */
const histogram = (name: string, labels: string, n: number, counts: [le: string, count: number][]) =>
  [
    ...counts.map(([le, count]) => `${name}_bucket{${labels},le="${le}"} ${count * n}`),
    `${name}_sum{${labels}} ${7 * n}`,
    `${name}_count{${labels}} ${Math.max(...counts.map(([, count]) => count)) * n}\n`,
  ].join("\n");

describe("a histogram as a distribution", () => {
  async function secondScrape(instanceFor: (url: string) => Mapping) {
    const page = (n: number) =>
      `# TYPE wait histogram\n${histogram("wait", 'q="a"', n, [
        ["1", 3],
        ["+Inf", 4],
      ])}`;
    const server = await serveHttp((_, response) => response.end(page(server.requests.length)));
    const instance = instanceFor(server.url);
    expect(faultsOf("openmetrics", instance)).toEqual([]);
    const check = harness("openmetrics", instance, { hostname: "" });
    await check.run();
    return lines(await check.run());
  }

  const low = "distribution wait 0..1=3 lower_bound:0 q:a upper_bound:1.0";
  const high = "distribution wait 1..null=1 lower_bound:1.0 q:a upper_bound:inf";

  test.each([
    ["histogram_buckets_as_distributions", [low, high]],
    ["collect_counters_with_distributions", ["count wait.count 4 q:a", "count wait.sum 7 q:a", low, high]],
    ["collect_histograms_as_distributions", ["distribution wait 0..1=3,1..null=1 q:a"]],
  ])("by %s", async (option, expected) => {
    const options = { metrics: ["wait"], tag_by_endpoint: false, [option]: true };
    expect(await secondScrape((url) => ({ openmetrics_endpoint: url, ...options }))).toEqual(expected);
  });

  test("is not something that the check named prometheus can send, as in Datadog", () => {
    const instance = {
      prometheus_url: "http://a.test",
      namespace: "a",
      metrics: ["*"],
      send_distribution_buckets: true,
    };
    expect(faultsOf("prometheus", instance)).toEqual([expect.stringMatching(/^unknown: .*send_distribution_buckets/)]);
  });

  test.each([
    [1, "prometheus_url", "send_distribution_buckets"],
    [2, "openmetrics_endpoint", "histogram_buckets_as_distributions"],
  ])("is off for annotations of version %d, until a rule asks for it", async (version, urlOption, option) => {
    const distributionsOf = async (configuration: Mapping) => {
      const scraper = createScraper([{ configurations: [configuration] }], version, expect.unreachable);
      const instance = scraper({ "prometheus.io/scrape": "true" })[0]?.instances[0];
      const all = await secondScrape((url) => ({ ...instance, [urlOption]: url }));
      return all.filter((line) => line.startsWith("distribution")).length;
    };
    expect([await distributionsOf({}), await distributionsOf({ [option]: true })]).toEqual([0, 2]);
  });
});

describe.skipIf(!python)("against datadog-checks-base", () => {
  const subclassOf = (base: string) =>
    `from datadog_checks.base import ${base}\n\nclass Real(${base}):\n    DEFAULT_METRIC_LIMIT = 2000\n`;

  /** The target restarts before the fourth scrape, and a series appears at the third. */
  function page(scrape: number): string {
    const n = [1, 2, 5, 1, 3][scrape] ?? 0;
    return [
      "# TYPE wait histogram\n",
      histogram("wait", 'node="n1",q="a"', n, [
        ["1", 3],
        ["0.50", 1],
        ["2.5", 3],
        ["1e-05", 0],
        ["1e+16", 8],
        ["+Inf", 9],
      ]),
      scrape < 2
        ? ""
        : histogram("wait", 'node="n2",q="b"', n, [
            ["0", 2],
            ["1", 3.5],
            ["+Inf", 6],
          ]),
      "# TYPE skew histogram\n",
      histogram("skew", 'q="a"', n, [
        ["-1", 1],
        ["0", 3],
        ["+Inf", 4],
      ]),
      histogram("skew", 'q="b"', n, [
        ["-Inf", 0],
        ["5", 2],
        ["+Inf", 2],
      ]),
      histogram("skew", 'q="c"', n, [["+Inf", 2]]),
      `# TYPE size summary\nsize{quantile="0.5"} 8\nsize_sum ${9 * n}\nsize_count ${2 * n}\n`,
    ].join("");
  }

  const on = { histogram_buckets_as_distributions: true };
  const endpointCases: Mapping[] = [
    on,
    { collect_counters_with_distributions: true, histogram_buckets_as_distributions: false },
    { collect_histograms_as_distributions: true },
    {
      collect_histograms_as_distributions: true,
      collect_counters_with_distributions: true,
      rename_labels: { upper_bound: "top" },
    },
    { ...on, collect_histogram_buckets: false, non_cumulative_histogram_buckets: false },
    { ...on, rename_labels: { upper_bound: "le", lower_bound: "low" }, hostname_label: "node", tags: ["a:b"] },
    { ...on, include_labels: ["q"] },
    { ...on, max_returned_metrics: 5 },
    { ...on, exclude_metrics_by_labels: { upper_bound: ["^0.5$"], q: ["c"] } },
    { non_cumulative_histogram_buckets: true },
    { send_distribution_buckets: true },
  ];
  const send = { send_distribution_buckets: true };
  const legacyCases: Mapping[] = [
    send,
    { ...send, send_histograms_buckets: false },
    { ...send, send_distribution_counts_as_monotonic: true, send_monotonic_with_gauge: true },
    { ...send, labels_mapper: { lower_bound: "low" }, label_to_hostname: "node", tags: ["a:b"] },
    { ...send, exclude_labels: ["le"] },
    { ...send, ignore_metrics_by_labels: { le: ["0.50"], lower_bound: ["2.5"], q: ["c"] } },
    { non_cumulative_buckets: true, ignore_metrics_by_labels: { le: ["0.50"], quantile: ["*"] } },
    on,
  ];

  test.each([
    ["OpenMetricsBaseCheckV2", "openmetrics_endpoint", ".*", endpointCases],
    ["OpenMetricsBaseCheck", "prometheus_url", "*", legacyCases],
  ])("every scrape gives what %s gives", async (base, urlOption, all, cases) => {
    const runner = await pythonRunner({ "real.py": subclassOf(base) });
    let scrape = 0;
    const server = await serveHttp((_, response) => response.setHeader("content-type", "text/plain").end(page(scrape)));
    const seen = new Set<string>();
    for (const options of cases) {
      const instance = {
        [urlOption]: server.url,
        namespace: "ns",
        metrics: [all],
        empty_default_hostname: true,
        ...options,
      };
      const [real, ours] = [runner.instance("real", instance), harness("openmetrics", instance)];
      for (scrape = 0; scrape < 5; scrape++) {
        const expected = await real.run();
        expect(expected.error).toBeUndefined();
        expect.soft(lines(await ours.run()), `scrape ${scrape} of ${JSON.stringify(options)}`).toEqual(lines(expected));
        for (const { type } of expected.metrics) seen.add(type);
      }
    }
    expect(seen).toContain("distribution");
  });
});
