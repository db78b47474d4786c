import { describe, expect, test } from "vitest";
import { builtinChecks } from "../../../src/checks/builtin.js";
import type { RunReport } from "../../../src/collector/report.js";
import type { Mapping } from "../../../src/integration/value.js";
import { tagsByKey } from "../../../src/outputs/tags.js";
import { makeCertificate } from "../../support/certificates.js";
import { nativeRule, prometheusProgram, seriesText, startPrometheus } from "../../support/prometheus.js";
import { faultsOf, harness, instanceFor, pemFile, run, serveHttp } from "../support.js";
import { openMetricsPage, textPage } from "./pages.js";

const openMetrics = "application/openmetrics-text; version=1.0.0";

const servePage = (page: () => string, type = "text/plain; version=0.0.4") =>
  serveHttp((_, response) => response.writeHead(200, { "Content-Type": type }).end(page()));

/** Each series with its value on the page. */
function seriesOf({ metrics }: RunReport, wanted = /^(?!scrape_)/) {
  const named = metrics.filter(({ name }) => wanted.test(name));
  return named.map(
    ({ name, tags, scraped }) =>
      `${seriesText({ __name__: name, ...Object.fromEntries(tagsByKey(tags, String)) })} ${scraped?.value}`,
  );
}

const verdictOf = ({ serviceChecks: [point] }: RunReport) => point?.message || point?.status;

test("a total is also given as its increase, which a restart or a failed scrape does not spoil", async () => {
  const pages = ["10", "14", "broken", "20", "3"].map((value) => `# TYPE jobs_total counter\njobs_total ${value}\n`);
  const { url } = await servePage(() => pages.shift()!);
  const check = harness("scrape", { url });
  const runs = [];
  while (pages.length > 0) {
    const { metrics } = await check.run();
    const jobs = metrics.find(({ name }) => name === "jobs_total");
    runs.push([jobs?.type, jobs?.value, metrics.find(({ name }) => name === "scrape_series_added")?.value]);
  }
  expect(runs).toEqual([
    ["count", 0, 1],
    ["count", 4, 0],
    [undefined, undefined, 0],
    ["count", 6, 0],
    ["count", 3, 0],
  ]);
});

test("a sample keeps the page's time, unless that is turned off or far ahead", async () => {
  const atMs = Date.now() - 60_000;
  const { url } = await servePage(() => `past 1 ${atMs}\nahead 1 ${atMs + 3_600_000}\n`);
  const honoured = await run("scrape", { url });
  expect(honoured.metrics[0]).toMatchObject({ name: "past", timestampMs: atMs, scraped: { timed: true } });
  expect(honoured.warnings).toEqual([expect.stringContaining("Samples of ahead were dropped")]);
  const { metrics } = await run("scrape", { url, honor_timestamps: false });
  expect(
    metrics.slice(0, 2).map(({ timestampMs }) => timestampMs > atMs + 50_000 && timestampMs <= Date.now()),
  ).toEqual([true, true]);
});

test("a tenant's series stay in its namespace, and other tags go where no label has their key", async () => {
  const { url } = await servePage(() => 'a{namespace="bank",env="test"} 1\nb 1\n');
  const labels = { namespace: "shop", pod: "p" };
  const options = { url, labels, tags: ["env:prod", "pod:p"], honor_labels: true, enforced_namespace: "shop" };
  const report = await run("scrape", { ...options, metric_relabelings: [{ action: "labeldrop", regex: "pod" }] });
  expect(seriesOf(report)).toEqual([
    'a{env="test",exported_namespace="bank",namespace="shop"} 1',
    'b{env="prod",namespace="shop"} 1',
    'up{env="prod",namespace="shop",pod="p"} 1',
  ]);
});

test.each<[Mapping, string]>([
  [{ sample_limit: 1 }, "The page has 2 samples after relabelling, and the limit is 1."],
  [{ max_returned_metrics: 1 }, "raise max_returned_metrics"],
  [{ label_limit: 1 }, "A series of b has 2 labels, and the label limit is 1."],
  [{ label_value_length_limit: 3 }, 'has the label "x" with a value over the limit of 3 bytes'],
  [{ body_size_limit: 10 }, "the body size limit of 10 bytes"],
  [{ exceeded_target_limit: 4 }, "more targets than the limit of 4"],
  [{ metric_relabelings: [{ targetLabel: "__name__", replacement: "a b" }] }, "has no valid name"],
])("with %j the whole scrape fails", async (options, message) => {
  const { url } = await servePage(() => 'a 1\nb{x="éé"} 2\n');
  const report = await run("scrape", { url, ...options });
  expect([seriesOf(report), verdictOf(report)]).toEqual([["up{} 0"], expect.stringContaining(message)]);
});

test("the timeout is for the whole request, and the target is told of it", async () => {
  const { url, requests } = await serveHttp((_, response) => {
    const timer = setInterval(() => response.write("a 1\n"), 20);
    response.on("close", () => clearInterval(timer));
  });
  expect(verdictOf(await run("scrape", { url, timeout: 0.3 }))).toContain("Timed out after 0.3 s");
  expect(requests[0]?.headers["x-prometheus-scrape-timeout-seconds"]).toBe("0.3");
});

test("each kind of credentials becomes the header Authorization", async () => {
  const { url, requests } = await servePage(() => "a 1\n");
  await run("scrape", { url, username: "zoë", password: "pw" });
  await run("scrape", { url, credentials: "abc\n" });
  await run("scrape", { url, credentials_file: pemFile("def\n"), credentials_type: "Token" });
  const basic = `Basic ${Buffer.from("zoë:pw").toString("base64")}`;
  expect(requests.map(({ headers }) => headers.authorization)).toEqual([basic, "Bearer abc", "Token def"]);
});

test("certificates may be given as text, and the server's name apart from its address", async () => {
  const authority = await makeCertificate({ authority: true });
  const [server, client] = await Promise.all(
    [["cart.shop.svc"], ["muster"]].map((names) => makeCertificate({ names, issuer: authority })),
  );
  const tls = {
    cert: server!.cert,
    key: server!.key,
    ca: authority.cert,
    requestCert: true,
    maxVersion: "TLSv1.2" as const,
  };
  const { url } = await serveHttp((_, response) => response.end("a 1\n"), tls);
  const options = {
    url,
    tls_ca_pem: authority.cert,
    tls_cert_pem: client!.cert,
    tls_key_pem: client!.key,
    tls_server_name: "cart.shop.svc",
  };
  const faults = [
    {},
    { tls_server_name: null },
    { tls_ca_pem: null },
    { tls_cert_pem: null, tls_key_pem: null },
    { tls_min_version: "TLSv1.3" },
  ];
  const ups = await Promise.all(
    faults.map(async (fault) => seriesOf(await run("scrape", { ...options, ...fault }), /^up$/)),
  );
  expect(ups.flat()).toEqual(["up{} 1", "up{} 0", "up{} 0", "up{} 0", "up{} 0"]);
});

test("a tenant's scrape does not reach the runner's loopback", async () => {
  const { url, connections } = await servePage(() => "a 1\n");
  const report = await (await instanceFor("shop", builtinChecks().scrape!, { url })).run();
  expect([verdictOf(report), connections()]).toEqual([expect.stringContaining("annotations.allowed_addresses"), 0]);
});

test("bad options are found before a run", () => {
  const options = {
    url: "cart:80",
    labels: { "a-b": "c" },
    metric_relabelings: [{ action: "hashmod", targetLabel: "a" }],
    scrape_protocols: ["x"],
  };
  expect(faultsOf("scrape", options)).toEqual([
    expect.stringContaining("must begin with http://"),
    expect.stringContaining('"a-b" in "labels" is no label\'s name'),
    "invalid: At metric_relabelings.0, add a modulus above 0, for the action hashmod.",
    expect.stringContaining("OpenMetricsText1.0.0"),
  ]);
});

describe.skipIf(!prometheusProgram)("beside Prometheus", () => {
  const rules = [
    { action: "drop", sourceLabels: ["__name__", "le"], regex: ".*_bucket;0\\.1" },
    { sourceLabels: ["__name__"], regex: "queue_(.*)", targetLabel: "__name__", replacement: "shop:$1" },
    { sourceLabels: ["code"], regex: "(\\d)..", targetLabel: "class", replacement: "$1" },
    { action: "labelmap", regex: "exported_(.*)", replacement: "page_$1" },
    { action: "labeldrop", regex: "team|exported_.*" },
  ];
  const cases: Record<string, Mapping & { page?: string; type?: string }> = {
    text: {},
    openMetrics: { page: openMetricsPage, type: openMetrics },
    honoured: { honor_labels: true },
    relabelled: { metric_relabelings: rules },
    merged: { page: 'a{x="1"} 1\na{x="2"} 1\n', metric_relabelings: [{ action: "labeldrop", regex: "x" }] },
    nameless: { metric_relabelings: [{ action: "labeldrop", regex: "__name__" }] },
    atSampleLimit: {
      page: "a 1\nb 2\nc 3\n",
      sample_limit: 2,
      metric_relabelings: [{ action: "drop", sourceLabels: ["__name__"], regex: "c" }],
    },
    overSampleLimit: { sample_limit: 5 },
    atLabelLimit: { page: 'a{x="1"} 1\n', label_limit: 5 },
    overLabelLimit: { page: 'a{x="1"} 1\n', label_limit: 4 },
    longName: { page: 'a{abcdefghi="1"} 1\n', label_name_length_limit: 8 },
    longValue: { page: `a{x="${"é".repeat(11)}"} 1\n`, label_value_length_limit: 21 },
    atBodyLimit: { page: "a 1\n", body_size_limit: 4 },
    underBodyLimit: { page: "a 1\n", body_size_limit: 5 },
    empty: { page: "" },
    badLine: { page: "a 1\nb one\n" },
    cutShort: { page: "a 1\n", type: openMetrics },
    html: { page: "<html></html>\n" },
  };

  test("the same pages and rules give the same series and values", async () => {
    const targets = await Promise.all(
      Object.entries(cases).map(async ([job, { page = textPage, type, ...options }]) => {
        const { url, authority } = await servePage(() => page, type);
        return { job, url, authority, options };
      }),
    );
    const { ask } = await startPrometheus(
      targets.map(({ job, authority, options: { metric_relabelings = [], body_size_limit = 0, ...options } }) => ({
        ...options,
        job_name: job,
        body_size_limit: `${body_size_limit}B`,
        static_configs: [{ targets: [authority], labels: { team: "shop", __meta_hidden: "x" } }],
        metric_relabel_configs: (metric_relabelings as Mapping[]).map(nativeRule),
      })),
    );
    const query = async (text: string): Promise<{ metric: Record<string, string>; value: [number, string] }[]> =>
      (await ask(`query?query=${encodeURIComponent(text)}`))?.result ?? [];
    await expect.poll(async () => (await query("count_over_time(up[1m]) > 1")).length).toBe(targets.length);

    for (const { job, url, authority, options } of targets) {
      const check = harness("scrape", { ...options, url, labels: { job, instance: authority, team: "shop" } });
      await check.run();
      const report = await check.run();
      // Prometheus's counts for a failed scrape differ between its versions.
      const compared = verdictOf(report) === 0 ? /^(?!scrape_duration_seconds)/ : /^(?!scrape_)/;
      const stored = await query(`{instance="${authority}"}`);
      const theirs = stored
        .filter(({ metric }) => compared.test(metric.__name__!))
        .map(({ metric, value: [, value] }) => `${seriesText(metric)} ${Number(value.replace("Inf", "Infinity"))}`);
      expect.soft(seriesOf(report, compared).sort(), job).toEqual(theirs.sort());
      expect.soft(report.metrics.length, job).toBe(stored.length);
    }
  });
});
