/** The outputs that push, as an embedder makes them. Each sends only while its `run` does. */

import type { Output } from "../collector/report.js";
import { type PlainLogger, toLogger } from "../runtime/logger.js";
import { checkOptionNames } from "../runtime/option-names.js";
import { readProxy } from "../transport/connect.js";
import { BufferedOutput, type Destination } from "./buffered.js";
import { dogStatsDDestination } from "./dogstatsd.js";
import { jsonFileDestination, jsonStreamDestination } from "./json-lines.js";
import { metricsUrl, otlpDestination } from "./otlp/destination.js";

export interface PushOutput extends Output {
  run(signal: AbortSignal): Promise<void>;
}

export interface PushOptions {
  /** How many items may wait for a slow destination. Beyond that the oldest are dropped. Default 100,000. */
  readonly bufferSize?: number;
  readonly logger?: PlainLogger;
}

export interface OtlpOutputOptions extends PushOptions {
  /** Such as `http://collector:4318`. `/v1/metrics` is added unless the path ends in it. */
  readonly endpoint: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** The authority of the receiver's certificate, as PEM. By default Node's own. */
  readonly ca?: string;
  /** Such as `http://user:password@proxy:3128`. */
  readonly proxy?: string;
  /** Default `http/protobuf`. */
  readonly protocol?: "http/protobuf" | "http/json";
  /** Default `gzip`. */
  readonly compression?: "gzip" | "none";
  /** Default `cumulative`. */
  readonly temporality?: "cumulative" | "delta";
  /** Default 10,000. */
  readonly timeoutMs?: number;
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

export function otlpOutput(options: OtlpOutputOptions): PushOutput {
  const names = ["endpoint", "headers", "ca", "proxy", "protocol", "compression", "temporality", "timeoutMs"];
  checkOptionNames("otlpOutput", options, [...names, ...pushOptionNames]);
  const { headers = {}, ca, protocol = "http/protobuf", compression = "gzip", temporality = "cumulative" } = options;
  const target = { url: metricsUrl(options.endpoint), headers, ca, proxy: readProxy("proxy", options.proxy ?? "") };
  // A receiver's error message may repeat a credential.
  const credentials = Object.values(headers).filter((value) => value !== "");
  const destination = otlpDestination({
    target: async () => target,
    protocol,
    compression,
    temporality,
    timeoutMs: options.timeoutMs ?? 10_000,
    mask: (text) => credentials.reduce((masked, value) => masked.replaceAll(value, "********"), text),
  });
  return buffered(destination, options);
}

export function dogStatsDOutput(options: DogStatsDOutputOptions): PushOutput {
  checkOptionNames("dogStatsDOutput", options, ["host", "port", ...pushOptionNames]);
  if (!options.host) throw new TypeError("dogStatsDOutput needs a host.");
  return buffered(dogStatsDDestination(options.host, options.port ?? 8125), options);
}

export function jsonLinesOutput(options: JsonLinesOutputOptions): PushOutput {
  checkOptionNames("jsonLinesOutput", options, ["to", ...pushOptionNames]);
  const { to } = options;
  if (!to) throw new TypeError("jsonLinesOutput needs `to`: a file's path, or a stream.");
  return buffered(typeof to === "string" ? jsonFileDestination(to) : jsonStreamDestination(to), options);
}

function buffered(destination: Destination, { bufferSize = 100_000, logger }: PushOptions): PushOutput {
  return new BufferedOutput(destination, { maxItems: bufferSize, logger: toLogger(logger) });
}
