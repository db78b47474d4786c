import type { SubmitOptions } from "../../collector/agent-check.js";
import { pythonFloat } from "./buckets.js";
import { textMapIn } from "./entries.js";
import { joinsIn, namesIn } from "./legacy-dialect.js";
import { type Family, parseNumber, type Sample } from "./parser.js";
import { type Dialect, type Options, type Scrape, submitAs, type Transform, withoutPrefix } from "./scrape.js";

export const protobufType = "application/vnd.google.protobuf";

/** The check named `prometheus`. Its options look like those beside `prometheus_url`, but Datadog runs other code. */
export function prometheusDialect(options: Options): Dialect {
  const transforms = transformsOf(options);
  const nameFor = namesIn(options, "^");
  const types = textMapIn(options.type_overrides, "type_overrides");
  const warnings: string[] = [];
  const nameOf = (family: Family): string => withoutPrefix(family.name, options.prometheus_metrics_prefix);
  return {
    healthCheck: options.health_service_check ? "prometheus.health" : undefined,
    tagByEndpoint: false,
    accept: `${protobufType}; proto=io.prometheus.client.MetricFamily; encoding=delimited`,
    fromZeroAfter: [],
    warnings,
    renamedLabels: textMapIn(options.labels_mapper, "labels_mapper"),
    shares: joinsIn(options.label_joins, warnings),
    nameOf,
    select(family, scrape) {
      const name = nameOf(family);
      const newName = nameFor(family, scrape);
      if (newName === undefined) return undefined;
      const type = family.type === "histogram" ? family.type : (types.get(name) ?? family.type);
      const fix = 'In "type_overrides", give it one of gauge, counter, rate.';
      return transforms.get(type)?.(newName, scrape) ?? scrape.missed(name, `Its type is ${type}. ${fix}`);
    },
    hostnameOf: (labels) => options.label_to_hostname && labels.get(options.label_to_hostname),
  };
}

function transformsOf(options: Options): ReadonlyMap<string, Transform> {
  // As in Datadog, a sum and a count do not take their hostname from a label.
  const total = (
    name: string,
    { check, submitOptions }: Scrape,
    { suffix, labels, value }: Sample,
    ...tags: string[]
  ): void => check.gauge(`${name}.${suffix.slice(1)}`, value, { tags: submitOptions(labels, ...tags).tags });
  const summary: Transform = (name, scrape) => (sample) => {
    if (sample.suffix !== "") total(name, scrape, sample);
    else scrape.check.gauge(`${name}.quantile`, sample.value, withStep(scrape, sample, "quantile", "quantile"));
  };
  const histogram: Transform = (name, scrape) => (sample) => {
    const buckets = options.send_histograms_buckets;
    if (sample.suffix === "_sum") total(name, scrape, sample);
    else if (sample.suffix === "_count") total(name, scrape, sample, ...(buckets ? ["upper_bound:none"] : []));
    else if (buckets) scrape.check.gauge(`${name}.count`, sample.value, withStep(scrape, sample, "le", "upper_bound"));
  };
  const counter = submitAs(options.send_monotonic_counter ? "monotonicCount" : "gauge");
  return new Map(Object.entries({ gauge: submitAs("gauge"), rate: submitAs("rate"), counter, summary, histogram }));
}

/** A quantile or a bound becomes a tag that the options for labels do not touch. */
function withStep({ submitOptions }: Scrape, { labels }: Sample, label: string, tag: string): SubmitOptions {
  const step = parseNumber(labels.get(label) ?? "");
  labels.delete(label);
  return step === undefined ? submitOptions(labels) : submitOptions(labels, `${tag}:${pythonFloat(step)}`);
}
