// What checks submit, encoded as the items of Datadog's payloads, with the values that an Agent would give them.
import { PbfWriter } from "pbf";
import {
  type CheckEvent,
  hasValue,
  type MetricPoint,
  type RunReport,
  type ServiceCheckPoint,
} from "../../collector/report.js";
import { visitSamples } from "../../collector/samples.js";
import type { Steps } from "../../runtime/steps.js";
import { SeriesCache } from "../series-cache.js";
import { type Sketch, sketchOf } from "./sketch.js";

export interface Item {
  /** In Unix seconds. Each route takes items only up to some age. */
  readonly timeS: number;
  /** JSON, except for a sketch, which is protobuf with one character for each byte. */
  readonly text: string;
  /** Of a point of a series. Its `text` ends before the time, and so is the same at each run. */
  readonly value?: number;
}

export type Items = Record<"series" | "sketches" | "service_checks" | "events", Item[]>;

const typeCodes = { count: 1, rate: 2, gauge: 3 };
const resourceTag = /^(?:(device)|dd\.internal\.resource:([^:]+)):(.+)$/s;

/** Encodes the runs of one check. The part of an item that names its series is encoded only once. */
export class ItemEncoder {
  readonly #heads = new SeriesCache<string>();

  /** Adds a run to `items`, which the caller may empty between two steps. */
  *encode({ metrics, samples, serviceChecks, events, startedAtMs, durationMs }: RunReport, items: Items): Steps {
    const add = (point: MetricPoint): void => {
      const timeS = secondsOf(point.timestampMs);
      if (point.type === "distribution") {
        const head = this.#heads.get(point.type, point, sketchHead);
        const sketch = sketchOf(point.buckets ?? []);
        if (sketch !== undefined) items.sketches.push({ timeS, text: sketchText(head, timeS, sketch) });
      } else if (hasValue(point) && Number.isFinite(point.value)) {
        const head = this.#heads.get(point.type, point, seriesHead);
        items.series.push({ timeS, text: head, value: point.value });
      }
    };
    for (const point of metrics) add(point);
    yield* visitSamples(samples, add);
    for (const event of events) items.events.push(eventItem(event));
    const timeS = secondsOf(startedAtMs + durationMs);
    for (const point of serviceChecks) {
      const head = this.#heads.get("status", point, serviceCheckHead);
      const text = `${head}${timeS},"status":${point.status},"message":${JSON.stringify(point.message)}}`;
      items.service_checks.push({ timeS, text });
    }
    this.#heads.endRun();
  }
}

export function seriesBody(points: readonly Item[]): Buffer {
  let json = "";
  for (const { text, timeS, value } of points) json += `${json && ","}${text}${timeS},"value":${value}}]}`;
  return Buffer.from(`{"series":[${json}]}`);
}

function secondsOf(ms: number): number {
  return Math.floor(ms / 1000);
}

function seriesHead(type: keyof typeof typeCodes, { name: metric, tags: given, hostname }: MetricPoint): string {
  // A cluster check has no host. The runner's name would split its series at each move.
  const resources = hostname === "" ? [] : [{ type: "host", name: hostname }];
  const tags: string[] = [];
  for (const tag of given) {
    const [, device, resource = device, name] = resourceTag.exec(tag) ?? [];
    if (resource === undefined || name === undefined) tags.push(tag);
    else resources.push({ type: resource, name });
  }
  // An Agent gives every series of a check the interval 0, and Datadog's queries treat counts accordingly.
  const series = { metric, type: typeCodes[type], interval: 0, tags, resources, source_type_name: "System" };
  // Unlike +, a join gives one flat string.
  return [JSON.stringify(series).slice(0, -1), '"points":[{"timestamp":'].join();
}

function serviceCheckHead(_kind: string, { name, tags, hostname }: ServiceCheckPoint): string {
  return `${JSON.stringify({ check: name, host_name: hostname, tags }).slice(0, -1)},"timestamp":`;
}

function eventItem(event: CheckEvent): Item {
  const timeS = secondsOf(event.timestampMs);
  const text = JSON.stringify({
    title: event.title || "(no title)",
    text: cut(event.text, 4000),
    date_happened: timeS,
    alert_type: event.alertType,
    priority: event.priority,
    aggregation_key: cut(event.aggregationKey ?? "", 100) || undefined,
    source_type_name: event.sourceTypeName || undefined,
    host: event.hostname || undefined,
    tags: event.tags,
  });
  return { timeS, text };
}

function cut(text: string, length: number): string {
  return text.length <= length ? text : text.slice(0, length).replace(/[\ud800-\udbff]$/, "");
}

// The numbers below are the field numbers of `datadog.agentpayload.SketchPayload`.

function sketchHead(_kind: string, { name, tags, hostname }: MetricPoint): string {
  const writer = new PbfWriter();
  writer.writeStringField(1, name);
  writer.writeStringField(2, hostname);
  for (const tag of tags) writer.writeStringField(4, tag);
  return Buffer.from(writer.finish()).toString("latin1");
}

function sketchText(head: string, timeS: number, { keys, counts, count, sum, min, max }: Sketch): string {
  const [point, payload] = [new PbfWriter(), new PbfWriter()];
  point.writeMessage(
    7,
    () => {
      point.writeVarintField(1, timeS);
      point.writeVarintField(2, count);
      for (const [index, value] of [min, max, sum / count, sum].entries()) point.writeDoubleField(3 + index, value);
      point.writePackedSVarint(7, keys);
      point.writePackedVarint(8, counts);
    },
    undefined,
  );
  payload.writeBytesField(1, Buffer.concat([Buffer.from(head, "latin1"), point.finish()]));
  return Buffer.from(payload.finish()).toString("latin1");
}
