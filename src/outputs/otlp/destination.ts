import { promisify } from "node:util";
import { constants, gzip } from "node:zlib";
import { messageOf } from "../../runtime/errors.js";
import { runInSlices } from "../../runtime/steps.js";
import { describeFailure } from "../../transport/failure.js";
import { retryAfterMs } from "../../transport/http-client.js";
import { type Destination, metricItems } from "../buffered.js";
import { halves, inParts, type Outcome } from "../parts.js";
import { Receiver, type ReceiverOptions, type Reply, receiverUrl } from "../receiver.js";
import type { Attempt, Delivery } from "../send-queue.js";
import { type Encoding, jsonEncoding, protobufEncoding } from "./encodings.js";
import { type DataPoint, MetricMapper, resourcesOf, type Temporality } from "./metrics.js";

export interface OtlpOptions extends ReceiverOptions {
  readonly protocol: "http/protobuf" | "http/json";
  readonly compression: "gzip" | "none";
  readonly temporality: Temporality;
}

/** The specification forbids retrying any other. */
const retryableStatuses = [429, 502, 503, 504];
/** A request of this size is not split further: a receiver that refuses it would need too many requests. */
const leastSplitBytes = 65_536;
/** One run may have far more, which would make a request too large for a receiver, and hold up the checks. */
const maxPoints = 8192;
const encodings = { "http/protobuf": protobufEncoding, "http/json": jsonEncoding };

/** The URL for metrics under an endpoint. */
export function metricsUrl(endpoint: string, setting = "outputs.otlp.endpoint"): URL {
  const url = receiverUrl(endpoint, setting, "http://collector:4318");
  url.pathname = `${url.pathname.replace(/(\/v1\/metrics)?\/?$/, "")}/v1/metrics`;
  return url;
}

export function otlpDestination(options: OtlpOptions): Destination {
  const compresses = options.compression === "gzip";
  const encoding = encodings[options.protocol];
  const headers = { "content-type": encoding.contentType, ...(compresses && { "content-encoding": "gzip" }) };
  const mapper = new MetricMapper(options.temporality);
  const receiver = new Receiver(options);

  async function send(points: readonly DataPoint[], signal: AbortSignal): Promise<Outcome<DataPoint>> {
    if (points.length > maxPoints) return halves(points);
    const plain = encoding.request(resourcesOf(points));
    const body = compresses ? await promisify(gzip)(plain, { level: constants.Z_BEST_SPEED }) : plain;
    const maySplit = body.length > leastSplitBytes && points.length > 1;
    return receiver.send({ headers, body }, signal, (reply) =>
      reply.status === 413 && maySplit ? halves(points) : deliveryOf(reply),
    );
  }

  return {
    name: "otlp",
    flushMs: 2000,
    batchItems: 2000,
    sharesSeries: true,
    readsSamples: true,
    count: ({ metrics, samples, serviceChecks }) =>
      metricItems(metrics) + (samples?.series.length ?? 0) + serviceChecks.length,
    prepare(runs) {
      const attempt = runInSlices(mapper.map(runs)).then(
        (points) => inParts(points, send),
        (error: unknown): Attempt =>
          async () => ({ kind: "refused", reason: messageOf(error) }),
      );
      return async (signal) => (await attempt)(signal);
    },
    withdraw: (check) => mapper.withdraw(check),
    close: () => receiver.close(),
  };
}

function deliveryOf(reply: Reply): Delivery {
  const { status, body } = reply;
  if (status >= 200 && status < 300) {
    const partial = read(reply, (encoding) => encoding.partialSuccess(body));
    if (!partial?.rejected && !partial?.message) return { kind: "sent" };
    return { kind: "refused", items: partial.rejected, reason: partial.message || "the receiver gave no reason" };
  }
  const said = read(reply, (encoding) => encoding.statusMessage(body)) ?? String(body);
  const reason = describeFailure(status, said, "outputs.otlp.endpoint");
  if (!retryableStatuses.includes(status)) return { kind: "refused", reason };
  return { kind: "retry", reason, afterMs: retryAfterMs(reply) };
}

/** Undefined for a body in neither encoding, such as a proxy's error page. */
function read<T>({ headers }: Reply, reader: (encoding: Encoding) => T): T | undefined {
  const encoding = Object.values(encodings).find(({ contentType }) => headers["content-type"]?.startsWith(contentType));
  try {
    return encoding && reader(encoding);
  } catch {
    return undefined;
  }
}
