import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type RequestListener } from "node:http";
import { createServer as createTlsServer, type ServerOptions } from "node:https";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { snappyUncompress } from "hysnappy";
import { describe, expect, it, onTestFinished } from "vitest";
import { createOutputs } from "../../src/agent/outputs.js";
import type { MetricPoint, RunReport } from "../../src/collector/report.js";
import { cadenceOf, nextSlot } from "../../src/collector/slots.js";
import { remoteWriteOutput } from "../../src/collector-entry.js";
import { RemoteWriteOutput } from "../../src/outputs/remote-write/output.js";
import { makeCertificate } from "../support/certificates.js";
import { testContext } from "../support/context.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";
import { prometheusProgram } from "../support/prometheus.js";
import { Message } from "../support/protobuf.js";
import { startWriteReceiver } from "../support/write-receiver.js";
import { atMs, checkOf, count, gauge, recordingLogger, runAt, start, status, taggedBuckets } from "./support.js";

/** Keeps each sample as text, such as `up{job=a} 1 @15000`, with its time counted from `atMs`. */
async function startReceiver(tls?: ServerOptions) {
  const listener: RequestListener = async (request, response) => {
    const body = await buffer(request);
    receiver.headers.push(request.headers);
    const code = receiver.statuses.shift() ?? 204;
    // The block begins with its length, which reads as a field after a tag for a varint.
    const lengthBytes = body.subarray(0, body.findIndex((byte) => byte < 128) + 1);
    const length = new Message(Buffer.concat([Buffer.of(8), lengthBytes])).integer(1);
    for (const series of code === 204 ? new Message(Buffer.from(snappyUncompress(body, length))).messages(1) : []) {
      const labels = series.messages(1).map((label) => `${label.string(1)}=${label.string(2)}`);
      const name = labels.join().replace(/^__name__=([^,]*),?(.*)/s, "$1{$2}");
      for (const sample of series.messages(2)) {
        const value = sample.bytes(1)[0]?.toString("hex") === "020000000000f07f" ? "stale" : sample.double(1);
        receiver.samples.push(`${name} ${value} @${sample.integer(2) - atMs}`);
      }
    }
    response.writeHead(code).end();
  };
  const server = tls ? createTlsServer(tls, listener) : createServer(listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `http${tls ? "s" : ""}://127.0.0.1:${(server.address() as AddressInfo).port}/write`;
  const receiver = { url, samples: [] as string[], headers: [] as IncomingHttpHeaders[], statuses: [] as number[] };
  return receiver;
}

/** One runner's output, on a clock that begins at `startMs`. */
function startOutput(url: string, { labels = {}, startMs = atMs } = {}) {
  const clock = new FakeClock();
  clock.wallOffsetMs = startMs;
  const { logger, lines } = recordingLogger();
  const target = async () => ({ url: new URL(url), headers: {} });
  const output = new RemoteWriteOutput({ target, labels, timeoutMs: 30_000 }, { maxItems: 100_000, clock, logger });
  const { counts } = output.queues[0];
  return {
    output,
    clock,
    counts,
    lines,
    stop: start(output),
    write: (check: ReturnType<typeof checkOf>, metrics: MetricPoint[], rest?: Partial<RunReport>) =>
      output.write(check, runAt(clock.wall(), metrics, rest)),
    drained: () => expect.poll(() => clock.advance(500).then(() => counts.waiting), { interval: 2 }).toBe(0),
  };
}

async function setUp(labels = {}) {
  const receiver = await startReceiver();
  const runner = startOutput(receiver.url, { labels });
  const sent = () => runner.stop().then(() => receiver.samples);
  return { ...runner, receiver, sent, check: checkOf() };
}

describe("remote write", () => {
  it("gives series the names of /metrics, with sorted labels and the required headers", async () => {
    const { write, check, sent, receiver } = await setUp({ cluster: "eu", role: "none" });
    const page = { ...count("job:rate", 0, ["le:1"]), scraped: { type: "counter", value: Number.NaN } } as const;
    const metrics = [gauge("a.b", 1, ["Z:é", "canary", "empty:", "role:a", "role:b"], "h"), page];
    write(check, metrics, { serviceChecks: [status("can.connect", 2)] });
    expect(await sent()).toEqual([
      "Z=é,__name__=a_b,canary=true,cluster=eu,host=h,role=a,b 1 @0",
      "job:rate{cluster=eu,le=1,role=none} NaN @0",
      "muster_service_check_status{cluster=eu,role=none,service_check=can.connect} 2 @0",
    ]);
    expect(receiver.headers[0]).toMatchObject({
      "content-encoding": "snappy",
      "content-type": "application/x-protobuf",
      "user-agent": expect.stringMatching(/^muster\/\d/),
      "x-prometheus-remote-write-version": "0.1.0",
    });
  });

  it("sends counts as totals from zero, which outlast five idle minutes, and ends a gauge at once", async () => {
    const { write, check, sent, clock } = await setUp();
    for (const [metrics, waitMs] of [
      [[count("n", 2), gauge("g", 1)], 1000],
      [[count("n", 3)], 1000],
      [[], 300_000],
      [[], 0],
    ] as const) {
      write(check, [...metrics]);
      clock.wallOffsetMs += waitMs;
    }
    expect(await sent()).toEqual([
      "n_total{} 0 @-1",
      "n_total{} 2 @0",
      "g{} 1 @0",
      "g{} stale @1000",
      "n_total{} 5 @1000",
      "n_total{} 5 @2000",
      "n_total{} stale @302000",
    ]);
  });

  it("joins buckets into a histogram that stays cumulative when a bound is added", async () => {
    const { write, check, sent, clock } = await setUp();
    write(check, taggedBuckets("d", [[null, 1, 2]]));
    clock.wallOffsetMs += 1000;
    write(check, taggedBuckets("d", [[1, 5, 3]]));
    expect((await sent()).filter((sample) => sample.endsWith("@1000"))).toEqual([
      "d_bucket{le=1} 2 @1000",
      "d_bucket{le=5} 5 @1000",
      "d_bucket{le=+Inf} 5 @1000",
      "d_count{} 5 @1000",
    ]);
  });

  it("keeps a series that checks share in order, and alive while one of them has it", async () => {
    const { write, output, check, sent, clock } = await setUp();
    const other = checkOf({ name: "other" });
    write(check, [gauge("a.b", 5), gauge("a_b", 6)]);
    write(other, [gauge("a.b", 7)]);
    await clock.advance(3000);
    output.withdraw(check, "removed");
    await clock.advance(1000);
    output.withdraw(other, "removed");
    expect(await sent()).toEqual(["a_b{} 6 @0", "a_b{} 7 @1", "a_b{} stale @3998"]);
  });

  it("sends a page's own time once, and no stale marker for it", async () => {
    const { write, check, sent } = await setUp();
    const timed = { ...gauge("t", 1), scraped: { type: "gauge", value: 1, timed: true } } as const;
    for (const metrics of [[timed], [timed], []]) write(check, metrics);
    expect(await sent()).toEqual(["t{} 1 @0"]);
  });

  it("retries 5xx and 429, and drops what another 4xx refuses", async () => {
    const { write, check, receiver, clock, drained, counts } = await setUp();
    receiver.statuses.push(500, 429, 204, 400);
    for (const value of [1, 2]) {
      write(check, [gauge("g", value)]);
      await clock.advance(2250);
      await drained();
    }
    expect([receiver.samples, counts]).toMatchObject([["g{} 1 @0"], { sent: 1, dropped: 1, errors: 3 }]);
  });
});

describe("remote write, for a check that", () => {
  it("is edited, goes on with its totals and ends only the series that the new version lacks", async () => {
    const { write, output, sent, clock } = await setUp();
    const [before, after] = [checkOf({ name: "a" }), checkOf({ name: "a", timeout: 1 })];
    write(before, [count("n", 1), gauge("old", 1)]);
    output.withdraw(before, "edited");
    await clock.advance(1000);
    write(after, [count("n", 1)]);
    expect((await sent()).slice(3)).toEqual(["old{} stale @1000", "n_total{} 2 @1000"]);
  });

  it("is removed, sends nothing after the stale markers", async () => {
    const { write, output, check, sent, clock } = await setUp();
    write(check, [gauge("g", 1)]);
    await clock.advance(1000);
    output.withdraw(check, "removed");
    write(check, [gauge("g", 2)]);
    output.withdraw(check, "removed");
    expect(await sent()).toEqual(["g{} 1 @0", "g{} stale @998"]);
  });

  it.each([
    [100, ["n_total{} 2"]],
    [15_000, []],
  ])("moves during a run of %i ms, sends at once what its successor cannot overtake", async (durationMs, last) => {
    const { write, output, check, receiver, clock, sent } = await setUp();
    clock.wallOffsetMs = nextSlot(cadenceOf(check), atMs);
    write(check, [count("n", 1)]);
    clock.wallOffsetMs += 15_000;
    output.withdraw(check, "moved");
    await expect.poll(() => receiver.samples).toHaveLength(2);
    write(check, [count("n", 1)], { durationMs });
    output.withdraw(check, "moved");
    expect((await sent()).slice(2).map((sample) => sample.replace(/ @.*/, ""))).toEqual(last);
  });

  it("arrives, gives its last runner a head start", async () => {
    const { write, check, clock, counts, receiver } = await setUp();
    write(check, [gauge("g", 1)]);
    await clock.advance(1999);
    expect(counts).toMatchObject({ waiting: 0, sent: 0 });
    await clock.advance(1001);
    await expect.poll(() => receiver.samples).toEqual(["g{} 1 @0"]);
  });
});

describe("remote write's settings", () => {
  it("give a token from a file, headers and a client certificate", async () => {
    const [server, client] = [await makeCertificate(), await makeCertificate()];
    const receiver = await startReceiver({ ...server, ca: client.cert, requestCert: true });
    const folder = tempFolder({ ca: server.cert, cert: client.cert, key: client.key, token: "hunter2\n" });
    const outputs = createOutputs(
      testContext({
        "outputs.remote_write.url": receiver.url,
        "outputs.remote_write.headers": { "X-Scope-OrgID": "shop", "Content-Type": "text/plain" },
        "outputs.remote_write.bearer_token_file": join(folder, "token"),
        "outputs.remote_write.ca_file": join(folder, "ca"),
        "outputs.remote_write.cert_file": join(folder, "cert"),
        "outputs.remote_write.key_file": join(folder, "key"),
      }),
    );
    const stop = start(outputs);
    outputs.outputs[0]!.write(checkOf(), runAt(atMs, [gauge("g", 1)]));
    await stop();
    expect(receiver.headers).toMatchObject([
      { authorization: "Bearer hunter2", "x-scope-orgid": "shop", "content-type": "application/x-protobuf" },
    ]);
  });

  it("take a user and a password from an embedder's URL", async () => {
    const receiver = await startReceiver();
    const output = remoteWriteOutput({ url: receiver.url.replace("//", "//ada:p%40ss@") });
    const stop = start(output);
    output.write(checkOf(), runAt(atMs, [gauge("g", 1)]));
    await stop();
    expect(receiver.headers).toMatchObject([{ authorization: `Basic ${btoa("ada:p@ss")}` }]);
  });

  it.each([
    [{ "outputs.remote_write.url": "prometheus:9090" }, /url is not an HTTP URL/],
    [{ "outputs.remote_write.labels": { "a-b": "c" } }, /"a-b" is no label name/],
    [{ "outputs.remote_write.cert_file": "/cert" }, /needs its key/],
  ])("refuse %j", (settings, message) => {
    const context = testContext({ "outputs.remote_write.url": "http://127.0.0.1:9", ...settings });
    expect(() => createOutputs(context)).toThrow(message);
  });
});

it.skipIf(!prometheusProgram)(
  "a real Prometheus stores what is written, also around samples that come late",
  async () => {
    const { writeUrl, query, writeStatuses } = await startWriteReceiver();
    const startMs = Date.now() - 240_000;
    const old = startOutput(writeUrl, { startMs });
    const [large, moved, clashing] = [
      checkOf({ name: "large" }),
      checkOf({ name: "moved" }),
      checkOf({ name: "clash" }),
    ];

    const tags = Array.from({ length: 6000 }, (_, n) => `v:é${randomBytes(n % 200).toString("base64")}`);
    const many = tags.map((tag, n) => gauge("many", n, [`n:${n}`, tag]));
    old.write(large, [...many, ...taggedBuckets("wait", [[0, 2, 10]])]);
    await old.clock.advance(2250);
    await expect.poll(() => old.counts.waiting + old.counts.sent).toBeGreaterThan(6000);
    await old.drained();
    const stored = await query("many");
    expect(stored.filter(({ metric, value }) => `v:${metric.v}` === tags[Number(value[1])])).toHaveLength(6000);
    expect(await query("histogram_quantile(0.5, wait_bucket)")).toMatchObject([{ value: [expect.anything(), "1"] }]);
    expect(await writeStatuses()).toEqual(["204"]);

    const next = startOutput(writeUrl, { startMs: startMs + 230_000 });
    next.write(moved, [gauge("moved", 2), gauge("clash", 2)]);
    await next.stop();
    old.write(moved, [gauge("moved", 1)]);
    old.write(clashing, [gauge("clash", 1)]);
    for (let n = 0; n < 20; n++) old.write(checkOf({ name: `c${n}` }), [gauge("bystander", 1, [`n:${n}`])]);
    old.output.withdraw(moved, "moved");
    old.output.withdraw(large, "removed");
    await old.stop();
    expect([(await query("bystander")).length, await query("many"), old.counts.dropped]).toEqual([20, [], 2]);
    expect(old.lines.join()).toContain("HTTP 400 out of order sample");
  },
);
