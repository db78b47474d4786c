import { goRegex } from "../../integration/go-regex.js";
import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { didYouMean } from "../../runtime/suggest.js";
import type { Annotations, Fault } from "./fault.js";

/** One item of `prometheus_scrape.checks`. */
interface ScrapeRule {
  readonly configurations?: readonly Mapping[] | null;
  readonly autodiscovery?: {
    readonly kubernetes_annotations?: Partial<Record<"include" | "exclude", Annotations | null>> | null;
    readonly kubernetes_container_names?: readonly string[] | null;
  } | null;
}

/** What one rule makes of one object. */
export interface Scrape {
  readonly instances: readonly Mapping[];
  /** The annotation that the rule matched. */
  readonly key: string;
  readonly takesContainer: (name: string) => boolean;
}

/** One scrape for each rule that matches. */
export type Scraper = (annotations: Annotations) => readonly Scrape[];

export const portKey = "prometheus.io/port";
const pathKey = "prometheus.io/path";
const schemeKey = "prometheus.io/scheme";
const scrapeKey = "prometheus.io/scrape";
const urlOptions = ["prometheus_url", "openmetrics_endpoint"] as const;

/** The options of an `openmetrics` instance that hold the URL to scrape. */
export function scrapeUrlsOf(instance: Mapping): Mapping {
  return Object.fromEntries(urlOptions.map((option) => [option, instance[option] ?? null]));
}

/** Datadog drops these when they are false, as it does every empty value, which leaves their default. */
const offByDefault = `bearer_token_auth collect_counters_with_distributions empty_default_hostname
  histogram_buckets_as_distributions send_distribution_buckets send_distribution_counts_as_monotonic
  send_distribution_sums_as_monotonic send_monotonic_with_gauge skip_proxy tls_ignore_warning tls_use_host_header`.split(
  /\s+/,
);

/** The options that Datadog passes on from a configuration. */
const knownOptions = new Set([
  ...urlOptions,
  ...offByDefault,
  ...`allow_redirects auth_token bearer_token_path cache_metric_wildcards cache_shared_labels collect_histogram_buckets
  enable_health_service_check exclude_labels exclude_metrics exclude_metrics_by_labels extra_headers headers
  health_service_check hostname_format hostname_label ignore_connection_errors ignore_metrics ignore_metrics_by_labels
  ignore_tags include_labels label_joins label_to_hostname labels_mapper log_requests max_returned_metrics metrics
  min_collection_interval namespace non_cumulative_histogram_buckets password persist_connections
  prometheus_metrics_prefix proxy raw_line_filters raw_metric_prefix rename_labels request_size send_histograms_buckets
  send_monotonic_counter service share_labels tag_by_endpoint tags telemetry timeout tls_ca_cert tls_cert
  tls_private_key tls_verify type_overrides use_process_start_time username`.split(/\s+/),
]);

/** No rules means the default one. It throws a `UserError` for a bad container pattern. */
export function createScraper(rules: readonly ScrapeRule[], version: number, warn: (message: string) => void): Scraper {
  const urlOption = urlOptions[version === 1 ? 0 : 1];
  const defaults = { namespace: "", metrics: [version === 1 ? "*" : ".*"] };
  const compiled = (rules.length > 0 ? rules : [{}]).map(({ configurations, autodiscovery }) => {
    const names = autodiscovery?.kubernetes_container_names ?? [];
    const written = configurations?.length ? configurations : [{}];
    return {
      include: Object.entries(autodiscovery?.kubernetes_annotations?.include ?? { [scrapeKey]: "true" }),
      exclude: Object.entries(autodiscovery?.kubernetes_annotations?.exclude ?? { [scrapeKey]: "false" }),
      takesContainer: names.length > 0 ? goRegex(names.join("|"), "prometheus_scrape.checks") : () => true,
      instances: written.map((configuration): Mapping => ({ ...defaults, ...usedOptions(configuration, warn) })),
    };
  });
  return (annotations) =>
    compiled.flatMap(({ include, exclude, takesContainer, instances }) => {
      const holds = ([key, value]: [string, string]): boolean => annotations[key] === value;
      const key = include.find(holds)?.[0];
      if (key === undefined || exclude.some(holds)) return [];
      const { [schemeKey]: scheme = "http", [portKey]: port = "%%port%%", [pathKey]: path = "/metrics" } = annotations;
      const url = `${scheme}://%%host%%:${port}${path}`;
      const complete = (instance: Mapping): Mapping =>
        urlOptions.some((option) => option in instance) ? instance : { ...instance, [urlOption]: url };
      return { instances: instances.map(complete), key, takesContainer };
    });
}

const urlParts = [
  [schemeKey, /^https?$/i, "Write http or https."],
  [portKey, /^(\d+|%%.+%%)$/, "Write one port number, or a variable such as %%port_metrics%%."],
  [pathKey, /^([/?]|$)/, "Start it with a slash."],
] as const;

/** Datadog pastes these values into the URL unchecked, and so do we, with a warning. */
export function scrapeFaults(annotations: Annotations): Fault[] {
  return urlParts
    .filter(([key, form]) => annotations[key] !== undefined && !form.test(annotations[key]))
    .map(([key, , fix]) => ({ severity: "warning", key, reason: `It does not fit in the URL to scrape. ${fix}` }));
}

function usedOptions(configuration: Mapping, warn: (message: string) => void): Mapping {
  const used: Record<string, Value> = {};
  for (const [written, value] of Object.entries(configuration)) {
    const option = written.toLowerCase();
    if (!knownOptions.has(option)) {
      warn(`prometheus_scrape.checks passes on no option "${written}".${didYouMean(written, knownOptions)}`);
    } else if (value === false ? !offByDefault.includes(option) : !isEmpty(value)) used[option] = value;
  }
  return used;
}

function isEmpty(value: Value): boolean {
  return isList(value) || isMapping(value) ? Object.keys(value).length === 0 : !value;
}
