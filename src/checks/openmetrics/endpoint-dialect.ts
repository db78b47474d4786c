import type { Regex } from "../../integration/regex.js";
import { isMapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { mapIn, regexIn, textIn, textsIn } from "../options.js";
import { pythonFloat, respell } from "./buckets.js";
import { entriesIn, textMapIn } from "./entries.js";
import type { Family } from "./parser.js";
import { type Dialect, type Options, remembering, type Transform, withoutPrefix } from "./scrape.js";
import type { Share } from "./shared-labels.js";
import { nativeTransforms, transformIn } from "./transforms.js";

interface Rule {
  /** Undefined to keep the family's own. */
  readonly name: string | undefined;
  /** Undefined to follow the page. */
  readonly transform: Transform | undefined;
  /** Follow the page afresh on each scrape. */
  readonly dynamic: boolean;
}

/** By Datadog's test: whether Python's `re.escape` would change it. */
export function isPattern(key: string): boolean {
  return /[()[\]{}?*+\-|^$\\.&~#\s]/.test(key);
}

/** The form with `openmetrics_endpoint`. */
export function endpointDialect(options: Options): Dialect {
  const natives = nativeTransforms(options);
  const rules = new Map([
    ...rulesIn(options.metrics, "metrics", natives),
    ...rulesIn(options.extra_metrics, "extra_metrics", natives),
  ]);
  const matchRule = finder(rules, "metrics");
  const ruleFor = options.cache_metric_wildcards ? remembering(matchRule) : matchRule;
  const excluded = textsIn(options.exclude_metrics, "exclude_metrics");
  const isExcluded = remembering(finder(new Map(excluded.map((key) => [key, true])), "exclude_metrics"));
  // By the name on the page: Go has both the gauge go_memstats_alloc_bytes and the counter go_memstats_alloc_bytes_total.
  const firstNative = remembering((_name, type: string) => natives.get(type));
  const unwantedLabels = unwantedLabelsIn(options.exclude_metrics_by_labels);
  const { hostname_label: hostnameLabel, hostname_format: format = "<HOSTNAME>" } = options;
  if (!format.includes("<HOSTNAME>")) throw new UserError('The option "hostname_format" must hold <HOSTNAME>.');
  const nameOf = ({ name, type }: Family): string =>
    withoutPrefix(type === "counter" ? name.replace(/_total$/, "") : name, options.raw_metric_prefix);

  return {
    healthCheck: options.enable_health_service_check ? "openmetrics.health" : undefined,
    tagByEndpoint: options.tag_by_endpoint,
    renamedLabels: textMapIn(options.rename_labels, "rename_labels"),
    shares: [
      ...sharesIn(options.share_labels),
      ...(options.target_info ? ["target", "target_info"].map((family) => ({ family, match: [] })) : []),
    ],
    cacheShares: options.cache_shared_labels,
    nameOf,
    select(family, scrape) {
      const name = nameOf(family);
      if (isExcluded(name)) return "excluded";
      const rule = ruleFor(name);
      if (rule === null) {
        if (family.type === "counter" && rules.has(`${name}_total`)) {
          scrape.check.warning(`The counter ${name}_total is not collected. List it in "metrics" as ${name}.`);
        }
        return undefined;
      }
      const transform =
        rule.transform ?? (rule.dynamic ? natives.get(family.type) : firstNative(family.name, family.type));
      return transform?.(rule.name ?? name, scrape);
    },
    normalize({ type }, labels) {
      if (type === "summary") respell(labels, "quantile", printBound);
      const bound = type === "histogram" ? labels.get("le") : undefined;
      if (bound === undefined) return;
      labels.delete("le");
      respell(labels.set("upper_bound", bound), "upper_bound", printBound);
    },
    dropsSample: (labels) =>
      unwantedLabels.some(([label, regexes]) => {
        const text = labels.get(label);
        return text !== undefined && (regexes?.some((regex) => regex.test(text)) ?? true);
      }),
    hostnameOf(labels) {
      const hostname = hostnameLabel && labels.get(hostnameLabel);
      return hostname && format.replace("<HOSTNAME>", () => hostname);
    },
  };
}

function printBound(value: number): string {
  return value === 0 ? "0" : pythonFloat(value);
}

/** An exact key wins, and then the first regex that matches. */
function finder<T>(byKey: ReadonlyMap<string, T>, option: string): (name: string) => T | null {
  if (byKey.has("*")) throw new UserError(`The entries of "${option}" are regexes in this form. Write ".*" for "*".`);
  const patterns = [...byKey].flatMap(([key, value]) =>
    isPattern(key) ? [{ regex: regexIn(key, option), value }] : [],
  );
  return (name) => byKey.get(name) ?? patterns.find(({ regex }) => regex.test(name))?.value ?? null;
}

function rulesIn(list: Value | undefined, option: string, natives: ReadonlyMap<string, Transform>): [string, Rule][] {
  return [...entriesIn(list, option)].map(([key, value]) => {
    const path = `${option}.${key}`;
    const entry = isMapping(value)
      ? mapIn(value, path, ["name", "type", "scale", "status_map", "label"])
      : { name: value };
    const type = entry.type ?? "native";
    const dynamic = type === "native_dynamic";
    const transform = dynamic || type === "native" ? undefined : transformIn(entry, path, natives);
    return [key, { name: isPattern(key) ? undefined : textIn(entry.name ?? key, `${path}.name`), transform, dynamic }];
  });
}

/** Each label with the regexes of its unwanted values, or with none when all are. */
function unwantedLabelsIn(value: Value | undefined): [string, Regex[] | undefined][] {
  return Object.entries(mapIn(value, "exclude_metrics_by_labels")).map(([label, values]) => {
    const path = `exclude_metrics_by_labels.${label}`;
    if (typeof values === "boolean") return [label, values ? undefined : []];
    return [label, textsIn(values, path).map((pattern) => regexIn(pattern, path))];
  });
}

function sharesIn(value: Value | undefined): Share[] {
  return Object.entries(mapIn(value, "share_labels")).flatMap(([family, written]): Share[] => {
    if (typeof written === "boolean") return written ? [{ family, match: [] }] : [];
    const path = `share_labels.${family}`;
    const share = mapIn(written, path, ["labels", "match", "values"]);
    const labels = textsIn(share.labels, `${path}.labels`);
    const values = textsIn(share.values, `${path}.values`).map(Number);
    if (values.some(Number.isNaN)) throw new UserError(`The option "${path}.values" must be a list of numbers.`);
    const match = textsIn(share.match, `${path}.match`);
    return [
      { family, match, labels: labels.length > 0 ? labels : undefined, values: values.length > 0 ? values : undefined },
    ];
  });
}
