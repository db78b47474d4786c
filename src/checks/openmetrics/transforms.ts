// How the form with `openmetrics_endpoint` submits each type of family, under the names that Datadog gives them.

import { type Status, statusNames } from "../../collector/report.js";
import type { Mapping, Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { mapIn, textIn } from "../options.js";
import { decumulating, printBound, submitShare } from "./buckets.js";
import type { PageSeries } from "./parser.js";
import { both, type Options, type Sink, type Submit, submitAs, type Transform } from "./scrape.js";

const gauge = submitAs("gauge");
const counter = submitAs("monotonicCount", ".count");
const timeElapsed = submitAs("gauge", "", (value) => Date.now() / 1000 - value);

const counterGauge: Transform = (series, sink) =>
  both(sink.bind("gauge", ".total", series.labels), counter(series, sink));

function summary({ suffix, labels }: PageSeries, sink: Sink): Submit | undefined {
  if (suffix === "") return sink.bind("gauge", ".quantile", labels);
  return suffix === "_bucket" ? undefined : sink.bind("monotonicCount", `.${suffix.slice(1)}`, labels);
}

function bucket({ labels }: PageSeries, sink: Sink, lowerBound?: string): Submit | undefined {
  if (labels.get("upper_bound")?.endsWith("inf")) return undefined;
  return sink.bind("monotonicCount", ".bucket", labels, ...(lowerBound ? [`lower_bound:${lowerBound}`] : []));
}

const lowest = (bound: number): string => (bound >= 0 ? "0" : "-inf");
const ownShare = decumulating("upper_bound", lowest, printBound, bucket);

function distribution({ collect_histograms_as_distributions: untagged, rename_labels }: Options): Transform {
  const boundTags = untagged ? [`${rename_labels?.upper_bound ?? "upper_bound"}:`, "lower_bound:"] : [];
  return decumulating("upper_bound", lowest, printBound, ({ labels }, sink, lower) => {
    const options = sink.submitOptions(labels, `lower_bound:${lower}`);
    const tags = options.tags?.filter((tag) => !boundTags.some((start) => tag.startsWith(start)));
    return submitShare(sink, [lower, labels.get("upper_bound") ?? ""], { ...options, tags });
  });
}

function histogram(options: Options): Transform {
  const asDistribution =
    options.histogram_buckets_as_distributions ||
    options.collect_counters_with_distributions ||
    options.collect_histograms_as_distributions;
  const asCounts = options.non_cumulative_histogram_buckets ? ownShare : bucket;
  const submitBucket = asDistribution ? distribution(options) : options.collect_histogram_buckets && asCounts;
  const withTotals = !asDistribution || options.collect_counters_with_distributions;
  return (series, sink) => {
    if (withTotals && (series.suffix === "_sum" || series.suffix === "_count")) return summary(series, sink);
    return submitBucket && series.suffix === "_bucket" ? submitBucket(series, sink) : undefined;
  };
}

function serviceCheck(statusMap: Value | undefined, option: string): Transform {
  const statuses = new Map<number, Status>();
  for (const [key, word] of Object.entries(mapIn(statusMap, option))) {
    const status = (statusNames as readonly string[]).indexOf(String(word).toUpperCase());
    if (!/^-?\d+$/.test(key) || status < 0) {
      throw new UserError(`The option "${option}" must map whole numbers to ok, warning, critical or unknown.`);
    }
    statuses.set(Number(key), status as Status);
  }
  if (statuses.size === 0) throw new UserError(`The option "${option}" is required. Add it, as in {"1": "ok"}.`);
  return ({ labels }, { check, name, tags, submitOptions }) => {
    const { hostname } = submitOptions(labels);
    return (value) => check.serviceCheck(name, statuses.get(Math.trunc(value)) ?? 3, { tags, hostname });
  };
}

function metadata(label: string): Transform {
  return ({ labels }, { check, name }) => {
    const text = labels.get(label);
    return text === undefined ? undefined : () => check.setMetadata(name, text);
  };
}

const partsPerSecond = new Map(Object.entries({ second: 1, millisecond: 1e3, microsecond: 1e6, nanosecond: 1e9 }));

function temporalPercent(scale: Value | undefined, option: string): Transform {
  const parts = partsPerSecond.get(String(scale).toLowerCase()) ?? Number(scale);
  if (parts > 0) return submitAs("rate", "", (value) => value * (100 / parts));
  throw new UserError(`The option "${option}" must be ${[...partsPerSecond.keys()].join(", ")} or parts per second.`);
}

/** What each type that a page can declare is submitted as. The others are skipped. */
export function nativeTransforms(options: Options): ReadonlyMap<string, Transform> {
  return new Map(Object.entries({ gauge, counter, summary, histogram: histogram(options) }));
}

/** The transform that an entry of `metrics` names. `option` is the path to the entry. */
export function transformIn(entry: Mapping, option: string, natives: ReadonlyMap<string, Transform>): Transform {
  const type = textIn(entry.type, `${option}.type`).toLowerCase();
  if (type === "service_check") return serviceCheck(entry.status_map, `${option}.status_map`);
  if (type === "temporal_percent") return temporalPercent(entry.scale, `${option}.scale`);
  if (type === "metadata") return metadata(textIn(entry.label, `${option}.label`));
  const others = { rate: submitAs("rate"), counter_gauge: counterGauge, time_elapsed: timeElapsed };
  const plain = new Map([...natives, ...Object.entries(others)]);
  const transform = plain.get(type);
  if (transform) return transform;
  const types = [...plain.keys(), "service_check", "temporal_percent", "metadata", "native", "native_dynamic"];
  throw new UserError(`The option "${option}.type" must be one of ${types.join(", ")}.`);
}
