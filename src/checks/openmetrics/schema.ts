import type { CheckSchema, OptionSpecs } from "../../integration/options.js";
import { httpInitOptions, httpOptions } from "../http/schema.js";
import { file, flag, map, requiredText, unsupported } from "../options.js";

/** The options that count only beside `openmetrics_endpoint`. */
export const endpointOptions = {
  openmetrics_endpoint: { type: "string", example: "http://127.0.0.1:9100/metrics", description: "The page to read." },
  extra_metrics: { type: "list", description: "More entries for `metrics`." },
  exclude_metrics: { type: "list", description: "Names or regexes of families to skip. It wins over `metrics`." },
  exclude_metrics_by_labels: map("From a label to `true` or a list of regexes. Samples with such a label are skipped."),
  raw_metric_prefix: { type: "string", description: "Cut from each family's name before anything else sees it." },
  raw_line_filters: { type: "list", role: "regex", description: "Regexes of lines to drop before parsing." },
  rename_labels: map("From a label to the name of its tag."),
  hostname_label: { type: "string", description: "The label that gives a sample's hostname." },
  hostname_format: { type: "string", example: "<HOSTNAME>.eu", description: "A text with `<HOSTNAME>` in it." },
  share_labels: {
    type: "map",
    description:
      "From a family to `true` or a map of `labels`, `match` and `values`. Its `labels` are copied to the samples " +
      "that agree on the `match` labels, from those of its samples whose value is in `values`.",
    example: { kube_pod_info: { match: ["pod"], labels: ["node"] } },
  },
  target_info: flag(false, "Copy the labels of `target_info` to every sample."),
  cache_shared_labels: flag(true, "Collect shared labels on the first scrape only."),
  cache_metric_wildcards: flag(true, "A family that a regex of `metrics` matches keeps its first type."),
  collect_histogram_buckets: flag(true, "Submit `<name>.bucket`."),
  non_cumulative_histogram_buckets: flag(false, "Each bucket holds only its own share, and has `lower_bound:`."),
  enable_health_service_check: flag(true, "Submit `openmetrics.health`."),
  ignore_connection_errors: flag(false, "A failed connection does not fail the run. The health is still CRITICAL."),
  tag_by_endpoint: flag(true, "Add the tag `endpoint:`."),
  use_latest_spec: flag(false, "Ask for OpenMetrics rather than Prometheus text. Both are always read."),
  histogram_buckets_as_distributions: flag(false, "Submit a histogram as the distribution `<name>`, and nothing else."),
  collect_counters_with_distributions: flag(false, "Submit that distribution, and `.sum` and `.count` too."),
  collect_histograms_as_distributions: flag(
    false,
    "Submit that distribution without `lower_bound:` and `upper_bound:`.",
  ),
} as const satisfies OptionSpecs;

/** The options that count only beside `prometheus_url`. */
export const legacyOptions = {
  prometheus_url: { type: "string", description: "The page to read, in the older form." },
  ignore_metrics: { type: "list", description: "Names of families to skip, with `*` as a wildcard." },
  ignore_metrics_by_labels: map("From a label to a list of values, or of `*`. Samples with such a label are skipped."),
  prometheus_metrics_prefix: { type: "string", description: "Cut from each family's name." },
  type_overrides: map("From a name to `gauge`, `counter`, `histogram` or `summary`. Any other skips it."),
  labels_mapper: map("From a label to the name of its tag."),
  label_to_hostname: { type: "string", description: "The label that gives a sample's hostname." },
  label_to_hostname_suffix: { type: "string", description: "Added to that hostname." },
  label_joins: map(
    "From a family to `labels_to_match` and `labels_to_get`, where `*` stands for all. Labels are copied from " +
      "its samples whose value is 1.",
  ),
  health_service_check: flag(true, "Submit `prometheus.health`."),
  send_histograms_buckets: flag(true, "Submit buckets, as `<name>.count` with `upper_bound:`."),
  non_cumulative_buckets: flag(false, "Each bucket holds only its own share, and has `lower_bound:`."),
  send_monotonic_counter: flag(true, "Submit a counter as a count, not as a gauge."),
  send_monotonic_with_gauge: flag(false, "Beside a gauge of something that only grows, submit the count `.total`."),
  send_distribution_counts_as_monotonic: flag(false, "Submit `.count` as a count, not as a gauge."),
  send_distribution_sums_as_monotonic: flag(false, "Submit `.sum` as a count, not as a gauge."),
  bearer_token_auth: {
    type: ["boolean", "string"],
    role: "file",
    description: "Send the token in `bearer_token_path`: `true`, `false`, or `tls_only` for HTTPS alone.",
  },
  bearer_token_path: file("By default the token of the pod's service account."),
  bearer_token_refresh_interval: { type: "number", description: "Always met, since the token is read on every run." },
  ssl_ca_cert: { type: ["string", "boolean"], role: "file", description: "`tls_ca_cert`, or `false` not to verify." },
  send_distribution_buckets: flag(false, "Submit a histogram as the distribution `<name>`, and nothing else."),
  possible_prometheus_urls: unsupported("list", "URLs to try in turn."),
  metadata_metric_name: { type: "string", ignored: true, description: "Datadog's inventory." },
  metadata_label_map: { type: "map", ignored: true, description: "Datadog's inventory." },
} as const satisfies OptionSpecs;

export const schema = {
  description: "Reads a Prometheus or OpenMetrics page.",
  instance: {
    ...endpointOptions,
    namespace: { type: "string", default: "", example: "shop", description: "Goes before every name, with a dot." },
    metrics: {
      type: "list",
      example: [".*"],
      description: "The families to collect: `name`, `name: new_name`, or `name: {name, type}`.",
    },
    include_labels: { type: "list", description: "Only these labels become tags." },
    exclude_labels: { type: "list", description: "These labels do not become tags." },
    ignore_tags: { type: "list", role: "regex", description: "Regexes of the instance's `tags` to leave out." },
    use_process_start_time: flag(false, "Count from zero at the first scrape, if the target started after the runner."),
    telemetry: flag(false, "Submit `telemetry.payload.size` and `telemetry.metrics.*.count`."),
    ...legacyOptions,
    ...httpOptions,
    timeout: { ...httpOptions.timeout, aliases: ["prometheus_timeout"] },
    tls_verify: { ...httpOptions.tls_verify, aliases: ["ssl_verify"] },
    tls_cert: { ...httpOptions.tls_cert, aliases: ["ssl_cert"] },
    tls_private_key: { ...httpOptions.tls_private_key, aliases: ["ssl_private_key"] },
  },
  initConfig: httpInitOptions,
  requireOneOf: [
    ["openmetrics_endpoint", "prometheus_url", "possible_prometheus_urls"],
    ["metrics", "extra_metrics"],
  ],
} as const satisfies CheckSchema;

const { instance } = schema;

export const prometheusSchema = {
  description: "Reads a Prometheus page, as Datadog's oldest check for those does.",
  instance: {
    prometheus_url: { ...instance.openmetrics_endpoint, required: true },
    namespace: requiredText("shop", instance.namespace.description),
    metrics: {
      type: "list",
      required: true,
      example: ["*"],
      description: "The families to collect: `name`, with `*` as a wildcard, or `name: new_name`.",
    },
    type_overrides: map("From a name to `gauge`, `counter` or `rate`."),
    label_joins: map("From a family to `label_to_match` and `labels_to_get`."),
    prometheus_metrics_prefix: instance.prometheus_metrics_prefix,
    labels_mapper: instance.labels_mapper,
    exclude_labels: instance.exclude_labels,
    label_to_hostname: instance.label_to_hostname,
    health_service_check: instance.health_service_check,
    send_histograms_buckets: instance.send_histograms_buckets,
    send_monotonic_counter: instance.send_monotonic_counter,
    ssl_ca_cert: instance.ssl_ca_cert,
    ...httpOptions,
    timeout: instance.timeout,
    tls_verify: instance.tls_verify,
    tls_cert: instance.tls_cert,
    tls_private_key: instance.tls_private_key,
    tls_ignore_warning: { ...httpOptions.tls_ignore_warning, aliases: ["ssl_ignore_warning"] },
  },
} as const satisfies CheckSchema;
