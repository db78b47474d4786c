import { convert } from "../../integration/read-options.js";
import { isList, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { mapIn, regexIn, textIn, textsIn } from "../options.js";
import { decumulating, pythonFloat, respell, submitShare } from "./buckets.js";
import { entriesIn, keysIn, textMapIn } from "./entries.js";
import type { MissedSeries } from "./missed.js";
import type { Family, PageSeries } from "./parser.js";
import {
  both,
  type Dialect,
  memoized,
  namesOnPage,
  type Options,
  type Sink,
  type Submit,
  submitAs,
  type Transform,
  withoutPrefix,
} from "./scrape.js";
import type { Share } from "./shared-labels.js";

/** What the form with `prometheus_url` has in common with the check named `prometheus`. */
export function olderDialect(options: Options): Omit<Dialect, "accept" | "fromZeroAfter" | "select"> {
  const warnings: string[] = [];
  return {
    healthCheck: options.health_service_check ? "prometheus.health" : undefined,
    tagByEndpoint: false,
    warnings,
    renamedLabels: textMapIn(options.labels_mapper, "labels_mapper"),
    shares: joinsIn(options.label_joins, warnings),
    nameOf: (family) => withoutPrefix(family.name, options.prometheus_metrics_prefix),
    hostnameLabel: options.label_to_hostname,
  };
}

/** The form with `prometheus_url`, which Prometheus annotations give. */
export function legacyDialect(options: Options): Dialect {
  const transforms = transformsOf(options);
  const nameFor = namesIn(options, "");
  const unwanted = textsIn(options.ignore_metrics, "ignore_metrics");
  const ignored = finder(new Map(unwanted.map((key) => [key, true])), "ignore_metrics");
  const typeFor = finder(textMapIn(options.type_overrides, "type_overrides"), "type_overrides");
  const older = olderDialect(options);
  return {
    ...older,
    accept: "text/plain",
    fromZeroAfter: ["good", "failed"],
    renamedLabels: new Map(older.renamedLabels).set("le", "upper_bound"),
    shares: older.shares.map((join) => ({ ...join, values: [1] })),
    select(family, missed) {
      const name = older.nameOf(family);
      const type = typeFor(family.name) || family.type;
      const transform = transforms.get(type);
      if (ignored(name)) return transform && "excluded";
      const newName = nameFor(family, missed);
      if (newName === undefined) return transform && "unasked";
      if (transform) return { name: newName, transform };
      const fix = `In "type_overrides", give it one of ${[...transforms.keys()].join(", ")}.`;
      return missed.add(name, `Its type is ${type}. ${fix}`);
    },
    formatHostname: (text) => text + (options.label_to_hostname_suffix ?? ""),
  };
}

/** Gives the name under which `metrics` asks for a family. `start` is as for `finder`. */
export function namesIn(options: Options, start: string): (family: Family, missed: MissedSeries) => string | undefined {
  const entries = entriesIn(options.metrics, "metrics");
  const names = new Map(Array.from(entries, ([key, name]) => [key, textIn(name, `metrics.${key}`)]));
  const wanted = finder(new Map([...names.keys()].map((key) => [key, true])), "metrics", start);
  return (family, missed) => {
    const name = withoutPrefix(family.name, options.prometheus_metrics_prefix);
    if (wanted(name)) return names.get(name) ?? name;
    const asked = namesOnPage(family, options.prometheus_metrics_prefix).find((other) => wanted(other));
    return asked === undefined ? undefined : missed.add(asked, `List it in "metrics" as ${name}.`);
  };
}

/**
 * An exact key wins, and then the first one with a `*`. As in Datadog's `openmetrics`, that is tied only to the end
 * of the name, unless `start` is `^`.
 */
function finder<T>(byKey: ReadonlyMap<string, T>, option: string, start = ""): (name: string) => T | null {
  const globs = [...byKey].flatMap(([key, value]) => {
    if (!key.includes("*")) return [];
    const pattern = key.replace(/\[!?[\w:-]+\]|\W/g, (part) =>
      part === "*" ? ".*" : part === "?" ? "." : part.length > 1 ? part.replace("!", "^") : `\\${part}`,
    );
    return [{ regex: key === "*" ? undefined : regexIn(`${start}${pattern}$`, option), value }];
  });
  return memoized((name) => byKey.get(name) ?? globs.find(({ regex }) => regex?.test(name) ?? true)?.value ?? null);
}

function transformsOf(options: Options): ReadonlyMap<string, Transform> {
  /** Submits a value that only grows. */
  function growing(
    asCount: boolean,
    suffix: string,
  ): (series: PageSeries, sink: Sink, ...tags: string[]) => Submit | undefined {
    const withTotal = !asCount && options.send_monotonic_with_gauge;
    return ({ labels }, sink, ...tags) =>
      both(
        sink.bind(asCount ? "monotonicCount" : "gauge", suffix, labels, ...tags),
        withTotal ? sink.bind("monotonicCount", `${suffix}.total`, labels, ...tags) : undefined,
      );
  }
  const counter = growing(options.send_monotonic_counter, "");
  const sum = growing(options.send_distribution_sums_as_monotonic, ".sum");
  const count = growing(options.send_distribution_counts_as_monotonic, ".count");
  const { send_histograms_buckets: buckets, send_distribution_buckets: asDistribution } = options;
  const ignoredLabels = Object.entries(options.ignore_metrics_by_labels ?? {}).map(
    ([label, written]) => [label, listIn(written, `ignore_metrics_by_labels.${label}`)] as const,
  );
  const isIgnored = (labels: ReadonlyMap<string, string>): boolean =>
    ignoredLabels.some(
      ([label, values]) => labels.has(label) && values.some((text) => text === "*" || text === labels.get(label)),
    );
  const lowest = (bound: number): string => (bound > 0 ? "0" : "-inf");
  const ownShare = decumulating("le", lowest, pythonFloat, (bucket, sink, lowerBound) => {
    // In this form the bound is a label, so the options for labels apply to it.
    const labels = new Map(bucket.labels).set("lower_bound", lowerBound);
    if (isIgnored(labels)) return undefined;
    if (asDistribution) respell(labels, "lower_bound", pythonFloat);
    respell(labels, "le", pythonFloat);
    if (!asDistribution) return count({ ...bucket, labels }, sink);
    // As in Datadog, a distribution does not take its hostname from a label.
    return submitShare(sink, [lowerBound, labels.get("le") ?? ""], { tags: sink.submitOptions(labels).tags });
  });

  function summary(series: PageSeries, sink: Sink): Submit | undefined {
    if (series.suffix === "_sum") return sum(series, sink);
    if (series.suffix === "_count") return count(series, sink);
    if (!series.labels.has("quantile")) return undefined;
    respell(series.labels, "quantile", pythonFloat);
    return sink.bind("gauge", ".quantile", series.labels);
  }
  function histogram(series: PageSeries, sink: Sink): Submit | undefined {
    const { suffix, labels } = series;
    const isBucket = suffix === "_bucket" && buckets;
    // An ignored bucket is still taken off the next one's count, so `ownShare` must see it.
    if (isBucket && (asDistribution || options.non_cumulative_buckets)) return ownShare(series, sink);
    if (asDistribution || isIgnored(labels)) return undefined;
    if (suffix === "_sum") return sum(series, sink);
    if (suffix === "_count") return count(series, sink, ...(buckets ? ["upper_bound:none"] : []));
    respell(labels, "le", pythonFloat);
    return isBucket && !labels.get("le")?.endsWith("inf") ? count(series, sink) : undefined;
  }
  const unlessIgnored =
    (transform: Transform): Transform =>
    (series, sink) =>
      isIgnored(series.labels) ? undefined : transform(series, sink);
  return new Map(
    Object.entries({
      gauge: unlessIgnored(submitAs("gauge")),
      counter: unlessIgnored(counter),
      histogram,
      summary: unlessIgnored(summary),
    }),
  );
}

function listIn(value: Value | undefined, option: string): string[] {
  return textsIn(value === undefined || value === null || isList(value) ? value : [value], option);
}

function joinsIn(value: Value | undefined, warnings: string[]): Share[] {
  return Object.entries(mapIn(value, "label_joins")).map(([family, written]) => {
    const path = `label_joins.${family}`;
    const join = keysIn(written, path, ["labels_to_match", "label_to_match", "labels_to_get"], warnings);
    const match = listIn(join.labels_to_match ?? join.label_to_match, `${path}.labels_to_match`);
    const labels = listIn(join.labels_to_get, `${path}.labels_to_get`);
    if (match.length === 0)
      throw new UserError(`The option "${path}.labels_to_match" is required. Write ["*"] for all.`);
    const only = labels.includes("*") ? undefined : labels;
    return { family, match: match.includes("*") ? [] : match, labels: only, join: true };
  });
}

const serviceAccountToken = "/var/run/secrets/kubernetes.io/serviceaccount/token";

/** What this form's own options for tokens and certificates say, in the terms of the HTTP options. */
export function legacyHttpOptions(options: Options): Partial<Options> {
  const { prometheus_url = "", bearer_token_auth = false, bearer_token_path, ssl_ca_cert } = options;
  const bearer =
    bearer_token_auth === "tls_only"
      ? /^https:/i.test(prometheus_url)
      : convert({ type: "boolean", description: "" }, bearer_token_auth);
  if (bearer === undefined) throw new UserError('The option "bearer_token_auth" must be true, false or tls_only.');
  const token: Mapping = {
    reader: { type: "file", path: bearer_token_path || serviceAccountToken },
    writer: { type: "header", name: "Authorization", value: "Bearer <TOKEN>" },
  };
  return {
    auth_token: bearer ? token : options.auth_token,
    tls_ca_cert: options.tls_ca_cert ?? (typeof ssl_ca_cert === "string" ? ssl_ca_cert : undefined),
    tls_verify: options.tls_verify && ssl_ca_cert !== false,
    tls_ignore_warning: options.tls_ignore_warning || !options.tls_verify || ssl_ca_cert === false,
  };
}
