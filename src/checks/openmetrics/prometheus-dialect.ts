import { pythonFloat } from "./buckets.js";
import { textMapIn } from "./entries.js";
import { namesIn, olderDialect } from "./legacy-dialect.js";
import type { PageSeries } from "./parser.js";
import { protobufType } from "./protobuf.js";
import { type Dialect, type Options, type Sink, type Submit, submitAs, type Transform } from "./scrape.js";
import { parseNumber } from "./syntax.js";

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
  const summary: Transform = (series, sink) => {
    if (series.suffix !== "") return total(series, sink);
    return sink.bind("gauge", ".quantile", series.labels, ...takeStep(series, "quantile", "quantile"));
  };
  const histogram: Transform = (series, sink) => {
    const buckets = options.send_histograms_buckets;
    if (series.suffix === "_sum") return total(series, sink);
    if (series.suffix === "_count") return total(series, sink, ...(buckets ? ["upper_bound:none"] : []));
    return buckets ? sink.bind("gauge", ".count", series.labels, ...takeStep(series, "le", "upper_bound")) : undefined;
  };
  const counter = submitAs(options.send_monotonic_counter ? "monotonicCount" : "gauge");
  return new Map(Object.entries({ gauge: submitAs("gauge"), rate: submitAs("rate"), counter, summary, histogram }));
}

/** As in Datadog, a sum and a count do not take their hostname from a label. */
function total({ suffix, labels }: PageSeries, sink: Sink, ...tags: string[]): Submit | undefined {
  return sink.bindAs("gauge", `${sink.name}.${suffix.slice(1)}`, { tags: sink.submitOptions(labels, ...tags).tags });
}

/** Takes a quantile or a bound out of the labels, as a tag that the options for labels do not touch. */
function takeStep({ labels }: PageSeries, label: string, tag: string): string[] {
  const step = parseNumber(labels.get(label) ?? "");
  labels.delete(label);
  return step === undefined ? [] : [`${tag}:${pythonFloat(step)}`];
}
