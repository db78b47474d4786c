// A local stand-in for Datadog's intake. It decodes each payload by itself, and refuses what breaks a documented limit.
import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type RequestListener } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { gunzipSync, inflateSync } from "node:zlib";
import * as v from "valibot";
import { onTestFinished } from "vitest";
import { Message } from "./protobuf.js";

export const intakeKey = "0123456789abcdef0123456789abcdef";

const whole = v.pipe(v.number(), v.integer());
const texts = v.array(v.string());
const upTo = (length: number) => v.pipe(v.string(), v.maxLength(length));
/** Whole seconds, at most `maxAgeS` old and ten minutes ahead. */
const time = (maxAgeS: number) =>
  v.pipe(
    whole,
    v.check((s) => s >= Date.now() / 1000 - maxAgeS && s <= Date.now() / 1000 + 600, "the time is out of range"),
  );

const seriesSchema = v.strictObject({
  metric: v.string(),
  type: v.picklist([1, 2, 3]),
  interval: v.optional(whole, 0),
  points: v.array(v.strictObject({ timestamp: time(3600), value: v.number() })),
  tags: v.optional(texts, []),
  resources: v.optional(v.array(v.strictObject({ type: v.string(), name: v.string() })), []),
  source_type_name: v.optional(v.string()),
});

const serviceCheckSchema = v.strictObject({
  check: v.string(),
  status: v.picklist([0, 1, 2, 3]),
  host_name: v.string(),
  tags: texts,
  timestamp: v.optional(time(600)),
  message: v.optional(v.string()),
});

const eventSchema = v.strictObject({
  title: v.pipe(v.string(), v.nonEmpty()),
  text: upTo(4000),
  date_happened: v.optional(time(18 * 3600)),
  alert_type: v.optional(v.picklist(["error", "warning", "info", "success"])),
  priority: v.optional(v.picklist(["normal", "low"])),
  aggregation_key: v.optional(upTo(100)),
  host: v.optional(v.string()),
  tags: v.optional(texts),
  source_type_name: v.optional(v.string()),
});

function sketchesOf(body: Buffer) {
  return new Message(body).messages(1).flatMap((sketch) =>
    sketch.messages(7).map((point) => {
      const keys = point.packed(7).map((zigzag) => (zigzag >>> 1) ^ -(zigzag & 1));
      const counts = point.packed(8);
      const count = point.integer(2);
      if (keys.length !== counts.length || keys.length > 4096) throw new Error("bad number of bins");
      if (keys.some((key, index) => key < (keys[index - 1] ?? key))) throw new Error("the keys do not ascend");
      if (keys.some((key) => Math.abs(key) > 32_767)) throw new Error("a key is out of range");
      if (counts.some((n) => n >= 2 ** 32)) throw new Error("a count is out of range");
      if (counts.reduce((sum, n) => sum + n, 0) !== count) throw new Error("the bins do not add up");
      return {
        metric: sketch.string(1),
        host: sketch.string(2),
        tags: sketch.strings(4),
        timestamp: v.parse(time(3600), point.integer(1)),
        count,
        min: point.double(3),
        max: point.double(4),
        avg: point.double(5),
        sum: point.double(6),
        keys,
        counts,
      };
    }),
  );
}

interface Route {
  readonly type: string;
  readonly encodings: readonly string[];
  /** The most bytes as sent, and once decompressed. */
  readonly limits: readonly [number, number];
  store(body: Buffer): void;
}

export interface IntakeReply {
  readonly status: number;
  readonly headers?: Record<string, string>;
  readonly body?: string;
}

export interface IntakeRequest {
  readonly path: string;
  readonly headers: IncomingHttpHeaders;
  readonly bytes: number;
}

/** Give `url` as `dd_url`, and `intakeKey` as `api_key`. It closes when the running test ends. */
export async function startIntake(tls?: { cert: string; key: string }) {
  const json = (body: Buffer): unknown => JSON.parse(body.toString());
  const routes: Record<string, Route> = {
    "/api/v2/series": {
      type: "application/json",
      encodings: ["identity", "gzip", "deflate"],
      limits: [512_000, 5_242_879],
      store(body) {
        const { series } = v.parse(v.strictObject({ series: v.array(seriesSchema) }), json(body));
        if (series.flatMap(({ points }) => points).length > 10_000) throw new Error("more than 10,000 points");
        intake.series.push(...series);
      },
    },
    "/api/beta/sketches": {
      type: "application/x-protobuf",
      encodings: ["deflate"],
      limits: [2_621_440, 4_194_304],
      store: (body) => intake.sketches.push(...sketchesOf(body)),
    },
    "/api/v1/check_run": {
      type: "application/json",
      encodings: ["identity", "deflate"],
      limits: [2_621_440, 4_194_304],
      store: (body) => intake.serviceChecks.push(...v.parse(v.array(serviceCheckSchema), json(body))),
    },
    "/api/v1/events": {
      type: "application/json",
      encodings: ["identity"],
      limits: [2_621_440, 2_621_440],
      store: (body) => intake.events.push(v.parse(eventSchema, json(body))),
    },
  };

  function answer({ path, headers }: IntakeRequest, sent: Buffer): IntakeReply {
    const refuse = (status: number, why: string): IntakeReply => {
      if (status !== 403) intake.violations.push(`${path}: ${why}`);
      return { status, body: JSON.stringify({ errors: [why] }) };
    };
    if (headers["dd-api-key"] !== intake.key) return refuse(403, "Forbidden");
    if (path === "/api/v1/validate") return { status: 200, body: '{"valid":true}' };
    const route = routes[path];
    const encoding = headers["content-encoding"] ?? "identity";
    if (route === undefined) return refuse(404, "Not found");
    if (headers["content-type"] !== route.type) return refuse(400, "bad content type");
    if (!route.encodings.includes(encoding)) return refuse(400, "bad content encoding");
    try {
      const body = encoding === "deflate" ? inflateSync(sent) : encoding === "gzip" ? gunzipSync(sent) : sent;
      if (sent.length > route.limits[0] || body.length > route.limits[1]) return refuse(413, "Payload too large");
      route.store(body);
      return { status: 202, body: '{"errors":[]}' };
    } catch (error) {
      return refuse(400, String(error));
    }
  }

  const listener: RequestListener = async (incoming, response) => {
    const sent = await buffer(incoming).catch(() => undefined);
    if (sent === undefined) return;
    const request = { path: incoming.url!, headers: incoming.headers, bytes: sent.length };
    const { status, headers, body } = intake.intercept(request) ?? answer(request, sent);
    intake.requests.push({ ...request, status });
    response.writeHead(status, { "content-type": "application/json", ...headers }).end(body);
  };
  const server = tls ? createTlsServer(tls, listener) : createServer(listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());

  const intake = {
    url: `${tls ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** The one key that it accepts. */
    key: intakeKey,
    series: [] as v.InferOutput<typeof seriesSchema>[],
    sketches: [] as ReturnType<typeof sketchesOf>,
    serviceChecks: [] as v.InferOutput<typeof serviceCheckSchema>[],
    events: [] as v.InferOutput<typeof eventSchema>[],
    requests: [] as (IntakeRequest & { status: number })[],
    /** Why it refused requests that had the right key. A test should end with none. */
    violations: [] as string[],
    /** Replace it to stage an outage. A request that it answers is not stored. */
    intercept: (_request: IntakeRequest): IntakeReply | undefined => undefined,
  };
  return intake;
}
