import type { OptionFault, OptionSpecs } from "../integration/options.js";
import { regexFault } from "../integration/validate-options.js";
import { isList, isMapping, type Mapping, type Value } from "../integration/value.js";
import { didYouMean } from "../runtime/suggest.js";

/** The instance options that every check takes. */
export const commonOptions = {
  name: { type: "string", description: "Names the instance, so that it keeps its place and state through edits." },
  min_collection_interval: { type: "number", default: 15, description: "Whole seconds between runs." },
  run_timeout: {
    type: "number",
    min: 0.1,
    max: 3600,
    description:
      "Seconds after which a run is stopped. By default `check_run_timeout`, or longer if `timeout` needs it.",
  },
  tags: { type: "list", description: "Tags for everything that the check submits.", example: ["env:prod"] },
  service: { type: "string", description: "Adds the tag `service:<value>`." },
  empty_default_hostname: { type: "boolean", default: false, description: "Submit without the runner's hostname." },
  metric_patterns: {
    type: "map",
    description: "`include` and `exclude` lists of regexes for metric names. `exclude` wins.",
    example: { exclude: ["\\.response_time$"] },
  },
  max_returned_metrics: { type: "number", description: "The most metrics that one run submits." },
  disable_generic_tags: {
    type: "boolean",
    default: false,
    description: "Rename tags such as `host`, `env` and `version` to `<check>_host` and so on.",
  },
  enable_legacy_tags_normalization: {
    type: "boolean",
    default: true,
    description: "Turn hyphens into underscores in tags such as `instance:`.",
  },
  loader: {
    type: "string",
    description: "`python` asks for [the Python check](python.md) where a built-in one has its name.",
  },
  runner_selector: {
    type: "string",
    description: "The [pool](placement.md#pools) that runs it, as a selector of runners' labels.",
    example: "site=dmz",
  },
  second_opinion: {
    type: "boolean",
    description:
      "Whether [another runner tries it](placement.md#a-second-opinion) before a failure pages. By default only built-in checks that read do.",
  },
  needs_datadog_agent: {
    type: "boolean",
    default: false,
    unsupported: true,
    description: "Leave the instance to a stock Datadog Agent.",
  },
  no_index: { type: "boolean", default: false, ignored: true, description: "Only Datadog's backend heeds this." },
} as const satisfies OptionSpecs;

/** The `init_config` options that every check takes. An instance's own value wins. */
export const commonInitOptions: OptionSpecs = {
  min_collection_interval: commonOptions.min_collection_interval,
  service: commonOptions.service,
  loader: commonOptions.loader,
};

export function asksForPython(instance: Mapping, initConfig: Value): boolean {
  return (instance.loader ?? (isMapping(initConfig) && initConfig.loader)) === "python";
}

const isCollection = (value: Value): boolean => typeof value === "object" && value !== null;

/** Appends the faults in these options that their declared types cannot express. */
export function commonFaults(instance: Mapping, initConfig: Value, faults: OptionFault[]): void {
  const { tags, metric_patterns } = instance;
  if (asksForPython(instance, initConfig)) {
    const message = 'It has "loader: python". Where no runner may run it in Python, Muster\'s own check runs it.';
    faults.push({ kind: "unknown", message });
  }
  if (isList(tags) && tags.some(isCollection)) {
    const message = 'An entry of "tags" is not text, so it is left out. Write env:prod, with no space after the colon.';
    faults.push({ kind: "unknown", message });
  }
  if (isMapping(metric_patterns)) patternFaults(metric_patterns, faults);
}

function patternFaults(byKey: Mapping, faults: OptionFault[]): void {
  for (const [key, patterns] of Object.entries(byKey)) {
    const label = `"metric_patterns.${key}"`;
    if (key !== "include" && key !== "exclude") {
      faults.push({ kind: "unknown", message: `Unknown option ${label}.${didYouMean(key, ["include", "exclude"])}` });
    } else if (isList(patterns) && !patterns.some(isCollection)) {
      for (const pattern of patterns) {
        const fault = regexFault(label, String(pattern));
        if (fault) faults.push(fault);
      }
    } else if (patterns !== null) faults.push({ kind: "invalid", message: `${label} must be a list of regexes.` });
  }
}
