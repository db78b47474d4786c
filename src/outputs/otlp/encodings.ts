import { PbfReader, PbfWriter } from "pbf";
import type { Attributes, DataPoint, Metric, ResourceMetrics } from "./metrics.js";

/** One of the two encodings of OTLP/HTTP. The readers throw on a body that is not in it. */
export interface Encoding {
  readonly contentType: string;
  request(resources: readonly ResourceMetrics[]): Uint8Array;
  partialSuccess(body: Buffer): { rejected: number; message: string };
  /** The message of the `Status` that comes with a failure. */
  statusMessage(body: Buffer): string;
}

const scopeName = "muster";
const temporalityCodes = { delta: 1, cumulative: 2 };

function nanoseconds(ms: number): bigint {
  return BigInt(Math.round(ms)) * 1_000_000n;
}

export const jsonEncoding: Encoding = {
  contentType: "application/json",
  request(resources) {
    const resourceMetrics = resources.map(({ attributes, metrics }) => ({
      resource: { attributes: jsonAttributes(attributes) },
      scopeMetrics: [{ scope: { name: scopeName }, metrics: metrics.map(jsonMetric) }],
    }));
    const text = JSON.stringify({ resourceMetrics });
    return Buffer.from(text.includes("\\ud") ? JSON.stringify({ resourceMetrics }, wellFormed) : text);
  },
  partialSuccess(body) {
    const { rejectedDataPoints, errorMessage } = JSON.parse(body.toString()).partialSuccess ?? {};
    return { rejected: Number(rejectedDataPoints) || 0, message: String(errorMessage ?? "") };
  },
  statusMessage: (body) => String(JSON.parse(body.toString()).message ?? body),
};

/** For half a surrogate pair, which JSON would keep as an escape, a strict receiver refuses the whole batch. */
function wellFormed(_key: string, value: unknown): unknown {
  return typeof value === "string" ? value.replace(/\p{Surrogate}/gu, "\ufffd") : value;
}

function jsonMetric({ name, temporality, points }: Metric): object {
  const dataPoints = points.map(({ attributes, startMs, timeMs, value }) => ({
    attributes: jsonAttributes(attributes),
    startTimeUnixNano: startMs === undefined ? undefined : String(nanoseconds(startMs)),
    timeUnixNano: String(nanoseconds(timeMs)),
    asDouble: Number.isFinite(value) ? value : String(value),
  }));
  if (temporality === undefined) return { name, gauge: { dataPoints } };
  return { name, sum: { dataPoints, aggregationTemporality: temporalityCodes[temporality], isMonotonic: true } };
}

function jsonAttributes(attributes: Attributes): object[] {
  return Array.from(attributes, ([key, stringValue]) => ({ key, value: { stringValue } }));
}

/** The numbers are the field numbers of `opentelemetry.proto.collector.metrics.v1` and what it imports. */
export const protobufEncoding: Encoding = {
  contentType: "application/x-protobuf",
  request(resources) {
    const out = new PbfWriter();
    for (const resource of resources) out.writeMessage(1, writeResourceMetrics, resource);
    return out.finish();
  },
  partialSuccess(body) {
    const result = { rejected: 0, message: "" };
    const readPartial = (field: number, _: unknown, from: PbfReader): void => {
      if (field === 1) result.rejected = Math.max(from.readVarint(true), 0);
      if (field === 2) result.message = from.readString();
    };
    new PbfReader(body).readFields((field, _, from) => field === 1 && from.readMessage(readPartial, null), null);
    return result;
  },
  statusMessage(body) {
    const read = (field: number, status: { message: string }, from: PbfReader): void => {
      if (field === 2) status.message = from.readString();
    };
    return new PbfReader(body).readFields(read, { message: "" }).message;
  },
};

function writeResourceMetrics({ attributes, metrics }: ResourceMetrics, out: PbfWriter): void {
  out.writeMessage(1, () => writeAttributes(1, attributes, out), null);
  out.writeMessage(2, writeScopeMetrics, metrics);
}

function writeScopeMetrics(metrics: readonly Metric[], out: PbfWriter): void {
  out.writeMessage(1, writeText, scopeName);
  for (const metric of metrics) out.writeMessage(2, writeMetric, metric);
}

function writeMetric(metric: Metric, out: PbfWriter): void {
  out.writeStringField(1, metric.name);
  out.writeMessage(metric.temporality === undefined ? 5 : 7, writeGaugeOrSum, metric);
}

function writeGaugeOrSum({ points, temporality }: Metric, out: PbfWriter): void {
  for (const point of points) out.writeMessage(1, writeDataPoint, point);
  if (temporality === undefined) return;
  out.writeVarintField(2, temporalityCodes[temporality]);
  out.writeBooleanField(3, true);
}

function writeDataPoint({ attributes, startMs, timeMs, value }: DataPoint, out: PbfWriter): void {
  if (startMs !== undefined) writeTime(2, startMs, out);
  writeTime(3, timeMs, out);
  out.writeDoubleField(4, value);
  writeAttributes(7, attributes, out);
}

/** In two halves, because a double cannot hold Unix nanoseconds. */
function writeTime(field: number, ms: number, out: PbfWriter): void {
  const time = nanoseconds(ms);
  out.writeTag(field, 1);
  out.writeFixed32(Number(time & 0xffffffffn));
  out.writeFixed32(Number(time >> 32n));
}

function writeAttributes(field: number, attributes: Attributes, out: PbfWriter): void {
  for (const pair of attributes) out.writeMessage(field, writeKeyValue, pair);
}

function writeKeyValue([key, value]: [string, string], out: PbfWriter): void {
  out.writeStringField(1, key);
  out.writeMessage(2, writeText, value);
}

/** Both `AnyValue` and `InstrumentationScope` have their text in field 1. */
function writeText(text: string, out: PbfWriter): void {
  out.writeStringField(1, text);
}
