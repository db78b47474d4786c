import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import type { Mapping } from "../../../src/integration/value.js";
import type { TestRun } from "../../../src/testing.js";
import { tempFolder } from "../../support/folders.js";
import { findPeer, freePort, startPeer } from "../../support/peers.js";
import { faultsOf, flood, harness, pemFile, run, serveHttp } from "../support.js";

/** Every counter is `n` times its first value at scrape `n`, so a count is that first value. */
const page = (n: number) => `# TYPE heat gauge
heat{room="a",floor="1"} 20
heat{room="b",floor="2"} NaN
# TYPE jobs_total counter
jobs_total ${5 * n}
# TYPE wait histogram
wait_bucket{le="1"} ${3 * n}
wait_bucket{le="0.50"} ${n}
wait_bucket{le="+Inf"} ${4 * n}
wait_sum ${7 * n}
wait_count ${4 * n}
# TYPE size summary
size{quantile="0"} 8
size_sum ${9 * n}
size_count ${2 * n}
loose ${30 * n}
`;

const lines = ({ metrics }: TestRun) =>
  metrics.map(({ type, name, value, tags }) => [type, name, value, ...tags].join(" ")).sort();

/** What the second of two scrapes submits. */
async function scrape(instance: Mapping, text = page, urlOption = "openmetrics_endpoint") {
  const server = await serveHttp((_, response) => response.end(text(server.requests.length)));
  const form = urlOption === "prometheus_url" ? { metrics: ["*"] } : { metrics: [".*"], tag_by_endpoint: false };
  const check = harness("openmetrics", { [urlOption]: server.url, ...form, ...instance });
  await check.run();
  const result = await check.run();
  expect(result.error).toBeUndefined();
  return Object.assign(result, { lines: lines(result), server });
}

const shared = () => `# TYPE up gauge
up{pod="a"} 1
up{pod="b"} 1
# TYPE pod_info gauge
pod_info{pod="a",node="n1",zone="z"} 1
pod_info{pod="b",node="n2",zone="z"} 0
`;

describe("with openmetrics_endpoint", () => {
  test("each type has Datadog's names, and untyped samples are skipped", async () => {
    const { lines, server } = await scrape({ namespace: "ns" });
    expect(lines).toEqual([
      "count ns.jobs.count 5",
      "count ns.size.count 2",
      "count ns.size.sum 9",
      "count ns.wait.bucket 1 upper_bound:0.5",
      "count ns.wait.bucket 3 upper_bound:1.0",
      "count ns.wait.count 4",
      "count ns.wait.sum 7",
      "gauge ns.heat 20 floor:1 room:a",
      "gauge ns.size.quantile 8 quantile:0",
    ]);
    expect(server.requests[0]!.headers.accept).toBe("text/plain");
  });

  test.each([
    [{ metrics: [{ jobs: "work" }], extra_metrics: ["job"] }, ["count work.count 5"]],
    [{ metrics: ["^jo.", { jobs: { name: "exact", type: "gauge" } }] }, ["gauge exact 10"]],
    [{ exclude_metrics: ["heat", "^[sw]"] }, ["count jobs.count 5"]],
    [{ exclude_metrics: ["^(?!jobs).*$"] }, ["count jobs.count 5"]],
    [{ metrics: ["^(?=.*o)(?!l)"], raw_line_filters: ["^(?!#|jobs)"] }, ["count jobs.count 5"]],
    [{ metrics: ["heat", "jobs"], exclude_metrics_by_labels: { room: [] } }, ["count jobs.count 5"]],
    [{ metrics: ["jobs"], hostname_format: "unused" }, ["count jobs.count 5"]],
    [{ metrics: [{ jobs: { help: "Jobs." } }] }, ["count jobs.count 5"]],
    [{ metrics: ["bs"], raw_metric_prefix: "jo" }, ["count bs.count 5"]],
    [{ metrics: [{ loose: { type: "counter" } }] }, ["count loose.count 30"]],
    [{ metrics: [{ "^loo": { type: "rate" } }] }, ["gauge loose 2"]],
    [{ metrics: [{ jobs: { type: "counter_gauge" } }] }, ["count jobs.count 5", "gauge jobs.total 10"]],
    [{ metrics: [{ loose: { type: "temporal_percent", scale: 10 } }] }, ["gauge loose 20"]],
    [{ metrics: ["wait"], collect_histogram_buckets: false }, ["count wait.count 4", "count wait.sum 7"]],
    [
      { metrics: ["wait"], non_cumulative_histogram_buckets: true, raw_line_filters: ["_(sum|count)"] },
      ["count wait.bucket 1 lower_bound:0 upper_bound:0.5", "count wait.bucket 2 lower_bound:0.5 upper_bound:1.0"],
    ],
    [{ metrics: ["heat"], rename_labels: { room: "place" }, exclude_labels: ["floor"] }, ["gauge heat 20 place:a"]],
    [{ metrics: ["heat"], include_labels: ["room", "floor"], exclude_labels: ["room"] }, ["gauge heat 20 floor:1"]],
    [{ metrics: ["heat", "jobs"], exclude_metrics_by_labels: { room: true } }, ["count jobs.count 5"]],
    [{ metrics: ["heat", "jobs"], exclude_metrics_by_labels: { floor: ["[01]"] } }, ["count jobs.count 5"]],
    [{ metrics: ["jobs"], tags: ["a:1", "pod:x"], ignore_tags: ["^pod:"] }, ["count jobs.count 5 a:1"]],
  ])("%j", async (options, expected) => {
    expect((await scrape(options as Mapping)).lines).toEqual(expected);
  });

  test("a sample can be an age, a service check or a host's", async () => {
    const text = () => `started ${Date.now() / 1000 - 1000}\nstate{x="y"} 1\nodd 5\n# TYPE g gauge\ng{node="n$&"} 1`;
    const asCheck = { type: "service_check", status_map: { 0: "OK", 1: "warning" } };
    const metrics = [{ started: { type: "time_elapsed" } }, { state: asCheck, odd: asCheck }, "g"];
    const result = await scrape({ metrics, hostname_label: "node", hostname_format: "<HOSTNAME>.eu" }, text);
    expect(result.assertMetric("started")[0]!.value).toBeCloseTo(1000, -2);
    result.assertServiceCheck("state", { status: 1, tags: [] });
    result.assertServiceCheck("odd", 3);
    result.assertMetric("g", { hostname: "n$&.eu", tags: ["node:n$&"] });
  });

  test("a family keeps its first type, unless it is native_dynamic", async () => {
    const text = (n: number) => `# TYPE a ${n === 1 ? "gauge" : "counter"}\na ${n}`;
    expect((await scrape({}, text)).lines).toEqual(["gauge a 2"]);
    expect((await scrape({ metrics: [{ a: { type: "native_dynamic" } }] }, text)).lines).toEqual(["count a.count 2"]);
    expect((await scrape({ cache_metric_wildcards: false }, text)).lines).toEqual(["count a.count 2"]);
  });

  test("a gauge and a counter whose names differ only by _total stay apart", async () => {
    const text = (n: number) =>
      [
        "# TYPE go_memstats_alloc_bytes gauge",
        "go_memstats_alloc_bytes 40",
        "# TYPE go_memstats_alloc_bytes_total counter",
        `go_memstats_alloc_bytes_total ${900 * n}`,
      ].join("\n");
    expect((await scrape({}, text)).lines.sort()).toEqual([
      "count go_memstats_alloc_bytes.count 900",
      "gauge go_memstats_alloc_bytes 40",
    ]);
  });

  test("labels are shared with samples that come before their source", async () => {
    const share_labels = { pod_info: { match: ["pod"], labels: ["node"], values: [1] } };
    expect((await scrape({ metrics: ["up"], share_labels }, shared)).lines).toEqual([
      "gauge up 1 node:n1 pod:a",
      "gauge up 1 pod:b",
    ]);
  });

  test("shared labels are those of the first scrape, unless the cache is off or they are the target's", async () => {
    const text = (n: number) => `# TYPE target info\ntarget_info{v="${n}"} 1\n# TYPE up gauge\nup 1`;
    const share_labels = { target_info: true };
    expect((await scrape({ share_labels }, text)).lines).toEqual(["gauge up 1 v:1"]);
    expect((await scrape({ share_labels, cache_shared_labels: false }, text)).lines).toEqual(["gauge up 1 v:2"]);
    expect((await scrape({ target_info: true }, text)).lines).toEqual(["gauge up 1 v:2"]);
  });

  test.each([
    [{ pod_info: { match: ["pod", "absent"], labels: ["node"] } }, "node:n1 pod:a"],
    [{ pod_info: { match: ["pod"], labels: ["node"] }, node_info: { match: ["node"] } }, "node:n1 pod:a"],
    [{ pod_info: { match: ["pod"], labels: ["zone"] }, node_info: { labels: ["zone"] } }, "pod:a zone:z"],
    [{ pod_info: { values: [] } }, "pod:a"],
  ])("share_labels: %j", async (share_labels, tags) => {
    const text = () => `${shared()}node_info{node="n1",zone="other"} 1`;
    expect((await scrape({ metrics: ["up"], share_labels }, text)).lines[0]).toBe(`gauge up 1 ${tags}`);
  });

  test("a first bucket of zero starts at zero, and a negative one at -inf", async () => {
    const text = (n: number) => `# TYPE a histogram\na_bucket{le="0"} ${n}\n# TYPE b histogram\nb_bucket{le="-1"} ${n}`;
    expect((await scrape({ non_cumulative_histogram_buckets: true }, text)).lines).toEqual([
      "count a.bucket 1 lower_bound:0 upper_bound:0",
      "count b.bucket 1 lower_bound:-inf upper_bound:-1.0",
    ]);
    expect((await scrape({ non_cumulative_buckets: true }, text, "prometheus_url")).lines[0]).toBe(
      "gauge a.count 2 lower_bound:-inf upper_bound:0.0",
    );
  });

  test("an entry with a type takes what Datadog reads as untyped in Prometheus text", async () => {
    const text = (n: number) => `# TYPE j counter\nj_total ${n}\n# TYPE build info\nbuild_info{v="1.2"} 1\nt_sum ${n}`;
    const entries = { j_total: { type: "counter" }, build_info: { type: "gauge" }, t_sum: { type: "summary" } };
    expect((await scrape({ metrics: [entries] }, text)).lines).toEqual([
      "count j_total.count 1",
      "count t_sum.sum 1",
      "gauge build_info 1 v:1.2",
    ]);
    const result = await scrape(
      { metrics: ["j", { build_info: { type: "metadata", name: "version", label: "v" } }] },
      text,
    );
    expect([result.lines, result.metadata]).toEqual([["count j.count 1"], { version: "1.2" }]);
  });

  test.each([
    [{}, [/^Not collected: loose\. On the page it is untyped\. Give its entry in "metrics" a type/]],
    [{ metrics: ["heat"] }, []],
    [{ exclude_metrics: ["loose"] }, []],
    [{ metrics: ["jobs_total"] }, [/jobs_total\. List it in "metrics" as jobs\./]],
    [{ metrics: [".*_total$"] }, [/jobs_total\. List it in "metrics" as jobs\./]],
    [{ metrics: ["wait_bucket", "size_sum"] }, [/wait_bucket\. .* as wait\./, /size_sum\. .* as size\./]],
    [{ metrics: ["heat"], raw_metric_prefix: "he" }, [/heat\. .* as at\./]],
  ])("what is asked for and not collected is named: %j", async (options, warnings) => {
    expect((await scrape(options)).warnings).toEqual(warnings.map((text) => expect.stringMatching(text)));
  });

  test("many untyped series share one warning", async () => {
    const { warnings } = await scrape({}, () => Array.from({ length: 500 }, (_, i) => `u${i} 1\n`).join(""));
    expect(warnings).toEqual([expect.stringContaining("u8, u9, and more.")]);
  });

  test("counters whose labels keep changing draw a warning, and are all still submitted", async () => {
    const text = (n: number) =>
      `# TYPE a counter\n${Array.from({ length: 1500 }, (_, i) => `a{id="${n}-${i}"} 1\n`).join("")}`;
    const server = await serveHttp((_, response) => response.end(text(server.requests.length)));
    const check = harness("openmetrics", { openmetrics_endpoint: server.url, metrics: ["a"] });
    (await check.run()).assertOk();
    (await check.run()).assertOk();
    const third = await check.run();
    third.assertWarning("keeps at most 2000 series");
    expect(third.metrics).toHaveLength(1500);
  });

  test("a new series counts from zero, but not on the first scrape or after a failed one", async () => {
    const pages = ['a{i="1"} 5', 'a{i="2"} 6', undefined, 'a{i="3"} 7'];
    const { url } = await serveHttp((_, response) => {
      const text = pages.shift();
      response.writeHead(text ? 200 : 500).end(`# TYPE a counter\n${text}`);
    });
    const check = harness("openmetrics", { openmetrics_endpoint: url, metrics: ["a"] });
    const values = [];
    while (pages.length > 0) values.push((await check.run()).metrics.map(({ value }) => value));
    expect(values).toEqual([[], [6], [], []]);
  });

  test.each([
    [Date.now() / 1000 + 5, 1],
    [1000, 0],
  ])("use_process_start_time counts from zero only for a younger target (%#)", async (startS, count) => {
    const { url } = await serveHttp((_, response) => response.end(`${page(1)}process_start_time_seconds ${startS}`));
    const result = await run("openmetrics", {
      openmetrics_endpoint: url,
      metrics: ["jobs"],
      use_process_start_time: true,
    });
    result.assertMetric("jobs.count", { count, tags: [`endpoint:${url}`] });
  });

  test("it stops at 2,000 metrics, and telemetry still gets through", async () => {
    const text = () =>
      `skip 1\ndrop 1\n# TYPE a gauge\n${Array.from({ length: 2100 }, (_, i) => `a{i="${i}"} 1\n`).join("")}`;
    const result = await scrape({ telemetry: true, exclude_metrics: ["skip"], raw_line_filters: ["^drop"] }, text);
    result.assertWarning("limit of 2000");
    expect(result.metrics).toHaveLength(2000);
    for (const [name, value] of Object.entries({ input: 2101, ignored: 1, processed: 2100, blacklist: 1 })) {
      result.assertMetric(`telemetry.metrics.${name}.count`, { value });
    }
    result.assertMetric("telemetry.payload.size", { value: text().length });
    (await scrape({ telemetry: true })).assertNoMetric("telemetry.metrics.ignored.count");
    expect((await scrape({ max_returned_metrics: 3000 }, text)).metrics).toHaveLength(2100);
  });

  test("health is about the request, and a bad one fails the run unless it is only the connection", async () => {
    const { url } = await serveHttp((_, response) => response.writeHead(503).end());
    const dead = `http://127.0.0.1:${await freePort()}`;
    for (const [endpoint, ignore_connection_errors, failed] of [
      [url, true, true],
      [dead, false, true],
      [dead, true, false],
    ] as const) {
      const result = await run("openmetrics", {
        openmetrics_endpoint: endpoint,
        namespace: "ns",
        metrics: ["a"],
        ignore_connection_errors,
      });
      result.assertServiceCheck("ns.openmetrics.health", { status: 2, tags: [`endpoint:${endpoint}`] });
      expect(result.error !== undefined).toBe(failed);
    }
    expect((await scrape({ enable_health_service_check: false })).serviceChecks).toEqual([]);
  });

  test("the wrong page, a broken line and a huge page are each named", async () => {
    const { url } = await serveHttp(({ url }, response) =>
      url === "/" ? response.end("Welcome home") : flood(response, page(1)),
    );
    const wrong = await run("openmetrics", { openmetrics_endpoint: url, metrics: ["a"] });
    wrong.assertServiceCheck("openmetrics.health", 0);
    wrong.assertError('not a Prometheus or OpenMetrics page. See line 1: "Welcome home"');
    const huge = await run(
      "openmetrics",
      { openmetrics_endpoint: `${url}/huge`, metrics: [".*"] },
      { maxResponseBytes: 5000 },
    );
    huge.assertError("larger than the limit of 5000 bytes");
    (await scrape({}, () => "# TYPE a gauge\na 1\na{ 1")).assertWarning('line 3: "a{ 1"');
  });

  test("an OpenMetrics page that lacks its end gives no half number", async () => {
    const whole = "# TYPE a gauge\na 1234\n# EOF\n";
    const { url } = await serveHttp(({ url }, response) =>
      response
        .writeHead(200, { "Content-Type": "application/openmetrics-text; version=1.0.0" })
        .end(url === "/" ? whole : whole.slice(0, whole.indexOf("34"))),
    );
    (await run("openmetrics", { openmetrics_endpoint: url, metrics: ["a"] })).assertMetric("a", { value: 1234 });
    const cut = await run("openmetrics", { openmetrics_endpoint: `${url}/cut`, metrics: ["a"] });
    cut.assertError("broke off");
    expect(cut.metrics).toEqual([]);
  });
});

describe("with prometheus_url", () => {
  const legacy = (instance: Mapping, text = page) => scrape(instance, text, "prometheus_url");

  test("what a Prometheus annotation gives has the older names", async () => {
    const result = await legacy({ namespace: "" });
    expect(result.warnings).toEqual([expect.stringMatching(/loose\. Its type is untyped\. In "type_overrides"/)]);
    expect(result.lines).toEqual([
      "count jobs_total 5",
      "gauge heat 20 floor:1 room:a",
      "gauge size.count 4",
      "gauge size.quantile 8 quantile:0.0",
      "gauge size.sum 18",
      "gauge wait.count 2 upper_bound:0.5",
      "gauge wait.count 6 upper_bound:1.0",
      "gauge wait.count 8 upper_bound:none",
      "gauge wait.sum 14",
    ]);
    result.assertServiceCheck("prometheus.health", { status: 0, tags: [`endpoint:${result.server.url}`] });
  });

  test.each([
    [{ namespace: "ns", metrics: [{ jobs_total: "work" }, "jobs"] }, ["count ns.work 5"]],
    [{ ignore_metrics: ["heat", "[sw]*i?", "si*"] }, ["count jobs_total 5"]],
    [{ metrics: ["total"], prometheus_metrics_prefix: "jobs_" }, ["count total 5"]],
    [{ metrics: ["lo*"], type_overrides: { "loo*": "counter" } }, ["count loose 30"]],
    [
      { metrics: ["jobs*"], send_monotonic_counter: false, send_monotonic_with_gauge: true },
      ["count jobs_total.total 5", "gauge jobs_total 10"],
    ],
    [
      {
        metrics: ["wait"],
        send_histograms_buckets: false,
        send_distribution_counts_as_monotonic: true,
        send_distribution_sums_as_monotonic: true,
      },
      ["count wait.count 4", "count wait.sum 7"],
    ],
    [{ metrics: ["heat"], labels_mapper: { room: "place" }, exclude_labels: ["floor"] }, ["gauge heat 20 place:a"]],
    [{ metrics: ["heat", "jobs*"], ignore_metrics_by_labels: { floor: [1] } }, ["count jobs_total 5"]],
    [{ metrics: ["heat", "jobs*"], ignore_metrics_by_labels: { room: ["*"] } }, ["count jobs_total 5"]],
  ])("%j", async (options, expected) => {
    expect((await legacy(options as Mapping)).lines).toEqual(expected);
  });

  test("a type that this form lacks skips its family alone, with a warning", async () => {
    const result = await legacy({ metrics: ["jobs_total", "heat"], type_overrides: { jobs_total: "rate" } });
    expect(result.lines).toEqual(["gauge heat 20 floor:1 room:a"]);
    result.assertWarning("jobs_total. Its type is rate.");
  });

  test("telemetry counts each typed sample that is not ignored as processed", async () => {
    const result = await legacy({ metrics: ["heat"], ignore_metrics: ["size", "loose"], telemetry: true });
    for (const [name, value] of Object.entries({ input: 12, ignored: 3, processed: 8 }))
      result.assertMetric(`telemetry.metrics.${name}.count`, { value });
  });

  test("a counter that restarted during a failed scrape counts from zero", async () => {
    const values = [50, undefined, 7];
    const { url } = await serveHttp((_, response) => {
      const value = values.shift();
      response.writeHead(value ? 200 : 500).end(`# TYPE a counter\na ${value}`);
    });
    const check = harness("openmetrics", { prometheus_url: url, metrics: ["a"] });
    await check.run();
    await check.run();
    (await check.run()).assertMetric("a", { value: 7 });
  });

  test("non-cumulative buckets include the last, and their lower bound is a label", async () => {
    const renamed = await legacy({ non_cumulative_buckets: true, labels_mapper: { lower_bound: "from" } });
    renamed.assertMetric("wait.count", { tags: ["from:0", "upper_bound:0.5"] });
    const result = await legacy({ metrics: ["wait"], non_cumulative_buckets: true });
    result.assertMetric("wait.count", { value: 2, tags: ["lower_bound:1.0", "upper_bound:inf"] });
  });

  test("labels are joined from samples of 1, and may give the host", async () => {
    const label_joins = { pod_info: { labels_to_match: ["pod"], labels_to_get: ["*"] } };
    const result = await legacy(
      { metrics: ["up"], label_joins, label_to_hostname: "node", label_to_hostname_suffix: "-eu" },
      shared,
    );
    expect(result.lines).toEqual(["gauge up 1 node:n1 pod:a zone:z", "gauge up 1 pod:b"]);
    expect(result.metrics.map(({ hostname }) => hostname)).toEqual(["n1-eu", "test-host"]);
  });

  test.each([
    [true, "Bearer abc"],
    ["false", undefined],
    ["tls_only", undefined],
  ])("bearer_token_auth: %s sends %s over HTTP", async (bearer_token_auth, header) => {
    const { server } = await legacy({ bearer_token_auth, bearer_token_path: pemFile("abc\n") });
    expect(server.requests[0]!.headers.authorization).toBe(header);
  });
});

describe("the check named prometheus", () => {
  async function prometheus(instance: Mapping, body: (n: number) => string | Uint8Array = page, type = "text/plain") {
    const server = await serveHttp((_, response) =>
      response.writeHead(200, { "Content-Type": type }).end(body(server.requests.length)),
    );
    const check = harness("prometheus", { prometheus_url: server.url, namespace: "ns", metrics: ["*"], ...instance });
    await check.run();
    return check.run();
  }

  test("it has Datadog's names, and the last bucket too", async () => {
    const result = await prometheus({ labels_mapper: { le: "bound", room: "place" }, exclude_labels: ["quantile"] });
    expect(lines(result)).toEqual([
      "count ns.jobs_total 5",
      "gauge ns.heat 20 floor:1 place:a",
      "gauge ns.size.count 4",
      "gauge ns.size.quantile 8 quantile:0.0",
      "gauge ns.size.sum 18",
      "gauge ns.wait.count 2 upper_bound:0.5",
      "gauge ns.wait.count 6 upper_bound:1.0",
      "gauge ns.wait.count 8 upper_bound:inf",
      "gauge ns.wait.count 8 upper_bound:none",
      "gauge ns.wait.sum 14",
    ]);
    result.assertServiceCheck("ns.prometheus.health", 0);
    result.assertWarning("loose. Its type is untyped.");
  });

  test.each([
    [{ metrics: ["obs*", "lo*"], type_overrides: { loose: "rate" } }, ["gauge ns.loose 2"]],
    [
      { metrics: ["total"], prometheus_metrics_prefix: "jobs_", type_overrides: { total: "gauge" } },
      ["gauge ns.total 10"],
    ],
    [{ metrics: [{ jobs_total: "work" }], send_monotonic_counter: false }, ["gauge ns.work 10"]],
    [{ metrics: ["wait"], send_histograms_buckets: false }, ["gauge ns.wait.count 8", "gauge ns.wait.sum 14"]],
    [{ metrics: ["jobs_total"], ignore_metrics: ["*"] }, ["count ns.jobs_total 5"]],
  ])("%j", async (options, expected) => {
    expect(lines(await prometheus(options as Mapping))).toEqual(expected);
  });

  test("labels are joined from samples of any value, and a new counter only sets its baseline", async () => {
    const label_joins = { pod_info: { label_to_match: "pod", labels_to_get: ["node"] } };
    const text = (n: number) => `${shared()}# TYPE c counter\nc{n="${n}"} 5`;
    const result = await prometheus({ metrics: ["up", "c"], label_joins }, text);
    expect(lines(result)).toEqual(["gauge ns.up 1 node:n1 pod:a", "gauge ns.up 1 node:n2 pod:b"]);
  });

  test("in protobuf an untyped value is a gauge, and a page that is cut short fails", async () => {
    // The untyped family u, with the label a="b" and the value 2.5.
    const bytes = Buffer.from("1a0a01751803 2213 0a060a0161120162 2a09090000000000000440".replaceAll(" ", ""), "hex");
    const type = "application/vnd.google.protobuf; encoding=delimited";
    expect(lines(await prometheus({}, () => bytes, type))).toEqual(["gauge ns.u 2.5 a:b"]);
    (await prometheus({}, () => bytes.subarray(0, -1), type)).assertError("cut short");
  });

  test("it needs a namespace", () => {
    expect(faultsOf("prometheus", { prometheus_url: "http://a.test", metrics: ["*"] })).toEqual([
      expect.stringMatching(/^invalid: .*"namespace" is required/),
    ]);
  });
});

test.each([
  [{ metrics: [] }, /^unknown: .*lists nothing/],
  [{ openmetrics_endpoint: null, prometheus_url: "http://a.test", metrics: [] }, /^invalid: .*lists nothing/],
  [{ openmetrics_endpoint: null, possible_prometheus_urls: ["http://a.test"] }, /^unsupported/],
  [{ metrics: [{ a: { typ: "gauge" } }] }, /^unknown: .*"metrics.a.typ" is ignored. Did you mean "type"/],
  [{ ssl_verify: false }, /^unknown: A Datadog Agent ignores "ssl_verify".*Use "tls_verify"/],
  [{ no_index: true }, /^unknown: Muster ignores/],
  [{ metrics: ["*"] }, /^invalid: .*Write ".\*" for "\*"/],
  [{ metrics: ["(a"] }, /^invalid: The regex in "metrics"/],
  [{ metrics: [["a"]] }, /^invalid: .*must be text/],
  [{ metrics: [{ a: { type: "gage" } }] }, /^invalid: .*"metrics.a.type" must be one of/],
  [{ metrics: [{ a: { type: "service_check" } }] }, /^invalid: .*status_map" is required/],
  [{ metrics: [{ a: { type: "temporal_percent" } }] }, /^invalid: .*scale" must be/],
  [{ metrics: [{ "a.*": "b" }] }, /^unknown: .*cannot rename/],
  [{ exclude_metrics_by_labels: { a: ["(a)\\1"] } }, /^unsupported: The regex/],
  [{ share_labels: { a: { mach: ["b"] } } }, /^unknown: .*Did you mean "match"/],
  [{ hostname_label: "a", hostname_format: "x" }, /^invalid: .*<HOSTNAME>/],
  [{ send_distribution_buckets: true }, /^unknown: .*no effect .* Use "histogram_buckets_as_distributions"/],
  [{ labels_mapper: {} }, /^unknown: .*no effect beside "openmetrics_endpoint". Use "rename_labels"/],
  [{ openmetrics_endpoint: null, prometheus_url: "http://a.test", metrics: [".*"] }, /^unknown: .*is no regex/],
])("%j is a visible problem", (options, fault) => {
  const instance = { openmetrics_endpoint: "http://a.test", metrics: ["a"], ...options } as Mapping;
  expect(faultsOf("openmetrics", instance)).toEqual([expect.stringMatching(fault)]);
});

describe.skipIf(!findPeer("prometheus"))("against prometheus", () => {
  test("its own page is read whole, in every form", async () => {
    const port = await freePort();
    const folder = tempFolder({ "prometheus.yml": "" });
    const options = [`--config.file=${join(folder, "prometheus.yml")}`, `--storage.tsdb.path=${join(folder, "data")}`];
    const peer = await startPeer(findPeer("prometheus")!, [...options, `--web.listen-address=127.0.0.1:${port}`], port);
    onTestFinished(peer.stop);
    const url = `http://127.0.0.1:${port}/metrics`;
    const check = harness("openmetrics", { openmetrics_endpoint: url, metrics: [".*"], use_latest_spec: true });
    await check.run();
    const result = await check.run();
    result.assertOk();
    result.assertMetric("promhttp_metric_handler_requests.count", { value: 1, withTags: ["code:200"] });
    result.assertMetric("prometheus_http_request_duration_seconds.bucket", { withTags: ["upper_bound:120.0"] });
    result.assertMetric("go_gc_duration_seconds.quantile", { withTags: ["quantile:0.25"] });
    const older = await run("openmetrics", { prometheus_url: url, namespace: "", metrics: ["*"] });
    older.assertOk();
    older.assertMetric("prometheus_build_info", { value: 1 });
    const oldest = await run("prometheus", { prometheus_url: url, namespace: "p", metrics: ["*"] });
    oldest.assertOk();
    const names = ({ metrics }: TestRun) => new Set(metrics.map(({ name }) => name.replace(/^p\./, "")));
    expect([...names(older)].filter((name) => !names(oldest).has(name))).toEqual([]);
    oldest.assertMetric("p.prometheus_build_info", { value: 1 });
    oldest.assertMetric("p.go_gc_duration_seconds.quantile", { tags: ["quantile:0.25"] });
    oldest.assertMetric("p.prometheus_http_request_duration_seconds.count", {
      value: 3,
      tags: ["handler:/metrics", "upper_bound:120.0"],
    });
  });
});
