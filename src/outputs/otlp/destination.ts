import {
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  Agent as PlainAgent,
  request as plainRequest,
} from "node:http";
import { Agent, request as tlsRequest } from "node:https";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { timerMs } from "../../runtime/clock.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import type { Delivery, Destination } from "../buffered.js";
import { type Encoding, jsonEncoding, protobufEncoding } from "./encodings.js";
import { MetricMapper, type Temporality } from "./metrics.js";

interface Target {
  readonly url: URL;
  readonly headers: Readonly<Record<string, string>>;
  readonly ca?: string;
}

export interface OtlpOptions {
  /** Asked before each request, so that rotated credentials take effect. */
  readonly target: () => Promise<Target>;
  readonly protocol: "http/protobuf" | "http/json";
  readonly compression: "gzip" | "none";
  readonly temporality: Temporality;
  readonly timeoutMs: number;
  /** Applied to what the receiver says, which may repeat a credential. */
  readonly mask: (text: string) => string;
}

interface Response {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

/** The specification forbids retrying any other. */
const retryableStatuses = [429, 502, 503, 504];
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
  const { compression, timeoutMs, mask } = options;
  const encoding = encodings[options.protocol];
  const mapper = new MetricMapper(options.temporality);
  const agents = { plain: new PlainAgent({ keepAlive: true }), tls: new Agent({ keepAlive: true }) };

  function post({ url, headers, ca }: Target, body: Uint8Array, signal: AbortSignal): Promise<Response> {
    let timer: NodeJS.Timeout | undefined;
    return new Promise<Response>((resolve, reject) => {
      const all: OutgoingHttpHeaders = { "user-agent": "muster" };
      // A value from a file usually ends in a line break.
      for (const [name, value] of Object.entries(headers)) all[name.toLowerCase()] = value.trim();
      all["content-type"] = encoding.contentType;
      if (compression === "gzip") all["content-encoding"] = "gzip";
      const settings = { method: "POST", headers: all, signal };
      const call =
        url.protocol === "https:"
          ? tlsRequest(url, { ...settings, ca, agent: agents.tls })
          : plainRequest(url, { ...settings, agent: agents.plain });
      timer = setTimeout(() => call.destroy(new Error(`no answer within ${timeoutMs / 1000} s`)), timerMs(timeoutMs));
      call.on("error", reject).on("response", (response) => {
        let bytes = Buffer.alloc(0);
        response.on("data", (chunk: Buffer) => {
          bytes = Buffer.concat([bytes, chunk]);
          if (bytes.length > maxResponseBytes) response.destroy();
        });
        response.on("close", () =>
          resolve({ status: response.statusCode ?? 0, headers: response.headers, body: bytes }),
        );
      });
      call.end(body);
    }).finally(() => clearTimeout(timer));
  }

  return {
    name: "otlp",
    flushMs: 2000,
    batchItems: 2000,
    count: ({ metrics, serviceChecks }) => metrics.length + serviceChecks.length,
    prepare(runs) {
      const plain = encoding.request(mapper.map(runs));
      return async (signal) => {
        const target = await options.target();
        const body = compression === "gzip" ? await promisify(gzip)(plain) : plain;
        const delivery = await post(target, body, signal).then(
          deliveryOf,
          (error: unknown): Delivery => ({ kind: "retry", reason: messageOf(error) }),
        );
        if (delivery.kind === "sent") return delivery;
        return { ...delivery, reason: mask(`${target.url.origin}: ${delivery.reason}`).slice(0, 500) };
      };
    },
    withdraw: (check) => mapper.withdraw(check),
    close() {
      agents.plain.destroy();
      agents.tls.destroy();
    },
  };
}

function deliveryOf(response: Response): Delivery {
  const { status, headers, body } = response;
  if (status >= 200 && status < 300) {
    const partial = read(response, (encoding) => encoding.partialSuccess(body));
    if (!partial?.rejected && !partial?.message) return { kind: "sent" };
    return { kind: "refused", items: partial.rejected, reason: partial.message || "the receiver gave no reason" };
  }
  const reason = `HTTP ${status} ${read(response, (encoding) => encoding.statusMessage(body)) ?? body}`.trim();
  if (!retryableStatuses.includes(status)) return { kind: "refused", reason };
  const after = headers["retry-after"] ?? "";
  const afterMs = /^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now();
  return { kind: "retry", reason, afterMs: afterMs > 0 ? afterMs : undefined };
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
