import type { OptionFault } from "../../integration/options.js";
import { readOptions } from "../../integration/read-options.js";
import { isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { httpFaults } from "../http/nested-options.js";
import { faultsIn, textsIn } from "../options.js";
import { endpointDialect, isPattern } from "./endpoint-dialect.js";
import { entriesIn } from "./entries.js";
import { legacyDialect, legacyHttpOptions } from "./legacy-dialect.js";
import { endpointOptions, legacyOptions, schema } from "./schema.js";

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
  ["auth_token", "bearer_token_auth"],
  ["tls_ca_cert", "ssl_ca_cert"],
];

export function faults(instance: Mapping, initConfig: Value): OptionFault[] {
  const options = readOptions(schema.instance, instance);
  const legacy = options.openmetrics_endpoint === undefined;
  const urlOption = legacy ? "prometheus_url" : "openmetrics_endpoint";
  const { metrics = [], extra_metrics = [], include_labels, exclude_labels, ignore_tags } = options;
  // Only the options that are read here, so that a secret in another does not excuse a fault.
  const read = { metrics, extra_metrics, bearer_token_auth: options.bearer_token_auth ?? null };
  const refusals = faultsIn(read, () => {
    if (metrics.length + (legacy ? 0 : extra_metrics.length) === 0) {
      throw new UserError(
        `The option "metrics" lists nothing. Write ["${legacy ? "*" : ".*"}"] to collect everything.`,
      );
    }
    for (const [name, list] of Object.entries({ include_labels, exclude_labels, ignore_tags })) textsIn(list, name);
    if (legacy) legacyHttpOptions(options);
    (legacy ? legacyDialect : endpointDialect)(options);
  });
  const idle = Object.keys(instance).filter(
    (name) => instance[name] !== null && Object.hasOwn(legacy ? endpointOptions : legacyOptions, name),
  );
  return [
    ...httpFaults(urlOption, instance, initConfig),
    ...refusals,
    ...idle.map((name): OptionFault => {
      const other = counterparts.find((pair) => pair.includes(name))?.[legacy ? 1 : 0];
      const fix = other === undefined ? "Remove it." : `Use "${other}".`;
      return { kind: "unknown", message: `The option "${name}" has no effect beside "${urlOption}". ${fix}` };
    }),
    ...(refusals.length > 0 ? [] : entryWarnings([...metrics, ...extra_metrics], legacy)),
  ];
}

/** Entries that Datadog accepts, but that do not do what their author meant. */
function entryWarnings(entries: readonly Value[], legacy: boolean): OptionFault[] {
  const readable = entries.filter((entry) => isMapping(entry) || typeof entry !== "object");
  return [...entriesIn(readable, "metrics")].flatMap(([key, value]): OptionFault[] => {
    const name = isMapping(value) ? (value.name ?? key) : (value ?? key);
    if (legacy && key.includes(".*")) {
      return [
        { kind: "unknown", message: `Beside "prometheus_url", "${key}" in "metrics" is no regex. Write * for .*.` },
      ];
    }
    if (name === key || !(legacy ? key.includes("*") : isPattern(key))) return [];
    return [{ kind: "unknown", message: `The pattern "${key}" in "metrics" cannot rename. List each name.` }];
  });
}
