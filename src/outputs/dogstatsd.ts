import { createSocket, type Socket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import {
  type Bucket,
  type CheckEvent,
  hasValue,
  type MetricPoint,
  type RunReport,
  type ServiceCheckPoint,
} from "../collector/report.js";
import { sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type Delivery, type Destination, metricItems, type Run } from "./buffered.js";

/** A datagram of this size fits an Ethernet frame. A longer line goes alone, up to the most that the Agent reads. */
const datagramBytes = 1432;
const maxLineBytes = 8192;
/**
 * How long a batch waits for a closed port to be reported. It also paces the batches, since UDP has no flow control.
 */
const refusalWaitMs = 10;
/** A large batch pauses after this many datagrams, which fill a third of Linux's default receive buffer. */
const burstDatagrams = 32;
const burstPauseMs = 5;
const reconnectMs = 30_000;

export function dogStatsDDestination(host: string, port: number): Destination {
  let socket: Socket | undefined;
  let openedAtMs = 0;
  let refusal: unknown;

  function close(): void {
    socket?.close();
    socket = undefined;
  }

  /** The socket is replaced now and then, in case the host's address has changed. */
  async function connected(): Promise<Socket> {
    if (socket !== undefined && performance.now() - openedAtMs < reconnectMs) return socket;
    close();
    // The Agent listens on IPv4 by default, also where `localhost` gives `::1` first.
    const { address, family } = await lookup(host, { family: 4 }).catch(() => lookup(host));
    const opened = createSocket(family === 6 ? "udp6" : "udp4").unref();
    socket = opened.on("error", (error) => {
      refusal = error;
    });
    opened.connect(port, address);
    await once(opened, "connect").catch((error: unknown) => {
      close();
      throw error;
    });
    openedAtMs = performance.now();
    return opened;
  }

  async function send(lines: readonly string[], signal: AbortSignal): Promise<Delivery> {
    const fitting = lines.filter((line) => Buffer.byteLength(line) < maxLineBytes);
    const open = await connected();
    for (const [index, datagram] of pack(fitting).entries()) {
      if (index > 0 && index % burstDatagrams === 0) await sleep(burstPauseMs, signal);
      const error = await new Promise((resolve) => open.send(datagram, resolve));
      refusal ??= error ?? undefined;
    }
    await sleep(refusalWaitMs, signal);
    if (refusal !== undefined) {
      // Some datagrams may have arrived, so a retry could count them twice.
      const reason = `nothing takes datagrams at ${host}:${port} (${messageOf(refusal)})`;
      refusal = undefined;
      close();
      return { kind: "refused", reason };
    }
    if (fitting.length === lines.length) return { kind: "sent" };
    const reason = `a name and its tags take more than ${maxLineBytes} bytes`;
    return { kind: "refused", reason, items: lines.length - fitting.length };
  }

  return {
    name: "dogstatsd",
    flushMs: 250,
    batchItems: 250,
    sharesSeries: true,
    count: ({ metrics, serviceChecks, events }) => metricItems(metrics) + serviceChecks.length + events.length,
    prepare(runs: readonly Run[]) {
      const lines = runs.flatMap(({ report }) => linesOf(report));
      return (signal) => send(lines, signal);
    },
    close,
  };
}

function pack(lines: readonly string[]): string[] {
  const datagrams: string[] = [];
  let room = 0;
  for (const line of lines) {
    const bytes = Buffer.byteLength(line) + 1;
    if (bytes > room) {
      datagrams.push("");
      room = datagramBytes;
    }
    datagrams[datagrams.length - 1] += `${line}\n`;
    room -= bytes;
  }
  return datagrams;
}

function linesOf({ metrics, serviceChecks, events, startedAtMs }: RunReport): string[] {
  const checkLines = serviceChecks.map((point) => serviceCheckLine(point, startedAtMs));
  return [...metrics.filter(hasValue).flatMap(metricLines), ...checkLines, ...events.map(eventLine)];
}

function metricLines({ name, type, value, buckets, tags, hostname }: MetricPoint): string[] {
  // A line that starts like a service check or an event would be read as one.
  const safeName = name.replace(/[:|\r\n]/g, "_").replace(/^_(?=sc|e\{)/, "");
  const values = buckets?.filter(({ count }) => count > 0).map(weighted) ?? [
    `${value}|${type === "gauge" ? "g" : "c"}`,
  ];
  return values.map((text) => `${safeName}:${text}${tagField(tags, hostname)}`);
}

/** A bucket as one value in its middle, or on its only bound, which the sample rate makes count `count` times. */
function weighted({ lower, upper, count }: Bucket): string {
  const middle = (lower ?? upper ?? 0) / 2 + (upper ?? lower ?? 0) / 2;
  // The Agent rounds 1 / rate down, and in floating point 1 / (1 / 93) is just under 93.
  const rate = 1 / (1 / count) < count ? (1 - Number.EPSILON) / count : 1 / count;
  return `${middle}|d${count > 1 ? `|@${rate}` : ""}`;
}

function serviceCheckLine({ name, status, message, tags, hostname }: ServiceCheckPoint, atMs: number): string {
  const line = `_sc|${field(name)}|${status}|d:${Math.floor(atMs / 1000)}${tagField(tags, hostname)}`;
  return message === ""
    ? line
    : `${line}|m:${cut(field(oneLine(message)), maxLineBytes - Buffer.byteLength(line) - 4)}`;
}

function eventLine(event: CheckEvent): string {
  const { timestampMs, aggregationKey, priority, sourceTypeName, alertType, tags, hostname } = event;
  const optional = (mark: string, text: string | undefined): string => (text ? `|${mark}:${field(text)}` : "");
  const origin = optional("k", aggregationKey) + optional("s", sourceTypeName) + tagField(tags, hostname);
  const fields = `|d:${Math.floor(timestampMs / 1000)}|p:${priority}|t:${alertType}${origin}`;
  const title = cut(oneLine(event.title), 1000) || "(no title)";
  const text = cut(oneLine(event.text), maxLineBytes - Buffer.byteLength(title + fields) - 20);
  return `_e{${Buffer.byteLength(title)},${Buffer.byteLength(text)}}:${title}|${text}${fields}`;
}

/** DogStatsD takes the tag `host:` as the hostname, and an empty one as none. So a check's own becomes `tag_host:`. */
function tagField(tags: readonly string[], hostname: string): string {
  const all = [...tags.map((tag) => (tag.startsWith("host:") ? `tag_${tag}` : tag)), `host:${hostname}`];
  return `|#${all.map((tag) => tag.replace(/[,|\r\n]/g, "_")).join(",")}`;
}

function field(text: string): string {
  return text.replace(/[|\r\n]/g, "_");
}

function oneLine(text: string): string {
  return text.replace(/\r\n?|\n/g, "\\n");
}

/** Cuts text to a number of bytes, but never in the middle of a character. */
function cut(text: string, maxBytes: number): string {
  if (Buffer.byteLength(text) <= maxBytes) return text;
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(Math.max(maxBytes, 0))).read);
}
