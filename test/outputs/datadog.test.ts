import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { createOutputs } from "../../src/agent/outputs.js";
import { datadogOptions } from "../../src/agent/receivers.js";
import type { Settings } from "../../src/agent/settings/table.js";
import type { MetricPoint, RunReport } from "../../src/collector/report.js";
import { datadogOutput } from "../../src/collector-entry.js";
import { DatadogOutput } from "../../src/outputs/datadog/output.js";
import { sketchOf } from "../../src/outputs/datadog/sketch.js";
import { startSecrets } from "../secrets/support.js";
import { makeCertificate } from "../support/certificates.js";
import { testContext } from "../support/context.js";
import { intakeKey, startIntake } from "../support/datadog-intake.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";
import { startTinyproxy, tinyproxy } from "../transport/tinyproxy.js";
import { checkOf, count, distribution, event, gauge, recordingLogger, runAt, start, status } from "./support.js";

async function setUp(maxItems = 100_000) {
  const intake = await startIntake();
  const clock = new FakeClock();
  clock.wallOffsetMs = Date.now();
  const { logger, lines } = recordingLogger();
  const target = async () => ({ url: new URL(intake.url), headers: { "dd-api-key": intakeKey } });
  const output = new DatadogOutput({ target, timeoutMs: 30_000 }, { maxItems, clock, logger });
  const stop = start(output);
  const check = checkOf();
  const total = (name: "waiting" | "dropped") => output.queues.reduce((sum, { counts }) => sum + counts[name], 0);
  /** Lets the clock run until the condition holds. */
  const until = (holds: () => unknown) =>
    expect.poll(() => clock.advance(500).then(holds), { interval: 2 }).toBeTruthy();
  const write = (metrics: MetricPoint[], rest?: Partial<RunReport>, ms = Date.now()) =>
    output.write(check, runAt(ms, metrics, rest));
  return {
    intake,
    clock,
    output,
    lines,
    write,
    until,
    total,
    stop,
    drained: () => until(() => total("waiting") === 0),
  };
}

const everyKind = (): [MetricPoint[], Partial<RunReport>] => [
  [gauge("g", 1), distribution("d", [[1, 1, 1]])],
  { serviceChecks: [status("s", 0)], events: [event("e", { timestampMs: Date.now() })] },
];

describe("Datadog gets", () => {
  it("series with an Agent's types, interval, host and resources", async () => {
    const { intake, write, stop } = await setUp();
    const ms = Date.now();
    const tags = ["dd.internal.resource:database_instance:db:1", "device:/dev/sda", 'say:"é😀"'];
    const noValue = { ...gauge("nan", 0), scraped: { type: "gauge", value: Number.NaN } } as const;
    write([gauge("g", 1e21, tags, "node-1"), count("c", -2), { ...gauge("r", 0.5), type: "rate" }, noValue], {}, ms);
    write([count("c", 3)], {}, ms + 1000);
    await stop();
    const at = (value: number, later = 0) => [{ timestamp: Math.floor(ms / 1000) + later, value }];
    const plain = { interval: 0, tags: [], resources: [], source_type_name: "System" };
    const resources = [
      { type: "host", name: "node-1" },
      { type: "database_instance", name: "db:1" },
      { type: "device", name: "/dev/sda" },
    ];
    expect(intake.series).toEqual([
      { ...plain, metric: "g", type: 3, points: at(1e21), tags: ['say:"é😀"'], resources },
      { ...plain, metric: "c", type: 1, points: at(-2) },
      { ...plain, metric: "r", type: 2, points: at(0.5) },
      { ...plain, metric: "c", type: 1, points: at(3, 1) },
    ]);
  });

  it("service checks, and events within their limits", async () => {
    const { intake, write, stop } = await setUp();
    const ms = Date.now();
    const timestamp = Math.floor(ms / 1000);
    const long = { text: `x${"😀".repeat(3000)}`, aggregationKey: "k".repeat(101), sourceTypeName: "redis" };
    const events = [
      event("Restart", { ...long, timestampMs: ms, alertType: "error", hostname: "h", tags: ["a:b"] }),
      event("", { timestampMs: ms }),
    ];
    write([], { serviceChecks: [status("http.can_connect", 2, ["url:u"], "refused\n")], events }, ms);
    await stop();
    expect(intake.serviceChecks).toEqual([
      { check: "http.can_connect", status: 2, host_name: "", tags: ["url:u"], message: "refused\n", timestamp },
    ]);
    expect(intake.events).toEqual([
      {
        title: "Restart",
        text: `x${"😀".repeat(1999)}`,
        date_happened: timestamp,
        alert_type: "error",
        priority: "normal",
        aggregation_key: "k".repeat(100),
        source_type_name: "redis",
        host: "h",
        tags: ["a:b"],
      },
      expect.objectContaining({ title: "(no title)" }),
    ]);
  });

  it("distributions as sketches, and none for an empty one", async () => {
    const { intake, write, stop } = await setUp();
    const buckets: Parameters<typeof distribution>[1] = [
      [null, -1, 1],
      [0, 0, 2],
      [0.25, 0.25, 3],
      [100, null, 70_000],
    ];
    write([{ ...distribution("wait", buckets, ["q:é"]), hostname: "h" }, distribution("idle", [[0, 1, 0]])]);
    await stop();
    expect(intake.sketches).toMatchObject([
      { metric: "wait", host: "h", tags: ["q:é"], keys: [-1338, 0, 1249, 1635], counts: [1, 2, 3, 70_000], min: -1 },
    ]);
    const { max, avg, sum, count } = intake.sketches[0]!;
    expect([Math.round(max), avg * count]).toEqual([100, expect.closeTo(sum)]);
  });
});

describe("a sketch", () => {
  it("spreads a bucket evenly over its width", () => {
    const { keys, counts, sum } = sketchOf([{ lower: 10, upper: 20, count: 10_000 }])!;
    const median = keys.flatMap((key, at) => Array<number>(counts[at]!).fill(key))[5000]!;
    expect((1 + 1 / 64) ** (median - 1338)).toBeCloseTo(15, 0);
    expect(sum / 10_000).toBeCloseTo(15, 0);
  });

  it("keeps every value, in at most 4,096 ascending bins", () => {
    const bound = fc.double({ noNaN: true, noDefaultInfinity: true });
    const bucket = fc
      .tuple(bound, bound, fc.integer({ min: 1, max: 1e8 }))
      .map(([a, b, count]) => ({ lower: Math.min(a, b), upper: Math.max(a, b), count }));
    const property = fc.property(fc.array(bucket, { minLength: 1, maxLength: 8 }), (buckets) => {
      const { keys, count, sum } = sketchOf(buckets)!;
      expect(count).toBe(buckets.reduce((total, each) => total + each.count, 0));
      expect(keys.length <= 4096 && keys.every((key, at) => key > (keys[at - 1] ?? -32_767))).toBe(true);
      expect(Number.isFinite(sum)).toBe(true);
    });
    fc.assert(property, { seed: 1, numRuns: 40 });
  });
});

describe("batches for Datadog", () => {
  it.each([
    ["10,000 points", 25_000, (n: number) => `n:${n}`],
    ["the size as sent", 4000, () => randomBytes(200).toString("hex")],
    ["the size once decompressed", 4000, (n: number) => `n:${n}${"x".repeat(2000)}`],
  ])("stay within %s", async (_limit, length, tagOf) => {
    const { intake, write, drained } = await setUp();
    write(Array.from({ length }, (_, n) => gauge("m", n, [tagOf(n)])));
    await drained();
    expect(intake.violations).toEqual([]);
    expect(intake.series.map(({ points }) => points[0]?.value).join()).toBe([...Array(length).keys()].join());
  });

  it("lose only the item that can never fit, or that is too old", async () => {
    const { intake, write, drained, total } = await setUp();
    write([gauge("a", 1), gauge("huge", 1, [randomBytes(600_000).toString("base64")]), gauge("b", 1)]);
    write([gauge("late", 1)], { serviceChecks: [status("old", 0)] }, Date.now() - 900_000);
    write([], { serviceChecks: [status("new", 0)] });
    await drained();
    expect([intake.series.map(({ metric }) => metric), intake.serviceChecks.map(({ check }) => check)]).toEqual([
      ["a", "b", "late"],
      ["new"],
    ]);
    expect([total("dropped"), intake.violations]).toEqual([2, []]);
  });

  it("are split for a relay that takes less", async () => {
    const { intake, write, drained } = await setUp();
    intake.intercept = ({ bytes }) => (bytes > 10_000 ? { status: 413 } : undefined);
    write(Array.from({ length: 1000 }, () => gauge("m", 1, [randomBytes(20).toString("hex")])));
    await drained();
    expect(intake.series).toHaveLength(1000);
  });
});

describe("when Datadog fails", () => {
  it.each([503, 408, 429, 404])("with %i, the newest results wait and then arrive once", async (code) => {
    const { intake, output, write, until, drained, total } = await setUp(10);
    intake.intercept = () => ({ status: code });
    write([gauge("m", 0)]);
    await until(() => output.queues[0]!.problems().length > 0);
    for (let value = 1; value <= 30; value++) write([gauge("m", value)]);
    intake.intercept = () => undefined;
    await drained();
    expect(intake.series.map(({ points }) => points[0]?.value)).toEqual([0, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30]);
    expect([total("dropped"), output.queues[0]!.problems()]).toEqual([20, []]);
  });

  it.each([404, 403])("with %i on one route, the others go on", async (code) => {
    const { intake, lines, write, until } = await setUp();
    intake.intercept = ({ path }) => (path.includes("sketches") ? { status: code } : undefined);
    for (const round of [1, 2]) {
      write(...everyKind());
      await until(() => [intake.series, intake.serviceChecks, intake.events].every(({ length }) => length === round));
    }
    expect([intake.sketches, lines.filter((line) => line.startsWith("error"))]).toEqual([[], []]);
  });

  it("a rate limit is waited out", async () => {
    const { intake, clock, write, until, drained } = await setUp();
    intake.intercept = () => ({ status: 429, headers: { "x-ratelimit-reset": "40" } });
    write([gauge("m", 1)]);
    await until(() => intake.requests.some(({ path }) => path.includes("series")));
    intake.intercept = () => undefined;
    await drained();
    expect(clock.now()).toBeGreaterThan(40_000);
  });

  it("a refused key is a problem until it is accepted, and is never shown", async () => {
    const { intake, output, lines, write, until, drained, total } = await setUp();
    intake.intercept = () => ({ status: 403, body: `{"errors":["${intakeKey} is invalid"]}` });
    write([gauge("m", 1)]);
    await drained();
    expect([total("dropped"), output.intake.problems()]).toMatchObject([1, [{ severity: "error" }]]);
    intake.intercept = () => undefined;
    await until(() => output.intake.problems().length === 0);
    expect(lines.join("\n")).toMatch(/error Datadog refuses the API key.*HTTP 403 .*\*{8} is invalid/s);
    expect(lines.join()).not.toContain(intakeKey);
  });

  it.each([502, 404])("with %i from the start, the way is closed until series are taken", async (code) => {
    const { intake, output, until } = await setUp();
    intake.intercept = () => ({ status: code });
    await until(() => output.intake.problems().length > 0);
    expect([output.intake.access, output.intake.problems()[0]?.message]).toEqual([
      "unreached",
      expect.stringMatching(`not been reached yet.*HTTP ${code}`),
    ]);
    intake.intercept = ({ path }) => (path.includes("validate") ? { status: 404 } : undefined);
    await until(() => output.intake.access === "open");
  });
});

describe("Datadog's settings", () => {
  const on = { "outputs.datadog.enabled": true, api_key: intakeKey };
  const secrets = { reveal: () => Promise.reject(), mask: String };
  /** This only works out the address, and sends nothing. */
  const targetOf = (settings: Partial<Settings>, env = {}) =>
    datadogOptions(testContext({ ...on, ...settings }, { env }), secrets)!.target();

  async function sendWith(settings: Partial<Settings> & { dd_url: string }, env = {}) {
    const outputs = createOutputs(testContext({ ...on, ...settings }, { env }), startSecrets().access);
    const stop = start(outputs);
    const [metrics, rest] = everyKind();
    outputs.outputs[0]!.write(checkOf(), runAt(Date.now(), metrics, rest));
    await stop();
    return outputs;
  }

  it("leave the output off unless it is asked for", async () => {
    const intake = await startIntake();
    const outputs = await sendWith({ "outputs.datadog.enabled": false, dd_url: intake.url });
    expect([intake.requests, outputs.datadogAccess().reachesDatadog]).toEqual([[], false]);
  });

  it.each<[Partial<Settings>, object, string, string?]>([
    [{ site: "site.test" }, {}, "https://api.site.test/"],
    [{ site: "site.test" }, { DD_URL: "http://relay.test" }, "http://relay.test/"],
    [
      { site: "site.test", "proxy.https": "file:1", "proxy.http": "no:1" },
      {},
      "https://api.site.test/",
      "http://file:1/",
    ],
    [
      { dd_url: "https://a.test", "proxy.https": "file:1" },
      { https_proxy: "env:1" },
      "https://a.test/",
      "http://env:1/",
    ],
    [
      { dd_url: "https://a.test", "proxy.https": "dd:1" },
      { DD_PROXY_HTTPS: "dd:1", HTTPS_PROXY: "env:1" },
      "https://a.test/",
      "http://dd:1/",
    ],
    [{ dd_url: "https://a.test" }, { HTTPS_PROXY: "env:1", NO_PROXY: "b.test, a.test" }, "https://a.test/"],
  ])("%j with %j lead to %s", async (settings, env, url, proxy) => {
    const target = await targetOf(settings, env);
    expect([target.url.href, target.proxy]).toEqual([url, proxy]);
  });

  it.each([
    [{ api_key: "", site: "site.test" }, /Set api_key/],
    [{ site: "https://site.test" }, /site is no Datadog site/],
    [{ site: "app.site.test" }, /site is no Datadog site/],
    [{ dd_url: "relay.test:3834" }, /dd_url is not an HTTP URL/],
  ])("%j are refused", (settings, message) => {
    expect(() => targetOf(settings)).toThrow(message);
  });

  it("take the key from a handle, and verify the intake unless told not to", async () => {
    const intake = await startIntake(await makeCertificate());
    const keyFile = join(tempFolder(), "key");
    writeFileSync(keyFile, `${intakeKey}\n`);
    const settings = { dd_url: intake.url, api_key: `ENC[file@${keyFile}]` };
    await sendWith(settings);
    expect(intake.requests).toEqual([]);
    const outputs = await sendWith({ ...settings, skip_ssl_validation: true });
    expect([intake.series.length, outputs.datadogAccess().reachesDatadog]).toEqual([1, true]);
  });

  it.skipIf(!tinyproxy).each(["http", "https"])("lead through a real proxy to an %s intake", async (scheme) => {
    const certificate = await makeCertificate();
    const [proxy, intake] = [await startTinyproxy(), await startIntake(scheme === "https" ? certificate : undefined)];
    const env = { SSL_CERT_FILE: join(tempFolder({ ca: certificate.cert }), "ca") };
    await sendWith({ dd_url: intake.url, [`proxy.${scheme}`]: proxy.url }, env);
    const { series, sketches, serviceChecks, events, requests } = intake;
    expect([series, sketches, serviceChecks, events].map(({ length }) => length)).toEqual([1, 1, 1, 1]);
    expect(requests.filter(({ headers }) => "proxy-authorization" in headers)).toEqual([]);
    await expect
      .poll(proxy.log)
      .toContain(scheme === "https" ? "CONNECT 127.0.0.1" : `POST ${intake.url}/api/v2/series`);
  });
});

it("an embedder's datadogOutput sends with its key", async () => {
  const intake = await startIntake();
  const output = datadogOutput({ apiKey: intakeKey, url: intake.url });
  const stop = start(output);
  output.write(checkOf(), runAt(Date.now(), [gauge("m", 1)]));
  await stop();
  expect(intake.series).toMatchObject([{ metric: "m" }]);
});
