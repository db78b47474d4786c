import { convert } from "../../integration/read-options.js";
import { isList, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { mapIn, regexIn, textIn, textsIn } from "../options.js";
import { decumulating, pythonFloat, respell } from "./buckets.js";
import { entriesIn, keysIn, textMapIn } from "./entries.js";
import type { Family, Sample } from "./parser.js";
import {
  type Dialect,
  memoized,
  type Options,
  partNames,
  type Scrape,
  submitAs,
  type Transform,
  withoutPrefix,
} from "./scrape.js";
import type { Share } from "./shared-labels.js";

/** The form with `prometheus_url`, which Prometheus annotations give. */
export function legacyDialect(options: Options): Dialect {
  const transforms = transformsOf(options);
  const nameFor = namesIn(options, "");
  const warnings: string[] = [];
  const ignored = finder(
    new Map(textsIn(options.ignore_metrics, "ignore_metrics").map((key) => [key, true])),
    "ignore_metrics",
  );
  const typeFor = finder(textMapIn(options.type_overrides, "type_overrides"), "type_overrides");
  const unwantedLabels = Object.entries(mapIn(options.ignore_metrics_by_labels, "ignore_metrics_by_labels")).map(
    ([label, values]) => [label, listIn(values, `ignore_metrics_by_labels.${label}`)] as const,
  );
  const { label_to_hostname: hostnameLabel, label_to_hostname_suffix: suffix = "" } = options;
  const nameOf = (family: Family): string => withoutPrefix(family.name, options.prometheus_metrics_prefix);

  return {
    healthCheck: options.health_service_check ? "prometheus.health" : undefined,
    tagByEndpoint: false,
    accept: "text/plain",
    fromZeroAfter: ["good", "failed"],
    warnings,
    renamedLabels: textMapIn(options.labels_mapper, "labels_mapper").set("le", "upper_bound"),
    shares: joinsIn(options.label_joins, warnings).map((join) => ({ ...join, values: [1] })),
    nameOf,
    select(family, scrape) {
      const name = nameOf(family);
      const type = typeFor(family.name) || family.type;
      const transform = transforms.get(type);
      if (ignored(name)) return transform && "excluded";
      const newName = nameFor(family, scrape);
      if (transform) return newName === undefined ? "unasked" : transform(newName, scrape);
      const fix = `In "type_overrides", give it one of ${[...transforms.keys()].join(", ")}.`;
      return newName === undefined ? undefined : scrape.missed(name, `Its type is ${type}. ${fix}`);
    },
    dropsSample: (labels) =>
      unwantedLabels.some(([label, values]) => {
        const text = labels.get(label);
        return text !== undefined && (values.includes("*") || values.includes(text));
      }),
    hostnameOf(labels) {
      const hostname = hostnameLabel && labels.get(hostnameLabel);
      return hostname && hostname + suffix;
    },
  };
}

/** Gives the name under which `metrics` asks for a family. `start` is as for `finder`. */
export function namesIn(options: Options, start: string): (family: Family, scrape: Scrape) => string | undefined {
  const names = new Map(
    [...entriesIn(options.metrics, "metrics")].map(([key, name]) => [key, textIn(name, `metrics.${key}`)]),
  );
  const wanted = finder(new Map([...names.keys()].map((key) => [key, true])), "metrics", start);
  const cut = (name: string): string => withoutPrefix(name, options.prometheus_metrics_prefix);
  return (family, scrape) => {
    const name = cut(family.name);
    if (wanted(name)) return names.get(name) ?? name;
    const asked = [family.name, ...partNames(family)].flatMap((whole) => [whole, cut(whole)]).find(wanted);
    return asked === undefined ? undefined : scrape.missed(asked, `List it in "metrics" as ${name}.`);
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
  const growing = (
    asCount: boolean,
    name: string,
    { check, submitOptions }: Scrape,
    sample: Sample,
    ...tags: string[]
  ): void => {
    const details = submitOptions(sample.labels, ...tags);
    if (asCount) check.monotonicCount(name, sample.value, details);
    else check.gauge(name, sample.value, details);
    if (!asCount && options.send_monotonic_with_gauge) check.monotonicCount(`${name}.total`, sample.value, details);
  };
  const sum = (name: string, scrape: Scrape, sample: Sample): void =>
    growing(options.send_distribution_sums_as_monotonic, `${name}.sum`, scrape, sample);
  const count = (name: string, scrape: Scrape, sample: Sample, ...tags: string[]): void =>
    growing(options.send_distribution_counts_as_monotonic, `${name}.count`, scrape, sample, ...tags);

  const gauge = submitAs("gauge");
  const counter: Transform = (name, scrape) => (sample) =>
    growing(options.send_monotonic_counter, name, scrape, sample);
  const summary: Transform = (name, scrape) => (sample) => {
    if (sample.suffix === "_sum") sum(name, scrape, sample);
    else if (sample.suffix === "_count") count(name, scrape, sample);
    else if (sample.labels.has("quantile")) {
      respell(sample.labels, "quantile", pythonFloat);
      gauge(`${name}.quantile`, scrape)(sample);
    }
  };
  const histogram: Transform = (name, scrape) => {
    const buckets = options.send_histograms_buckets;
    const lowest = (bound: number): string => (bound > 0 ? "0" : "-inf");
    // In this form the bound is a label, so the options for labels apply to it.
    const share = decumulating("le", lowest, scrape, (bucket, lowerBound) =>
      count(name, scrape, { ...bucket, labels: new Map(bucket.labels).set("lower_bound", lowerBound) }),
    );
    return (sample) => {
      if (sample.suffix === "_sum") sum(name, scrape, sample);
      else if (sample.suffix === "_count") count(name, scrape, sample, ...(buckets ? ["upper_bound:none"] : []));
      else if (sample.suffix === "_bucket" && buckets) {
        respell(sample.labels, "le", pythonFloat);
        if (options.non_cumulative_buckets) share(sample);
        else if (!sample.labels.get("le")?.endsWith("inf")) count(name, scrape, sample);
      }
    };
  };
  return new Map(Object.entries({ gauge, counter, histogram, summary }));
}

function listIn(value: Value | undefined, option: string): string[] {
  return textsIn(value === undefined || value === null || isList(value) ? value : [value], option);
}

export function joinsIn(value: Value | undefined, warnings: string[]): Share[] {
  return Object.entries(mapIn(value, "label_joins")).map(([family, written]) => {
    const path = `label_joins.${family}`;
    const join = keysIn(written, path, ["labels_to_match", "label_to_match", "labels_to_get"], warnings);
    const match = listIn(join.labels_to_match ?? join.label_to_match, `${path}.labels_to_match`);
    const labels = listIn(join.labels_to_get, `${path}.labels_to_get`);
    if (match.length === 0)
      throw new UserError(`The option "${path}.labels_to_match" is required. Write ["*"] for all.`);
    return {
      family,
      match: match.includes("*") ? [] : match,
      labels: labels.includes("*") ? undefined : labels,
      join: true,
    };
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
