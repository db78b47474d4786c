import type { OptionFault } from "../../integration/options.js";
import { readOptions } from "../../integration/read-options.js";
import { isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { httpFaults } from "../http/nested-options.js";
import { faultsIn, textsIn } from "../options.js";
import { endpointDialect, isPattern } from "./endpoint-dialect.js";
import { entriesIn } from "./entries.js";
import { legacyDialect, legacyHttpOptions } from "./legacy-dialect.js";
import { prometheusDialect } from "./prometheus-dialect.js";
import { endpointOptions, legacyOptions, prometheusSchema, schema } from "./schema.js";
import type { Dialect, Options } from "./scrape.js";

/** The same option in the form with `openmetrics_endpoint`, and in the one with `prometheus_url`. */
const counterparts: readonly (readonly [string, string])[] = [
  ["exclude_metrics", "ignore_metrics"],
  ["exclude_metrics_by_labels", "ignore_metrics_by_labels"],
  ["raw_metric_prefix", "prometheus_metrics_prefix"],
  ["rename_labels", "labels_mapper"],
  ["hostname_label", "label_to_hostname"],
  ["hostname_format", "label_to_hostname_suffix"],
  ["share_labels", "label_joins"],
  ["enable_health_service_check", "health_service_check"],
  ["collect_histogram_buckets", "send_histograms_buckets"],
  ["non_cumulative_histogram_buckets", "non_cumulative_buckets"],
  ["histogram_buckets_as_distributions", "send_distribution_buckets"],
  ["auth_token", "bearer_token_auth"],
  ["tls_ca_cert", "ssl_ca_cert"],
];
/** Muster takes these beside either URL, and Datadog only beside `prometheus_url`. */
const olderNames = (["timeout", "tls_verify", "tls_cert", "tls_private_key"] as const).map(
  (name) => [schema.instance[name].aliases[0], name] as const,
);

export function faults(instance: Mapping, initConfig: Value): OptionFault[] {
  const options = readOptions(schema.instance, instance);
  const legacy = options.openmetrics_endpoint === undefined;
  const urlOption = legacy ? "prometheus_url" : "openmetrics_endpoint";
  const idle = Object.keys(instance).filter(
    (name) => instance[name] !== null && Object.hasOwn(legacy ? endpointOptions : legacyOptions, name),
  );
  const older = legacy ? [] : olderNames.filter(([name]) => (instance[name] ?? null) !== null);
  return [
    ...httpFaults(urlOption, instance, initConfig),
    ...dialectFaults(options, legacy ? legacyDialect : endpointDialect),
    ...idle.map((name) => {
      const other = counterparts.find((pair) => pair.includes(name))?.[legacy ? 1 : 0];
      const fix = other === undefined ? "Remove it." : `Use "${other}".`;
      return warning(`The option "${name}" has no effect beside "${urlOption}". ${fix}`);
    }),
    ...older.map(([name, now]) => warning(`A Datadog Agent ignores "${name}" beside "${urlOption}". Use "${now}".`)),
  ];
}

export function prometheusFaults(instance: Mapping): OptionFault[] {
  const options = readOptions(schema.instance, readOptions(prometheusSchema.instance, instance) as Mapping);
  return [...httpFaults("prometheus_url", instance, null), ...dialectFaults(options, prometheusDialect)];
}

function dialectFaults(options: Options, dialectOf: (options: Options) => Dialect): OptionFault[] {
  const legacy = options.openmetrics_endpoint === undefined;
  const { metrics = [], extra_metrics = [], include_labels, exclude_labels, ignore_tags } = options;
  const entries = legacy ? metrics : [...metrics, ...extra_metrics];
  const empty = `The option "metrics" lists nothing. Write ["${legacy ? "*" : ".*"}"] to collect everything.`;
  const warnings: string[] = [];
  // Only the options that are read here, so that a secret in another does not excuse a fault.
  const read = { metrics, extra_metrics, bearer_token_auth: options.bearer_token_auth ?? null };
  const refusals = faultsIn(read, () => {
    if (entries.length === 0 && legacy) throw new UserError(empty);
    if (entries.length === 0) warnings.push(empty);
    for (const [name, list] of Object.entries({ include_labels, exclude_labels, ignore_tags })) textsIn(list, name);
    if (legacy) legacyHttpOptions(options);
    warnings.push(...dialectOf(options).warnings);
  });
  return refusals.length > 0 ? refusals : [...warnings.map(warning), ...entryWarnings(entries, legacy)];
}

function warning(message: string): OptionFault {
  return { kind: "unknown", message };
}

/** Entries that Datadog accepts, but that do not do what their author meant. */
function entryWarnings(entries: readonly Value[], legacy: boolean): OptionFault[] {
  const readable = entries.filter((entry) => isMapping(entry) || typeof entry !== "object");
  return [...entriesIn(readable, "metrics")].flatMap(([key, value]): OptionFault[] => {
    const name = isMapping(value) ? (value.name ?? key) : (value ?? key);
    if (legacy && key.includes(".*")) {
      return [warning(`Beside "prometheus_url", "${key}" in "metrics" is no regex. Write * for .*.`)];
    }
    if (name === key || !(legacy ? key.includes("*") : isPattern(key))) return [];
    return [warning(`The pattern "${key}" in "metrics" cannot rename. List each name.`)];
  });
}
