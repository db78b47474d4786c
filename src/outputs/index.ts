export type {
  Bucket,
  CheckEvent,
  HostTags,
  MetricPoint,
  Output,
  RunReport,
  ScrapedSample,
  ServiceCheckPoint,
  Topology,
} from "../collector/report.js";
export type { MetricFamily, MetricSample, MetricSource } from "../runtime/telemetry.js";
export type { FilterOptions, Relabel, RelabelItem } from "./filter.js";
export { OutputSet, type OutputSetOptions } from "./output-set.js";
export { PrometheusOutput } from "./prometheus/output.js";
export {
  type DogStatsDOutputOptions,
  dogStatsDOutput,
  type JsonLinesOutputOptions,
  jsonLinesOutput,
  type OtlpOutputOptions,
  otlpOutput,
  type PushOptions,
  type PushOutput,
} from "./push-outputs.js";
