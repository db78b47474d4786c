import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { TrustEnvironment } from "../../runtime/authorities.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { throughProxy } from "../../transport/connect.js";
import { HttpClient, type HttpResponse, readBody, retryAfterMs, userHeaders } from "../../transport/http-client.js";
import { type Attempt, type Delivery, type Destination, metricItems } from "../buffered.js";
import { type Encoding, jsonEncoding, protobufEncoding } from "./encodings.js";
import { type DataPoint, MetricMapper, resourcesOf, type Temporality } from "./metrics.js";

interface Target {
  readonly url: URL;
  readonly headers: Readonly<Record<string, string>>;
  readonly ca?: string;
  /** The URL of an HTTP or HTTPS proxy, which may hold a user and a password. */
  readonly proxy?: string;
}

export interface OtlpOptions {
  /** Asked before each request, so that rotated credentials take effect. */
  readonly target: () => Promise<Target>;
  /** It may name further authorities of the system. */
  readonly env?: TrustEnvironment;
  readonly protocol: "http/protobuf" | "http/json";
  readonly compression: "gzip" | "none";
  readonly temporality: Temporality;
  readonly timeoutMs: number;
  /** Applied to what the receiver says, which may repeat a credential. */
  readonly mask: (text: string) => string;
}

interface Response extends Pick<HttpResponse, "status" | "headers"> {
  readonly body: Buffer;
}

/** The specification forbids retrying any other. */
const retryableStatuses = [429, 502, 503, 504];
/** A request of this size is not split further: a receiver that refuses it would need too many requests. */
const leastSplitBytes = 65_536;
const maxResponseBytes = 65_536;
const encodings = { "http/protobuf": protobufEncoding, "http/json": jsonEncoding };

/** The URL for metrics under an endpoint. The error does not quote it, as it may hold a password. */
export function metricsUrl(endpoint: string): URL {
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    throw new UserError("outputs.otlp.endpoint is not an HTTP URL. Write it as http://collector:4318.");
  }
  url.pathname = `${url.pathname.replace(/(\/v1\/metrics)?\/?$/, "")}/v1/metrics`;
  return url;
}

export function otlpDestination(options: OtlpOptions): Destination {
  const { compression, timeoutMs, env, mask } = options;
  const encoding = encodings[options.protocol];
  const mapper = new MetricMapper(options.temporality);
  const client = new HttpClient();

  async function post({ url, headers, ca, proxy }: Target, body: Uint8Array, signal: AbortSignal): Promise<Response> {
    const response = await client.request(url, {
      method: "POST",
      headers: {
        "user-agent": "muster",
        ...userHeaders(headers),
        "content-type": encoding.contentType,
        ...(compression === "gzip" && { "content-encoding": "gzip" }),
      },
      body,
      connect: { ca, env, proxy },
      timeoutMs,
      signal,
    });
    // The status stands even if the body is cut short.
    return { ...response, body: await readBody(response, maxResponseBytes).catch(() => Buffer.alloc(0)) };
  }

  /** A request that is refused as too large goes on as two. */
  function attemptFor(points: readonly DataPoint[]): Attempt {
    const plain = encoding.request(resourcesOf(points));
    let halves: Attempt | undefined;
    return async (signal) => {
      if (halves !== undefined) return halves(signal);
      const target = await options.target();
      const body = compression === "gzip" ? await promisify(gzip)(plain) : plain;
      let delivery: Delivery;
      try {
        const response = await post(target, body, signal);
        if (response.status === 413 && body.length > leastSplitBytes && points.length > 1) {
          const parts = [points.slice(0, points.length >> 1), points.slice(points.length >> 1)];
          halves = inTurn(parts.map((part) => ({ attempt: attemptFor(part), items: part.length })));
        }
        delivery = deliveryOf(response);
      } catch (error) {
        delivery = { kind: "retry", reason: messageOf(error) };
      }
      if (halves !== undefined) return halves(signal);
      if (delivery.kind === "sent") return delivery;
      const destination = target.url.origin + throughProxy(target.proxy);
      return { ...delivery, reason: mask(`${destination}: ${delivery.reason}`).slice(0, 500) };
    };
  }

  return {
    name: "otlp",
    flushMs: 2000,
    batchItems: 2000,
    sharesSeries: true,
    count: ({ metrics, serviceChecks }) => metricItems(metrics) + serviceChecks.length,
    prepare: (runs) => attemptFor(mapper.map(runs)),
    withdraw: (check) => mapper.withdraw(check),
    close: () => client.close(),
  };
}

/** Sends parts one after another. A retry goes on at the part that failed. */
function inTurn(parts: { readonly attempt: Attempt; readonly items: number }[]): Attempt {
  let lost = 0;
  let reason: string | undefined;
  return async (signal) => {
    for (let part = parts[0]; part !== undefined; part = parts[0]) {
      const delivery = await part.attempt(signal);
      if (delivery.kind === "retry") return delivery;
      parts.shift();
      if (delivery.kind === "sent") continue;
      lost += delivery.items ?? part.items;
      reason = delivery.reason;
    }
    return reason === undefined ? { kind: "sent" } : { kind: "refused", items: lost, reason };
  };
}

function deliveryOf(response: Response): Delivery {
  const { status, body } = response;
  if (status >= 200 && status < 300) {
    const partial = read(response, (encoding) => encoding.partialSuccess(body));
    if (!partial?.rejected && !partial?.message) return { kind: "sent" };
    return { kind: "refused", items: partial.rejected, reason: partial.message || "the receiver gave no reason" };
  }
  const said = read(response, (encoding) => encoding.statusMessage(body)) ?? String(body);
  // Of a proxy's error page, the title says all.
  const gist = /^\s*</.test(said) ? (/<title>(?:\d{3} )?([^<]*)/i.exec(said)?.[1] ?? "") : said;
  const advice = status < 400 ? ". Redirects are not followed: write the final address in outputs.otlp.endpoint." : "";
  const reason = `HTTP ${status} ${gist}`.trim() + advice;
  if (!retryableStatuses.includes(status)) return { kind: "refused", reason };
  return { kind: "retry", reason, afterMs: retryAfterMs(response) };
}

/** Undefined for a body in neither encoding, such as a proxy's error page. */
function read<T>({ headers }: Response, reader: (encoding: Encoding) => T): T | undefined {
  const encoding = Object.values(encodings).find(({ contentType }) => headers["content-type"]?.startsWith(contentType));
  try {
    return encoding && reader(encoding);
  } catch {
    return undefined;
  }
}
