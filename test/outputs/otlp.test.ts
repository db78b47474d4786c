import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type IncomingHttpHeaders, type RequestListener, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";
import { describe, expect, it, onTestFinished } from "vitest";
import type { MetricPoint, RunReport } from "../../src/collector/report.js";
import type { Check } from "../../src/integration/check.js";
import { metricsUrl, type OtlpOptions, otlpDestination } from "../../src/outputs/otlp/destination.js";
import { jsonEncoding, protobufEncoding } from "../../src/outputs/otlp/encodings.js";
import { MetricMapper, resourcesOf } from "../../src/outputs/otlp/metrics.js";
import { runAtOnce } from "../../src/runtime/steps.js";
import { makeCertificate, type TestCertificate } from "../support/certificates.js";
import { tempFolder } from "../support/folders.js";
import { atMs, checkOf, count, distribution, gauge, report, status, taggedBuckets } from "./support.js";

const fixture = (name: string) => readFileSync(new URL(`../fixtures/otlp/${name}`, import.meta.url));

const sample = report(
  [gauge("queue.depth", 0, ["role:a", "role:b", "canary"]), count("jobs.done", 2.5, ["site:é😀"], "node-1")],
  { startedAtMs: atMs - 123, serviceChecks: [status("http.can_connect", 2)] },
);

async function setUp(
  answer: (response: ServerResponse) => void,
  options: Partial<OtlpOptions> = {},
  tls?: TestCertificate,
) {
  const requests: { url?: string; headers: IncomingHttpHeaders; body: Buffer }[] = [];
  const listener: RequestListener = async (request, response) => {
    requests.push({ url: request.url, headers: request.headers, body: await buffer(request) });
    answer(response);
  };
  const server = tls ? createTlsServer({ cert: tls.cert, key: tls.key }, listener) : createServer(listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = metricsUrl(`http${tls ? "s" : ""}://127.0.0.1:${(server.address() as AddressInfo).port}`);
  const target = { url, headers: { "X-Key": "hunter2\n" }, ca: undefined as string | undefined };
  const destination = otlpDestination({
    target: async () => target,
    protocol: "http/protobuf",
    compression: "gzip",
    temporality: "cumulative",
    timeoutMs: 30_000,
    mask: (text) => text.replaceAll("hunter2", "***"),
    ...options,
  });
  onTestFinished(() => {
    destination.close?.();
    server.close().closeAllConnections();
  });
  const attempt = destination.prepare([{ check: checkOf(), report: sample }]);
  return { requests, target, destination, send: () => attempt(new AbortController().signal) };
}

const reply =
  (code: number, body: string | Buffer = "", headers = {}) =>
  (response: ServerResponse) =>
    response
      .writeHead(code, { "content-type": `application/${Buffer.isBuffer(body) ? "x-protobuf" : "json"}`, ...headers })
      .end(body);

describe("OTLP requests", () => {
  it("are byte for byte what OpenTelemetry's own classes write, the same on a retry", async () => {
    const { send, requests } = await setUp(reply(200));
    expect([await send(), await send()]).toEqual([{ kind: "sent" }, { kind: "sent" }]);
    expect(requests[0]).toMatchObject({
      url: "/v1/metrics",
      headers: { "content-type": "application/x-protobuf", "content-encoding": "gzip", "x-key": "hunter2" },
    });
    for (const { body } of requests) expect(gunzipSync(body)).toEqual(fixture("request.bin"));
  });

  it("can be plain JSON", async () => {
    const { send, requests } = await setUp(reply(200, "{}"), { protocol: "http/json", compression: "none" });
    await send();
    expect(requests[0]?.headers).not.toHaveProperty("content-encoding");
    expect(JSON.parse(String(requests[0]?.body))).toEqual(JSON.parse(String(fixture("request.json"))));
  });

  it.each([jsonEncoding, protobufEncoding])("carry no half of a surrogate pair as $contentType", (encoding) => {
    const runs = [{ check: checkOf(), report: report([gauge("a", 1, ["cut:😀\ud83d"])]) }];
    expect(
      Buffer.from(encoding.request(resourcesOf(runAtOnce(new MetricMapper("delta").map(runs))))).toString(),
    ).toContain("😀\ufffd");
  });

  it("tell hosts and jobs apart by attributes that a receiver with Prometheus's labels keeps", () => {
    const metrics = [
      gauge("load", 1, ["instance:i"], "a"),
      count("load", 1, ["host:h"], "b"),
      gauge("load", 1, ["job:j"]),
    ];
    const points = runAtOnce(new MetricMapper("delta").map([{ check: checkOf(), report: report(metrics) }]));
    expect(points.map(({ attributes }) => Object.fromEntries(attributes))).toEqual([
      { instance: "i", host: "a" },
      { host: "h", agent_host: "b" },
      { job: "j", exported_job: "j" },
    ]);
  });

  it("go only to a receiver whose certificate is trusted", async () => {
    const certificate = await makeCertificate();
    const { send, requests, target } = await setUp(reply(200), {}, certificate);
    expect([await send(), requests]).toMatchObject([
      { kind: "retry", reason: expect.stringMatching(/certificate/) },
      [],
    ]);
    target.ca = certificate.cert;
    expect(await send()).toEqual({ kind: "sent" });
  });

  it("go to a receiver whose authority is in SSL_CERT_FILE", async () => {
    const certificate = await makeCertificate();
    const env = { SSL_CERT_FILE: `${tempFolder({ "ca.pem": certificate.cert })}/ca.pem` };
    expect(await (await setUp(reply(200), { env }, certificate)).send()).toEqual({ kind: "sent" });
  });

  it.each([
    ["http://c:4318", "http://c:4318/v1/metrics"],
    ["https://c/otlp/?k=1", "https://c/otlp/v1/metrics?k=1"],
    ["http://c/v1/metrics", "http://c/v1/metrics"],
  ])("for %s go to %s", (endpoint, url) => expect(metricsUrl(endpoint).href).toBe(url));
});

describe("OTLP histograms", () => {
  const runAt = (ms: number, metrics: MetricPoint[]) => ({
    check: checkOf(),
    report: report(
      metrics.map((point) => ({ ...point, timestampMs: ms + 5 })),
      { startedAtMs: ms },
    ),
  });

  it("are what OpenTelemetry's own classes write, in both encodings", () => {
    const metrics = taggedBuckets(
      "wait",
      [
        [0, 0.5, 3],
        [2, null, 2 ** 33],
      ],
      ["q:a"],
    );
    const resources = resourcesOf(runAtOnce(new MetricMapper("cumulative").map([runAt(atMs, metrics)])));
    expect(Buffer.from(protobufEncoding.request(resources))).toEqual(fixture("histogram.bin"));
    expect(JSON.parse(String(jsonEncoding.request(resources)))).toEqual(JSON.parse(String(fixture("histogram.json"))));
  });

  it.each([
    ["delta", ["0-5 0,1,Infinity 0,1,0", "5-105 0,1,2,Infinity 0,4,2,0", "105-205 2,Infinity 0,8"]],
    ["cumulative", ["0-5 0,1,Infinity 0,1,0", "0-105 0,1,2,Infinity 0,5,2,0", "0-205 0,1,2,Infinity 0,5,2,8"]],
  ] as const)("are one %s stream, apart from a count of the same name", (temporality, expected) => {
    const runs = [
      runAt(0, [count("d", 7), distribution("d", [[0, 1, 1]])]),
      runAt(100, [distribution("d", [[1, 2, 2]])]),
      runAt(100, [distribution("d", [[0, 1, 4]])]),
      runAt(200, [distribution("d", [[2, null, 8]])]),
    ];
    const [sum, spread] = resourcesOf(runAtOnce(new MetricMapper(temporality).map(runs)))[0]!.metrics;
    expect(sum?.points).toMatchObject([{ value: 7, histogram: undefined }]);
    expect(spread?.points.map((p) => `${p.startMs}-${p.timeMs} ${p.histogram?.bounds} ${p.histogram?.counts}`)).toEqual(
      expected,
    );
  });

  it("start again when the clock is set back", () => {
    const mapper = new MetricMapper("cumulative");
    const points = [9000, 100].flatMap((ms) =>
      runAtOnce(mapper.map([runAt(ms, [distribution("d", [[null, null, 3]])])])),
    );
    expect(points[1]).toMatchObject({ startMs: 100, histogram: { counts: [3] } });
  });
});

describe("OTLP replies", () => {
  const rejected = { kind: "refused", items: 2, reason: expect.stringMatching(/: too old$/) };

  it.each([
    ["partial success", reply(200, '{"partialSuccess":{"rejectedDataPoints":"2","errorMessage":"too old"}}'), rejected],
    ["partial success in protobuf", reply(200, Buffer.from("\x0a\x0b\x08\x02\x12\x07too old")), rejected],
    ["an empty partial success", reply(200, '{"partialSuccess":{}}'), { kind: "sent" }],
    ["a warning", reply(200, '{"partialSuccess":{"errorMessage":"note"}}'), { kind: "refused", items: 0 }],
    ["an endless body", (response: ServerResponse) => response.write("x".repeat(100_000)), { kind: "sent" }],
    [
      "400",
      reply(400, Buffer.from("\x12\x03bad")),
      { kind: "refused", reason: expect.stringMatching(/HTTP 400 bad$/) },
    ],
    ["401", reply(401, "not hunter2"), { kind: "refused", reason: expect.stringMatching(/401 not \*\*\*$/) }],
    ["500", reply(500), { kind: "refused" }],
    ["429", reply(429, "", { "retry-after": "7" }), { kind: "retry", afterMs: 7000 }],
    ["502", reply(502, "<html>"), { kind: "retry", afterMs: undefined }],
    ["503", reply(503, "", { "retry-after": "Fri, 01 Jan 2100 00:00:00 GMT" }), { afterMs: expect.any(Number) }],
    [
      "a proxy's redirect",
      reply(308, "<html>\r\n<head><title>308 Permanent Redirect</title></head>", { "content-type": "text/html" }),
      { kind: "refused", reason: expect.stringMatching(/: HTTP 308 Permanent Redirect\. Redirects are not followed/) },
    ],
    ["504", reply(504), { kind: "retry" }],
    ["a dropped connection", (response: ServerResponse) => response.destroy(), { kind: "retry" }],
  ])("understands %s", async (_name, answer, delivery) => {
    expect(await (await setUp(answer)).send()).toMatchObject(delivery);
  });

  it("sends a batch that is too large in parts, each point once and in order, through a retry", async () => {
    const taken: number[] = [];
    const { requests, destination } = await setUp(
      (response) => {
        const { body } = requests.at(-1)!;
        const code = body.length > 200_000 ? 413 : requests.length === 4 ? 502 : 200;
        if (code === 200) taken.push(...[...String(body).matchAll(/"asDouble":(\d+)/g)].map(([, n]) => Number(n)));
        response.writeHead(code).end();
      },
      { protocol: "http/json", compression: "none" },
    );
    const values = Array.from({ length: 1001 }, (_, index) => index);
    const metrics = values.map((n) => ({
      ...gauge(`m${n >> 7}`, n, [`a:${"b".repeat(500)}`]),
      hostname: `h${n >> 8}`,
    }));
    const attempt = destination.prepare([{ check: checkOf(), report: report(metrics) }]);
    const { signal } = new AbortController();
    expect([await attempt(signal), await attempt(signal)]).toMatchObject([{ kind: "retry" }, { kind: "sent" }]);
    expect(taken).toEqual(values);
  });

  it("drops a batch of which even small parts are too large, after a few requests", async () => {
    const { requests, destination } = await setUp(reply(413), { compression: "none" });
    const metrics = Array.from({ length: 400 }, (_, n) => gauge("m", n, [`a:${"b".repeat(500)}`]));
    const attempt = destination.prepare([{ check: checkOf(), report: report(metrics) }]);
    expect([await attempt(new AbortController().signal), requests.length]).toMatchObject([{ items: 400 }, 7]);
  });

  it("gives up on a receiver that never answers", async () => {
    const { send } = await setUp(() => {}, { timeoutMs: 50 });
    expect(await send()).toEqual({ kind: "retry", reason: expect.stringContaining("no answer within 0.05 s") });
  });
});

describe("temporality", () => {
  const runAt = (ms: number, value: number): RunReport =>
    report([{ ...count("c", value), timestampMs: ms + 5 }], { startedAtMs: ms });

  function pointsOf(temporality: "delta" | "cumulative") {
    const check = checkOf();
    const runs = [runAt(0, 1), runAt(100, 2), runAt(200, -4), runAt(300, 3)].map((run) => ({ check, report: run }));
    const [resource] = resourcesOf(runAtOnce(new MetricMapper(temporality).map(runs)));
    return resource?.metrics.flatMap(({ name, points }) =>
      points.map((p) => `${name} ${p.startMs}-${p.timeMs} ${p.value}`),
    );
  }

  it("gives deltas whose intervals join", () => {
    expect(pointsOf("delta")).toEqual(["c 0-5 1", "c 5-105 2", "c 105-305 3", "c.decrease 200-205 4"]);
  });

  it("gives totals from one start", () => {
    expect(pointsOf("cumulative")).toEqual(["c 0-5 1", "c 0-105 3", "c 0-305 6", "c.decrease 200-205 4"]);
  });

  const [a, b, later] = [checkOf({ id: 1 }), checkOf({ id: 2 }), checkOf({ id: 3 })];

  function batch(mapper: MetricMapper, ...runs: [Check, RunReport][]) {
    const [resource] = resourcesOf(runAtOnce(mapper.map(runs.map(([check, run]) => ({ check, report: run })))));
    return resource?.metrics[0]?.points.map((p) => `${p.startMs}-${p.timeMs} ${p.value}`);
  }

  it.each([
    ["cumulative", ["0-5 1", "0-55 101", "0-105 202"]],
    ["delta", ["0-5 1", "5-55 100", "55-105 101"]],
  ] as const)("gives one %s stream for equal counts, with one point for each time", (temporality, points) => {
    const mapper = new MetricMapper(temporality);
    expect(batch(mapper, [a, runAt(0, 1)], [b, runAt(50, 100)], [a, runAt(100, 1)], [b, runAt(100, 100)])).toEqual(
      points,
    );
  });

  it("keeps a total until its last check is withdrawn, and for that one's waiting runs", () => {
    const mapper = new MetricMapper("cumulative");
    batch(mapper, [a, runAt(0, 1)], [b, runAt(50, 1)]);
    for (const check of [a, a]) mapper.withdraw(check);
    expect(batch(mapper, [b, runAt(40, 1)])).toEqual(["0-56 3"]);
    mapper.withdraw(b);
    expect(batch(mapper, [b, runAt(200, 1)], [later, runAt(300, 1)])).toEqual(["0-205 4", "300-305 1"]);
  });

  it.each([
    [10, 19, 2],
    [10, 20, 1],
    [1000, 2, 2],
    [1000, 3, 1],
    [3000, 1, 2],
    [3000, 2, 1],
  ])("after %d new series in each of %d runs, a count that comes back has the total %d", (size, runs, total) => {
    const mapper = new MetricMapper("cumulative");
    const runOf = (run: number): RunReport =>
      report(Array.from({ length: size }, (_, index) => count("c", 1, [`id:${run}-${index}`])));
    for (let run = 0; run <= runs; run++) batch(mapper, [a, runOf(run)]);
    expect(batch(mapper, [a, runOf(0)])?.[0]).toMatch(new RegExp(` ${total}$`));
  });

  it.each(["cumulative", "delta"] as const)("starts a %s stream again when the clock is set back", (temporality) => {
    const mapper = new MetricMapper(temporality);
    batch(mapper, [a, runAt(9000, 7)]);
    expect(batch(mapper, [a, runAt(100, 1)])).toEqual(["100-105 1"]);
  });
});
