export type {
  Bucket,
  CheckEvent,
  HostTags,
  MetricPoint,
  Output,
  RunReport,
  ScrapedSample,
  ServiceCheckPoint,
  StopCause,
  Topology,
} from "../collector/report.js";
export type { MetricFamily, MetricSample, MetricSource } from "../runtime/telemetry.js";
export type { FilterOptions, Relabel, RelabelItem } from "./filter.js";
export { OutputSet, type OutputSetOptions } from "./output-set.js";
export { PrometheusOutput } from "./prometheus/output.js";
export type { AsyncMetricSource, PushedPoint } from "./prometheus/registry.js";
export {
  type DatadogOutputOptions,
  type DogStatsDOutputOptions,
  datadogOutput,
  dogStatsDOutput,
  type HttpOutputOptions,
  type JsonLinesOutputOptions,
  jsonLinesOutput,
  type OtlpOutputOptions,
  otlpOutput,
  type PushOptions,
  type PushOutput,
  type RemoteWriteOutputOptions,
  remoteWriteOutput,
} from "./push-outputs.js";
