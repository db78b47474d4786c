import { pythonFloat } from "./buckets.js";
import { textMapIn } from "./entries.js";
import { namesIn, olderDialect } from "./legacy-dialect.js";
import { parseNumber, type Sample } from "./parser.js";
import { protobufType } from "./protobuf.js";
import { type Dialect, type Options, type Sink, submitAs, type Transform } from "./scrape.js";

/** The check named `prometheus`. Its options look like those beside `prometheus_url`, but Datadog runs other code. */
export function prometheusDialect(options: Options): Dialect {
  const transforms = transformsOf(options);
  const nameFor = namesIn(options, "^");
  const types = textMapIn(options.type_overrides, "type_overrides");
  const older = olderDialect(options);
  return {
    ...older,
    accept: `${protobufType}; proto=io.prometheus.client.MetricFamily; encoding=delimited`,
    fromZeroAfter: [],
    select(family, missed) {
      const name = older.nameOf(family);
      const newName = nameFor(family, missed);
      if (newName === undefined) return undefined;
      const type = family.type === "histogram" ? family.type : (types.get(name) ?? family.type);
      const transform = transforms.get(type);
      if (transform) return { name: newName, transform };
      return missed.add(name, `Its type is ${type}. In "type_overrides", give it one of gauge, counter, rate.`);
    },
  };
}

function transformsOf(options: Options): ReadonlyMap<string, Transform> {
  const summary: Transform = (sample, sink) => {
    if (sample.suffix !== "") total(sample, sink);
    else sink.submit("gauge", ".quantile", sample, ...takeStep(sample, "quantile", "quantile"));
  };
  const histogram: Transform = (sample, sink) => {
    const buckets = options.send_histograms_buckets;
    if (sample.suffix === "_sum") total(sample, sink);
    else if (sample.suffix === "_count") total(sample, sink, ...(buckets ? ["upper_bound:none"] : []));
    else if (buckets) sink.submit("gauge", ".count", sample, ...takeStep(sample, "le", "upper_bound"));
  };
  const counter = submitAs(options.send_monotonic_counter ? "monotonicCount" : "gauge");
  return new Map(Object.entries({ gauge: submitAs("gauge"), rate: submitAs("rate"), counter, summary, histogram }));
}

/** As in Datadog, a sum and a count do not take their hostname from a label. */
function total({ suffix, labels, value }: Sample, sink: Sink, ...tags: string[]): void {
  sink.check.gauge(`${sink.name}.${suffix.slice(1)}`, value, sink.submitOptions(labels, ...tags).tags);
}

/** Takes a quantile or a bound out of the labels, as a tag that the options for labels do not touch. */
function takeStep({ labels }: Sample, label: string, tag: string): string[] {
  const step = parseNumber(labels.get(label) ?? "");
  labels.delete(label);
  return step === undefined ? [] : [`${tag}:${pythonFloat(step)}`];
}
