import { PbfReader, PbfWriter } from "pbf";

import type { Attributes } from "./attributes.js";
import type { DataPoint, Metric, ResourceMetrics } from "./metrics.js";

/** One of the two encodings of OTLP/HTTP. The readers throw on a body that is not in it. */
export interface Encoding {
  readonly contentType: string;
  request(resources: readonly ResourceMetrics[]): Uint8Array;
  partialSuccess(body: Buffer): { rejected: number; message: string };
  /** The message of the `Status` that comes with a failure. */
  statusMessage(body: Buffer): string;
}

type Histogram = NonNullable<DataPoint["histogram"]>;

const scopeName = "muster";
/** A writer that starts with this need not grow, unless a series has very long tags. */
const scratch = new Uint8Array(4096);
const temporalityCodes = { delta: 1, cumulative: 2 };

function nanoseconds(ms: number): bigint {
  return BigInt(Math.round(ms)) * 1_000_000n;
}

/** OTLP's counts are 64-bit integers that must add up, and it leaves out the infinite bound. */
function bucketsOf({ bounds, counts }: Histogram): { count: number; bucketCounts: number[]; explicitBounds: number[] } {
  const bucketCounts = counts.map(wholeCount);
  return { count: bucketCounts.reduce((sum, count) => sum + count), bucketCounts, explicitBounds: bounds.slice(0, -1) };
}

function wholeCount(count: number): number {
  return Math.min(Math.round(count), Number.MAX_SAFE_INTEGER);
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

function jsonMetric({ name, temporality, histogram, quantiles, points }: Metric): object {
  const dataPoints = points.map((point) => ({
    attributes: jsonAttributes(point.attributes),
    startTimeUnixNano: point.startMs === undefined ? undefined : String(nanoseconds(point.startMs)),
    timeUnixNano: String(nanoseconds(point.timeMs)),
    ...jsonValues(point),
  }));
  if (quantiles) return { name, summary: { dataPoints } };
  if (temporality === undefined) return { name, gauge: { dataPoints } };
  const data = { dataPoints, aggregationTemporality: temporalityCodes[temporality] };
  return histogram ? { name, histogram: data } : { name, sum: { ...data, isMonotonic: true } };
}

function jsonValues({ value, histogram, quantiles, sum }: DataPoint): object {
  if (quantiles) {
    const quantileValues = quantiles.map(([quantile, at]) => ({ quantile, value: jsonDouble(at) }));
    return { count: String(wholeCount(value)), sum: jsonDouble(sum), quantileValues };
  }
  if (histogram === undefined) return { asDouble: jsonDouble(value) };
  const { count, bucketCounts, explicitBounds } = bucketsOf(histogram);
  return { count: String(count), sum: jsonDouble(sum), bucketCounts: bucketCounts.map(String), explicitBounds };
}

function jsonDouble(value: number | undefined): number | string | undefined {
  return value === undefined || Number.isFinite(value) ? value : String(value);
}

function jsonAttributes(attributes: Iterable<[string, string]>): object[] {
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
  nest(1, out, () => writeAttributes(1, attributes, out));
  nest(2, out, () => {
    nest(1, out, () => out.writeStringField(1, scopeName));
    for (const metric of metrics) out.writeMessage(2, writeMetric, metric);
  });
}

function writeMetric({ name, points, temporality, histogram, quantiles }: Metric, out: PbfWriter): void {
  out.writeStringField(1, name);
  nest(quantiles ? 11 : temporality === undefined ? 5 : histogram ? 9 : 7, out, () => {
    for (const point of points) out.writeMessage(1, writeDataPoint, point);
    if (temporality === undefined) return;
    out.writeVarintField(2, temporalityCodes[temporality]);
    if (!histogram) out.writeBooleanField(3, true);
  });
}

function writeDataPoint(point: DataPoint, out: PbfWriter): void {
  const { attributes, startMs, timeMs, value, histogram, quantiles, sum } = point;
  if (startMs !== undefined) writeTime(2, startMs, out);
  writeTime(3, timeMs, out);
  if (histogram) {
    const { count, bucketCounts, explicitBounds } = bucketsOf(histogram);
    out.writeFixed64Field(4, count);
    out.writePackedFixed64(6, bucketCounts);
    out.writePackedDouble(7, explicitBounds);
  } else if (quantiles) {
    out.writeFixed64Field(4, wholeCount(value));
    for (const [quantile, at] of quantiles) {
      nest(6, out, () => {
        out.writeDoubleField(1, quantile);
        out.writeDoubleField(2, at);
      });
    }
  } else out.writeDoubleField(4, value);
  if (sum !== undefined) out.writeDoubleField(5, sum);
  attributes.encoded ??= encodeAttributes(histogram ? 9 : 7, attributes);
  out.realloc(attributes.encoded.length);
  out.buf.set(attributes.encoded, out.pos);
  out.pos += attributes.encoded.length;
}

/** In two halves, because a double cannot hold Unix nanoseconds. 2²⁶ ms are 15,625 × 2³² ns. */
function writeTime(field: number, ms: number, out: PbfWriter): void {
  const periods = Math.floor(Math.round(ms) / 2 ** 26);
  const restNs = (Math.round(ms) - periods * 2 ** 26) * 1e6;
  out.writeTag(field, 1);
  out.writeFixed32(restNs | 0);
  out.writeFixed32(periods * 15_625 + Math.floor(restNs / 2 ** 32));
}

function encodeAttributes(field: number, attributes: Attributes): Uint8Array {
  const out = new PbfWriter(scratch);
  writeAttributes(field, attributes, out);
  return Buffer.from(out.finish());
}

function writeAttributes(field: number, attributes: Iterable<[string, string]>, out: PbfWriter): void {
  for (const [key, value] of attributes) {
    nest(field, out, () => {
      out.writeStringField(1, key);
      nest(2, out, () => out.writeStringField(1, value));
    });
  }
}

/** Makes what `write` writes a message in this field. */
function nest(field: number, out: PbfWriter, write: () => void): void {
  out.writeMessage(field, write, null);
}
