import type { RunPolicy } from "../collector/host.js";
import type { Status } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { isPassive } from "../integration/check.js";
import type { OptionFault } from "../integration/options.js";
import { scrubUrls } from "../integration/scrub.js";
import { isMapping, type Mapping, type Value } from "../integration/value.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { alertOptions } from "./options.js";
import { type Period, readPeriod } from "./period.js";
import {
  type Cause,
  durationReader,
  numberReader,
  readBoolean,
  readCause,
  readKey,
  readList,
  readMapping,
  readRepeat,
  readStatus,
  readText,
  refuse,
} from "./read.js";
import { readThreshold, type Threshold } from "./thresholds.js";

export interface Dependency {
  /** The master's instance name, or the check's name if it has none. */
  readonly name: string;
  /** A host's name, or `namespace/name`. Undefined looks beside the dependent. */
  readonly service: string | undefined;
  readonly failsOn: readonly Status[];
}

/** The name of one of the setting `event_handlers`, and the values of its `$ARG1$` and so on. */
export interface HandlerCall {
  readonly name: string;
  readonly args: readonly string[];
}

export const maxDependencies = 20;

interface Freshness {
  readonly timeoutMs: number;
  /** The state to submit when the check goes stale. Undefined for `freshness_action: renotify`. */
  readonly submit: { readonly status: Status; readonly output: string | undefined } | undefined;
}

/** The alerting options of one instance, with the defaults filled in. */
export interface Rules {
  readonly maxAttempts: number;
  /** Undefined leaves retries to the check's own interval. */
  readonly retryMs: number | undefined;
  /** Undefined when detection is off. */
  readonly flap: { readonly low: number; readonly high: number } | undefined;
  readonly checkPeriod: Period | undefined;
  readonly notificationPeriod: Period | undefined;
  /** Undefined leaves it to each reaction. */
  readonly remindMs: number | undefined;
  readonly dependencies: readonly Dependency[];
  readonly thresholds: readonly Threshold[];
  /** Undefined means all. */
  readonly reactions: readonly string[] | undefined;
  /** Narrows each reaction's `call_on`. Undefined leaves those as they are. */
  readonly notifyOn: readonly Cause[] | undefined;
  /** It gives its host a state. */
  readonly isHostCheck: boolean;
  /** Every hard failure is a notice, also when the state stays the same. */
  readonly isVolatile: boolean;
  readonly eventHandler: HandlerCall | undefined;
  readonly freshness: Freshness | undefined;
  /** It applies to the `ready endpoints` check of an endpoints check's Service. */
  readonly minReady: number | undefined;
}

/** `min_ready` is about the check's Service, and gives the check itself no rules. */
const { min_ready: _, ...ruleOptions } = alertOptions;
const ruleKeys = [...Object.keys(ruleOptions), "freshness_threshold", "freshness_state", "freshness_action"];

/** Most checks have none of these options, and then share `plainRules` without any parsing. */
export function hasAlertOptions(instance: Mapping): boolean {
  return ruleKeys.some((key) => instance[key] !== undefined && instance[key] !== null);
}

/** An option that cannot be read takes its default, and its complaint goes to `faults`. */
export function readRules(instance: Mapping, passive: boolean, faults: string[] = []): Rules {
  const option = <T>(key: string, read: (value: Value) => T): T | undefined => {
    try {
      return readKey(instance, key, read);
    } catch (error) {
      faults.push(messageOf(error));
      return undefined;
    }
  };
  // As in Nagios, 0 means the default.
  const low = option("low_flap_threshold", numberReader(0, 100, "any")) || 20;
  const high = option("high_flap_threshold", numberReader(0, 100, "any")) || 30;
  if (low >= high) faults.push(`low_flap_threshold (${low}) must be below high_flap_threshold (${high}). Set both.`);

  const timeoutMs = option("freshness_threshold", readRepeat);
  const submit = { status: option("freshness_state", readStatus) ?? 2, output: option("freshness_output", readText) };
  const renotify = option("freshness_action", readFreshnessAction) === "renotify";
  return {
    // A job that reports once a night must not have to fail on three nights.
    maxAttempts: option("max_check_attempts", numberReader(1, 1000, "whole")) ?? (passive ? 1 : 3),
    retryMs: option("retry_interval", durationReader(0.1)),
    flap: option("flap_detection_enabled", readBoolean) === false ? undefined : { low, high },
    checkPeriod: option("check_period", readPeriod),
    notificationPeriod: option("notification_period", readPeriod),
    remindMs: option("notification_interval", readRepeat),
    dependencies: option("depends_on", (value) => readList(value, maxDependencies, readDependency)) ?? [],
    thresholds: option("metric_thresholds", (value) => readList(value, 50, readThreshold)) ?? [],
    reactions: option("reactions", (value) => readList(value, 100, readReactionName)),
    notifyOn: option("notify_on", (value) => readList(value, 10, readCause)),
    isHostCheck: option("host_check", readBoolean) ?? false,
    isVolatile: option("volatile", readBoolean) ?? false,
    eventHandler: option("event_handler", readHandlerCall),
    minReady: option("min_ready", numberReader(0, 1_000_000, "whole")),
    freshness: passive && timeoutMs ? { timeoutMs, submit: renotify ? undefined : submit } : undefined,
  };
}

export const plainRules = readRules({}, false);
const rulesByCheck = new WeakMap<Check, Rules>();

export function rulesOf(check: Check): Rules {
  if (!hasAlertOptions(check.instance) && !isPassive(check)) return plainRules;
  const rules = rulesByCheck.get(check) ?? readRules(check.instance, isPassive(check));
  rulesByCheck.set(check, rules);
  return rules;
}

function readFreshnessAction(value: Value): string {
  const action = readText(value).toLowerCase();
  return action === "submit" || action === "renotify" ? action : refuse(value, "submit or renotify");
}

function readDependency(value: Value): Dependency {
  const item = isMapping(value) ? readMapping(value, ["check", "service", "states"]) : { check: readText(value) };
  const name = readKey(item, "check", readText);
  if (name === undefined) throw new UserError("It names no master. Add `check`.");
  const failsOn = readKey(item, "states", (states) => readList(states, 4, readStatus)) ?? [2, 3];
  if (failsOn.includes(0)) throw new UserError("A master that is OK has not failed. Take OK out of `states`.");
  return { name: scrubUrls(name), service: readKey(item, "service", readText), failsOn };
}

function readHandlerCall(value: Value): HandlerCall {
  const [name, ...args] = readList(value, 33, (item) => (item === "" ? "" : readText(item)));
  return name
    ? { name, args }
    : refuse(value, "a name from the setting event_handlers, or a list of that and arguments");
}

function readReactionName(value: Value): string {
  if (!isMapping(value)) return readText(value);
  throw new UserError("A check cannot define a reaction. Put it in the `reactions` setting, and write its name here.");
}

export function alertFaults(instance: Mapping): readonly OptionFault[] {
  if (!hasAlertOptions(instance) && instance.min_ready === undefined) return [];
  const faults: string[] = [];
  readRules(instance, false, faults);
  return faults.map((message) => ({ kind: "invalid", message }));
}

/** What a runner must know of the alerting options: when a check may run, and which metrics its thresholds need. */
export const runPolicy: RunPolicy = {
  period: (check) => rulesOf(check).checkPeriod,
  watchedMetrics(check) {
    const names = rulesOf(check).thresholds.flatMap(({ metric, aggregate }) =>
      aggregate.kind === "ratio" ? [metric, aggregate.divisor] : metric,
    );
    return names.length === 0 ? undefined : new Set(names);
  },
};
