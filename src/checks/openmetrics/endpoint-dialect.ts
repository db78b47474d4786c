import { isMapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { mapIn, regexIn, textIn, textsIn } from "../options.js";
import { printBound, respell } from "./buckets.js";
import { entriesIn, keysIn, textMapIn } from "./entries.js";
import type { Family } from "./parser.js";
import {
  type Dialect,
  type LabelTest,
  memoized,
  namesOnPage,
  type Options,
  type Transform,
  withoutPrefix,
} from "./scrape.js";
import type { Share } from "./shared-labels.js";
import { nativeTransforms, transformIn } from "./transforms.js";

interface Rule {
  /** Undefined to keep the family's own. */
  readonly name: string | undefined;
  /** Undefined to use the type that the page declares. */
  readonly transform: Transform | undefined;
  /** Look at the declared type again on each scrape. */
  readonly dynamic: boolean;
}

const ruleKeys = ["name", "type", "scale", "status_map", "label"];
const openMetricsTypes = "application/openmetrics-text;version=1.0.0,application/openmetrics-text;version=0.0.1";

/** By Datadog's test: whether Python's `re.escape` would change it. */
export function isPattern(key: string): boolean {
  return /[()[\]{}?*+\-|^$\\.&~#\s]/.test(key);
}

/** The form with `openmetrics_endpoint`. */
export function endpointDialect(options: Options): Dialect {
  const natives = nativeTransforms(options);
  const warnings: string[] = [];
  const rulesIn = (option: "metrics" | "extra_metrics"): [string, Rule][] =>
    Array.from(entriesIn(options[option], option), ([key, value]) => {
      const path = `${option}.${key}`;
      const entry = isMapping(value) ? keysIn(value, path, ruleKeys, warnings) : { name: value };
      const type = entry.type ?? "native";
      const dynamic = type === "native_dynamic" || (isPattern(key) && !options.cache_metric_wildcards);
      const transform = type === "native_dynamic" || type === "native" ? undefined : transformIn(entry, path, natives);
      const name = isPattern(key) ? undefined : textIn(entry.name ?? key, `${path}.name`);
      return [key, { name, transform, dynamic }];
    });
  const ruleFor = finder(new Map([...rulesIn("metrics"), ...rulesIn("extra_metrics")]), "metrics");
  const excluded = textsIn(options.exclude_metrics, "exclude_metrics");
  const isExcluded = finder(new Map(excluded.map((key) => [key, true])), "exclude_metrics");
  // A family keeps the type that it first had. The key is its name on the page, since Go has both the gauge
  // go_memstats_alloc_bytes and the counter go_memstats_alloc_bytes_total.
  const firstNative = memoized((_name, type = "") => natives.get(type));
  const format = (options.hostname_label && options.hostname_format) || "<HOSTNAME>";
  if (!format.includes("<HOSTNAME>")) throw new UserError('The option "hostname_format" must hold <HOSTNAME>.');
  const cut = (name: string): string => withoutPrefix(name, options.raw_metric_prefix);
  const nameOf = ({ name, type, misdeclared }: Family): string => {
    const keepsTotal = type !== "counter" || (misdeclared && ruleFor(cut(name))?.transform);
    return cut(keepsTotal ? name : name.replace(/_total$/, ""));
  };

  return {
    healthCheck: options.enable_health_service_check ? "openmetrics.health" : undefined,
    tagByEndpoint: options.tag_by_endpoint,
    accept: options.use_latest_spec ? openMetricsTypes : "text/plain",
    fromZeroAfter: ["good"],
    warnings,
    renamedLabels: textMapIn(options.rename_labels, "rename_labels"),
    shares: [
      ...(options.target_info ? ["target", "target_info"].map((family) => ({ family, match: [] })) : []),
      ...sharesIn(options, warnings).sort((a, b) => Math.sign(a.match.length) - Math.sign(b.match.length)),
    ],
    nameOf,
    select(family, missed) {
      const name = nameOf(family);
      if (isExcluded(name)) return "excluded";
      const rule = ruleFor(name);
      if (rule === null) {
        const asked = namesOnPage(family, options.raw_metric_prefix).find(
          (other) => ruleFor(other) && !isExcluded(other),
        );
        return asked === undefined ? undefined : missed.add(asked, `List it in "metrics" as ${name}.`);
      }
      const transform =
        rule.transform ?? (rule.dynamic ? natives.get(family.type) : firstNative(family.name, family.type));
      if (transform) return { name: rule.name ?? name, transform };
      const fix = 'Give its entry in "metrics" a type, as in NAME: {type: gauge}, or list it in "exclude_metrics".';
      return missed.add(name, `On the page it is ${family.type}. ${fix}`);
    },
    normalize({ type }, labels) {
      if (type === "summary") respell(labels, "quantile", printBound);
      const bound = type === "histogram" ? labels.get("le") : undefined;
      if (bound === undefined) return;
      labels.delete("le");
      respell(labels.set("upper_bound", bound), "upper_bound", printBound);
    },
    unwantedLabels: unwantedLabelsIn(options.exclude_metrics_by_labels),
    hostnameLabel: options.hostname_label,
    formatHostname: (text) => format.replace("<HOSTNAME>", () => text),
  };
}

/** An exact key wins, and then the first regex that matches. */
function finder<T>(byKey: ReadonlyMap<string, T>, option: string): (name: string) => T | null {
  if (byKey.has("*")) throw new UserError(`The entries of "${option}" are regexes in this form. Write ".*" for "*".`);
  const patterns = [...byKey].flatMap(([key, value]) =>
    isPattern(key) ? [{ regex: regexIn(key, option), value }] : [],
  );
  return memoized((name) => byKey.get(name) ?? patterns.find(({ regex }) => regex.test(name))?.value ?? null);
}

function unwantedLabelsIn(value: Value | undefined): LabelTest[] {
  return Object.entries(mapIn(value, "exclude_metrics_by_labels")).map(([label, values]) => {
    const path = `exclude_metrics_by_labels.${label}`;
    if (typeof values === "boolean" || values === null) return [label, () => values === true];
    const regexes = textsIn(values, path).map((pattern) => regexIn(pattern, path));
    // Datadog joins the list into one regex, so an empty list matches every value.
    return [label, (text) => regexes.length === 0 || regexes.some((regex) => regex.test(text))];
  });
}

function sharesIn({ share_labels, cache_shared_labels: cached }: Options, warnings: string[]): Share[] {
  return Object.entries(mapIn(share_labels, "share_labels")).flatMap(([family, written]): Share[] => {
    if (typeof written === "boolean") return written ? [{ family, match: [], cached }] : [];
    const path = `share_labels.${family}`;
    const share = keysIn(written, path, ["labels", "match", "values"], warnings);
    const labels = textsIn(share.labels, `${path}.labels`);
    const values = textsIn(share.values, `${path}.values`).map(Number);
    if (values.some(Number.isNaN)) throw new UserError(`The option "${path}.values" must be a list of numbers.`);
    const match = textsIn(share.match, `${path}.match`);
    const only = { labels: labels.length > 0 ? labels : undefined, values: share.values ? values : undefined };
    return [{ family, match, ...only, cached }];
  });
}
