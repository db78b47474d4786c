import { constants, type FileHandle, mkdir, open } from "node:fs/promises";
import { dirname } from "node:path";
import { statusNames } from "../collector/report.js";
import { checkId } from "../integration/check.js";
import { toJson } from "../integration/value.js";
import { sleep } from "../runtime/clock.js";
import { codeOf, messageOf } from "../runtime/errors.js";
import { type Destination, metricItems, type Run } from "./buffered.js";

const formatVersion = 1;
const newline = 0x0a;
/** This is `a+` without blocking. The path may be a pipe, and a blocked write would keep the process from exiting. */
const openFlags = constants.O_RDWR | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK;
const fullPipeWaitMs = 5;

const common: Omit<Destination, "prepare"> = {
  name: "json_lines",
  flushMs: 250,
  batchItems: 1000,
  count({ metrics, serviceChecks, events, logs = [], hostTags = [], topology }) {
    const topologyItems = topology ? 1 + topology.components.length + topology.relations.length : 0;
    return metricItems(metrics) + serviceChecks.length + events.length + logs.length + hostTags.length + topologyItems;
  },
};

/** The file is opened for each batch, so it may be renamed, emptied or deleted at any time. */
export function jsonFileDestination(path: string): Destination {
  return {
    ...common,
    prepare(runs) {
      let rest = Buffer.from(runs.map(linesOf).join(""));
      return async (signal) => {
        const file = await open(path, openFlags, 0o640).catch(async (error: unknown) => {
          if (codeOf(error) !== "ENOENT") throw error;
          await mkdir(dirname(path), { recursive: true });
          return open(path, openFlags, 0o640);
        });
        let written = 0;
        try {
          await endLastLine(file);
          while (written < rest.length) written += await writeSome(file, rest, written, signal);
          return { kind: "sent" };
        } catch (error) {
          // The lines that were written whole stay. A partial one is cut off the file, and the next attempt starts with
          // it.
          const whole = rest.subarray(0, written).lastIndexOf(newline) + 1;
          rest = rest.subarray(whole);
          if (written > whole) await file.truncate((await file.stat()).size - (written - whole));
          return { kind: "retry", reason: `cannot write to ${path}: ${messageOf(error)}` };
        } finally {
          await file.close();
        }
      };
    },
  };
}

async function writeSome(file: FileHandle, bytes: Buffer, from: number, signal: AbortSignal): Promise<number> {
  try {
    return (await file.write(bytes, from)).bytesWritten;
  } catch (error) {
    if (codeOf(error) !== "EAGAIN" || signal.aborted) throw error;
    await sleep(fullPipeWaitMs, signal);
    return 0;
  }
}

/** A crash may have left half a line, which must not spoil the next one. */
async function endLastLine(file: FileHandle): Promise<void> {
  const { size } = await file.stat();
  if (size === 0) return;
  const { buffer, bytesRead } = await file.read(Buffer.alloc(1), 0, 1, size - 1);
  if (bytesRead === 1 && buffer[0] !== newline) await file.write("\n");
}

export function jsonStreamDestination(stream: NodeJS.WritableStream): Destination {
  const ignore = (): void => {};
  return {
    ...common,
    prepare: (runs) => async () => {
      // The callback gets the error too. With no listener, a closed pipe would end the process.
      stream.off("error", ignore).on("error", ignore);
      const error = await new Promise((resolve) => stream.write(runs.map(linesOf).join(""), resolve));
      return error ? { kind: "refused", reason: messageOf(error) } : { kind: "sent" };
    },
  };
}

function linesOf({ check, report }: Run): string {
  const origin = { check: check.name, check_id: checkId(check) };
  const line = (kind: string, atMs: number, fields: object): string =>
    `${toJson({ version: formatVersion, kind, time: new Date(atMs).toJSON(), ...origin, ...fields })}\n`;
  const endMs = report.startedAtMs + report.durationMs;

  let text = "";
  for (const point of report.metrics) {
    const { name, buckets, tags, hostname, timestampMs } = point;
    const { type, value } = point.scraped ?? point;
    text += line("metric", timestampMs, { name, type, value, buckets, tags, host: hostname || undefined });
  }
  for (const { name, status, message, tags, hostname } of report.serviceChecks) {
    const fields = { name, status, state: statusNames[status], message, tags, host: hostname || undefined };
    text += line("service_check", endMs, fields);
  }
  for (const event of report.events) {
    text += line("event", event.timestampMs, {
      title: event.title,
      text: event.text,
      alert_type: event.alertType,
      priority: event.priority,
      event_type: event.eventType,
      aggregation_key: event.aggregationKey,
      source_type_name: event.sourceTypeName,
      context: event.context,
      tags: event.tags,
      host: event.hostname || undefined,
    });
  }
  for (const { message, ...attributes } of report.logs ?? []) {
    // datadog-checks-base gives a log's timestamp in milliseconds. The attributes are nested, as a check chooses their names.
    const { timestamp } = attributes;
    const isTime = typeof timestamp === "number" && !Number.isNaN(new Date(timestamp).getTime());
    text += line("log", isTime ? timestamp : endMs, { message, attributes });
  }
  for (const { hostname, source, tags } of report.hostTags ?? []) {
    text += line("host_tags", endMs, { host: hostname, source, tags });
  }
  return report.topology ? text + line("topology", endMs, report.topology) : text;
}
