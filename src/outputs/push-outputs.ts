/** The outputs that push, as an embedder makes them. Each sends only while its `run` does. */

import type { Output } from "../collector/report.js";
import { type PlainLogger, toLogger } from "../runtime/logger.js";
import { checkOptionNames } from "../runtime/option-names.js";
import { readProxy } from "../transport/connect.js";
import { BufferedOutput } from "./buffered.js";
import { intakeUrl } from "./datadog/intake.js";
import { DatadogOutput } from "./datadog/output.js";
import { dogStatsDDestination } from "./dogstatsd.js";
import { jsonFileDestination, jsonStreamDestination } from "./json-lines.js";
import { metricsUrl, otlpDestination } from "./otlp/destination.js";
import type { ReceiverOptions } from "./receiver.js";
import { RemoteWriteOutput } from "./remote-write/output.js";
import { writeUrl } from "./remote-write/sender.js";
import type { QueueOptions } from "./send-queue.js";

export interface PushOutput extends Output {
  run(signal: AbortSignal): Promise<void>;
}

export interface PushOptions {
  /** How many items may wait for a slow destination. Beyond that the oldest are dropped. Default 100,000. */
  readonly bufferSize?: number;
  readonly logger?: PlainLogger;
}

export interface HttpOutputOptions extends PushOptions {
  /** The authority of the receiver's certificate, as PEM. By default Node's own. */
  readonly ca?: string;
  /** Such as `http://user:password@proxy:3128`. */
  readonly proxy?: string;
  /** How long one request may take. By default 20,000 for Datadog, 30,000 for remote write, and 10,000 for OTLP. */
  readonly timeoutMs?: number;
}

export interface DatadogOutputOptions extends HttpOutputOptions {
  readonly apiKey: string;
  /** Default `datadoghq.com`. */
  readonly site?: string;
  /** The address of the intake or of a relay, in place of `https://api.<site>`. */
  readonly url?: string;
}

export interface RemoteWriteOutputOptions extends HttpOutputOptions {
  /** Such as `http://prometheus:9090/api/v1/write`. It may hold a user and a password. */
  readonly url: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** They are added to each series that has no label of that name. */
  readonly labels?: Readonly<Record<string, string>>;
}

export interface OtlpOutputOptions extends HttpOutputOptions {
  /** Such as `http://collector:4318`. `/v1/metrics` is added unless the path ends in it. */
  readonly endpoint: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** Default `http/protobuf`. */
  readonly protocol?: "http/protobuf" | "http/json";
  /** Default `gzip`. */
  readonly compression?: "gzip" | "none";
  /** Default `cumulative`. */
  readonly temporality?: "cumulative" | "delta";
}

export interface DogStatsDOutputOptions extends PushOptions {
  readonly host: string;
  /** Default 8125. */
  readonly port?: number;
}

export interface JsonLinesOutputOptions extends PushOptions {
  /** A file to append to, or a stream. */
  readonly to: string | NodeJS.WritableStream;
}

const pushOptionNames = ["bufferSize", "logger"];
const httpOptionNames = ["ca", "proxy", "timeoutMs", ...pushOptionNames];

export function datadogOutput(options: DatadogOutputOptions): PushOutput {
  checkOptionNames("datadogOutput", options, ["apiKey", "site", "url", ...httpOptionNames]);
  const { apiKey, site = "datadoghq.com", url = "" } = options;
  if (!apiKey) throw new TypeError("datadogOutput needs an apiKey.");
  return new DatadogOutput(
    receiverOf(intakeUrl(site, url), { "dd-api-key": apiKey }, options, 20_000),
    queueOf(options),
  );
}

export function remoteWriteOutput(options: RemoteWriteOutputOptions): PushOutput {
  checkOptionNames("remoteWriteOutput", options, ["url", "headers", "labels", ...httpOptionNames]);
  const { url, headers = {}, labels = {} } = options;
  return new RemoteWriteOutput({ ...receiverOf(writeUrl(url), headers, options, 30_000), labels }, queueOf(options));
}

export function otlpOutput(options: OtlpOutputOptions): PushOutput {
  const names = ["endpoint", "headers", "protocol", "compression", "temporality"];
  checkOptionNames("otlpOutput", options, [...names, ...httpOptionNames]);
  const { headers = {}, protocol = "http/protobuf", compression = "gzip", temporality = "cumulative" } = options;
  const receiver = receiverOf(metricsUrl(options.endpoint), headers, options, 10_000);
  return new BufferedOutput(otlpDestination({ ...receiver, protocol, compression, temporality }), queueOf(options));
}

export function dogStatsDOutput(options: DogStatsDOutputOptions): PushOutput {
  checkOptionNames("dogStatsDOutput", options, ["host", "port", ...pushOptionNames]);
  if (!options.host) throw new TypeError("dogStatsDOutput needs a host.");
  return new BufferedOutput(dogStatsDDestination(options.host, options.port ?? 8125), queueOf(options));
}

export function jsonLinesOutput(options: JsonLinesOutputOptions): PushOutput {
  checkOptionNames("jsonLinesOutput", options, ["to", ...pushOptionNames]);
  const { to } = options;
  if (!to) throw new TypeError("jsonLinesOutput needs `to`: a file's path, or a stream.");
  const destination = typeof to === "string" ? jsonFileDestination(to) : jsonStreamDestination(to);
  return new BufferedOutput(destination, queueOf(options));
}

function receiverOf(
  url: URL,
  headers: Readonly<Record<string, string>>,
  { ca, proxy = "", timeoutMs }: HttpOutputOptions,
  defaultTimeoutMs: number,
): ReceiverOptions {
  const target = { url, headers, ca, proxy: readProxy("proxy", proxy) };
  return { target: async () => target, timeoutMs: timeoutMs ?? defaultTimeoutMs };
}

function queueOf({ bufferSize = 100_000, logger }: PushOptions): QueueOptions {
  return { maxItems: bufferSize, logger: toLogger(logger) };
}
