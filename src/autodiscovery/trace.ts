/** Explains what became of one target's configs, from what the resolver holds. */
import { checkId, checksOf, instanceName } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import { parseServiceId } from "../integration/origin.js";
import { namespaceOfProblem, type Problem } from "../integration/problem.js";
import { mask, scrubText, scrubUrls, scrubValue } from "../integration/scrub.js";
import type { Mapping } from "../integration/value.js";
import { groupBy } from "../runtime/group-by.js";
import { closest } from "../runtime/suggest.js";
import { ConfigResolver, type Match } from "./config-resolver.js";
import { endpointsScheme, identifiersOf } from "./identifiers.js";
import type { Entry } from "./inventory.js";
import type { Service } from "./listener.js";
import { scopeOf } from "./resolve.js";
import { missesAmong, whyNothingIsSelected } from "./selectable.js";
import { targetsOf } from "./selection.js";
import { describeMissing, usesOf } from "./substitute.js";
import { type EnvironmentOptions, lookUp, withMaskedValues } from "./variables.js";

/** Plain data, with secrets and the environment's values masked. All lists are empty when nothing is known. */
export interface Trace {
  readonly target: string;
  /** The services that the target names, whether or not any template matches them. */
  readonly services: readonly Pick<Service, "id" | "adIdentifiers" | "hosts" | "ports" | "tags" | "ready">[];
  /** Those that do not run come first. Last come the selectors that do not pick one of `services`. */
  readonly steps: readonly TraceStep[];
  readonly problems: readonly Problem[];
  /** How many more of each there are, beyond the first hundred. */
  readonly omitted: { readonly services: number; readonly steps: number; readonly problems: number };
  /** When nothing is known of the target, a known one that it may misspell. */
  readonly suggestion: string | undefined;
}

/** What one config came to, for one service if it is a template. */
export interface TraceStep {
  readonly check: string;
  readonly provider: string;
  readonly source: string;
  /** Its identifiers, or its selector in words. Empty when it is not a template. */
  readonly adIdentifiers: readonly string[];
  /** The service's ID, or empty. */
  readonly service: string;
  /** `excluded` is listed but does not run. `unmatched` is a template that has no service. */
  readonly state: "scheduled" | "overridden" | "waiting" | "failed" | "refused" | "excluded" | "unmatched";
  /** Why it is not scheduled, with the fix. */
  readonly reason: string;
  /** The present version cannot run, and `checks` are those of an earlier one. */
  readonly lastGood: boolean;
  readonly variables: readonly { readonly variable: string; readonly value?: string; readonly error?: string }[];
  readonly nodeName: string;
  readonly checks: readonly {
    readonly id: string;
    readonly digest: string;
    readonly identity: string;
    readonly instance: Mapping;
  }[];
}

const listLimit = 100;

/** Whatever is in a namespace that is not visible counts as unknown. What has no namespace is in "". */
export function trace(
  target: string,
  resolver: ConfigResolver,
  environment: EnvironmentOptions,
  isVisible: (namespace: string) => boolean,
): Trace {
  const visible = visiblePart(resolver, isVisible);
  const isNamed = namedBy(target);
  const isEntryNamed = ({ config, object }: Entry): boolean =>
    config.name === target || isNamed(config.source || object.key) || isNamed(config.serviceId);
  const services = visible.services.filter((service) => namesOf(service).some(isNamed));
  const namedServices = new Set<Service | undefined>(services);
  const namedEntries = new Set([...resolver.entries].filter(isEntryNamed));
  let matches = visible.matches.filter(
    ({ entry, known }) => namedEntries.has(entry) || namedServices.has(known?.service),
  );
  const matched = new Set(matches.map(({ entry }) => entry));
  // A template may be waiting for the target, which then has no service yet.
  const unmatched = visible.entries.filter(
    (entry) => !matched.has(entry) && (namedEntries.has(entry) || identifiersOf(entry.config).some(isNamed)),
  );
  // As a last resort, the target is taken for an instance's name or its ID.
  const isInstance = unmatched.length + services.length + matches.length === 0;
  if (isInstance) matches = visible.matches.filter((match) => hasInstance(match, target));
  matches.sort((a, b) => Number(a.state === "scheduled") - Number(b.state === "scheduled"));
  const found = [...unmatched, ...matches];
  const misses = missesAmong(services, resolver, listLimit - found.length);
  // A listener for selectors reports a Service again, under the same ID.
  const listed = [...groupBy(services, ({ id }) => id).values()].map(([first]) => first as Service);

  // A shared template's failures for other services are not this target's.
  const keyOf = ({ source, message }: Problem): string => `${source}\n${message}`;
  const objects = new Set([...unmatched, ...matches.map(({ entry }) => entry)].map(({ object }) => object));
  const ofMatches = new Set(matches.flatMap(({ problems }) => problems.map(keyOf)));
  const ofObjects = new Set([...objects].flatMap(({ problems }) => problems.map(keyOf)));
  const isOfTarget = (problem: Problem): boolean =>
    ofMatches.has(keyOf(problem)) ||
    ((ofObjects.has(keyOf(problem)) || isNamed(problem.source)) && isVisible(namespaceOfProblem(problem)));
  const problems = resolver.problems.list().filter(isOfTarget);

  const masked = withMaskedValues(environment, mask);
  const beyond = (list: readonly unknown[]): number => Math.max(list.length - listLimit, 0);
  return {
    target,
    services: listed
      .slice(0, listLimit)
      .map(({ id, adIdentifiers, hosts, ports, tags, ready }) => ({ id, adIdentifiers, hosts, ports, tags, ready })),
    steps: found
      .slice(0, listLimit)
      .map((item) =>
        "entry" in item
          ? matchedStep(item, masked)
          : unmatchedStep(item.config, whyUnmatched(item.config, resolver, isNamed)),
      )
      .map((step) => (isInstance ? { ...step, checks: step.checks.filter(isInstanceNamed(target)) } : step))
      .concat(misses.map(({ template, reason }) => unmatchedStep(template, reason))),
    problems: problems.slice(0, listLimit),
    omitted: { services: beyond(listed), steps: beyond(found), problems: beyond(problems) },
    suggestion:
      services.length + found.length + problems.length === 0 ? closest(target, knownTargets(visible)) : undefined,
  };
}

interface VisiblePart {
  readonly entries: readonly Entry[];
  readonly services: readonly Service[];
  readonly matches: readonly Match[];
}

/** An operator's template is not visible to a team, but what it comes to for the team's services is. */
function visiblePart(resolver: ConfigResolver, isVisible: (namespace: string) => boolean): VisiblePart {
  const namespaceOf = ({ id, object, extra }: Service): string =>
    object?.namespace ?? (parseServiceId(id).namespace || (extra?.namespace ?? ""));
  return {
    entries: [...resolver.entries].filter(({ config }) => isVisible(config.tenant)),
    services: [...resolver.services].flatMap(({ service }) =>
      service && isVisible(namespaceOf(service)) ? service : [],
    ),
    matches: resolver
      .matches()
      .filter(({ entry, known }) =>
        isVisible(entry.config.tenant || (known?.service ? namespaceOf(known.service) : "")),
      ),
  };
}

function isInstanceNamed(target: string): (check: { readonly id: string; readonly instance: Mapping }) => boolean {
  return ({ id, instance }) => target !== "" && (id === target || instanceName(instance) === scrubUrls(target));
}

function hasInstance({ config, entry }: Match, target: string): boolean {
  const checks = checksOf(config ?? entry.config).map((check) => ({ id: checkId(check), instance: check.instance }));
  return checks.some(isInstanceNamed(target));
}

/** Whether an ID, a source or a path holds the target as whole segments, or as the check's name in a file's. */
function namedBy(target: string): (text: string) => boolean {
  const literal = target.replace(/^(\.\/)+|(?<=.)\/$/g, "").replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const pattern = new RegExp(`(^|[/: ])${literal}($|[/)]| \\(|\\.d(/|$)|\\.ya?ml(\\.default)?$)`);
  return (text) => literal !== "" && pattern.test(text);
}

function namesOf({ id, adIdentifiers, hostname, hosts = {}, extra, pod, object }: Service): string[] {
  const names = [id, ...adIdentifiers, hostname ?? "", object?.url?.replace(/\/$/, "") ?? "", ...Object.values(hosts)];
  if (extra?.pod_name !== undefined) names.push(`${extra.namespace}/${extra.pod_name}`);
  if (pod?.name !== undefined) names.push(`${parseServiceId(id).namespace}/${pod.name}`);
  return names;
}

function* knownTargets({ entries, services }: VisiblePart): Iterable<string> {
  for (const { config } of entries) yield config.name;
  for (const service of services) for (const name of namesOf(service)) yield name.replace(/^\w+:\/\//, "");
}

function describeConfig(config: Config): Pick<TraceStep, "check" | "provider" | "source" | "adIdentifiers"> {
  return { check: config.name, provider: config.provider, source: config.source, adIdentifiers: targetsOf(config) };
}

function whyUnmatched(config: Config, resolver: ConfigResolver, isNamed: (text: string) => boolean): string {
  if (config.selector !== undefined) return whyNothingIsSelected(config, resolver);
  const all = identifiersOf(config);
  const identifiers = (all.some(isNamed) ? all.filter(isNamed) : all).join(" or ");
  const fix = identifiers.includes(endpointsScheme)
    ? "Check that the Service exists and has ready endpoints."
    : "Check the spelling, that it exists, and that its listener is on.";
  return `Nothing that was found has the identifier ${identifiers}. ${fix}`;
}

function unmatchedStep(config: Config, reason: string): TraceStep {
  const noResult = { service: "", lastGood: false, variables: [], nodeName: "", checks: [] };
  return { ...describeConfig(config), ...noResult, state: "unmatched", reason };
}

function matchedStep(
  { entry, service, state = "waiting", reason = "", config, version }: Match,
  environment: EnvironmentOptions,
): TraceStep {
  const variables = new Map<string, TraceStep["variables"][number]>();
  for (const use of service || entry.config.provider === "file" ? usesOf(entry.config) : []) {
    if (variables.has(use.name)) continue;
    const value = lookUp(use.name, scopeOf(entry.config, service, environment));
    if (typeof value === "string") {
      variables.set(use.name, { variable: `%%${use.name}%%`, value: use.inSecret ? mask : scrubText(value) });
    } else {
      const { variable, reason: error } = describeMissing(use, value);
      variables.set(use.name, { variable, error });
    }
  }
  // The instances are resolved again, so that the environment's values appear masked.
  const instances = (version && new ConfigResolver(environment).evaluate(version, service).config?.instances) ?? [];
  const isExcluded = state === "scheduled" && config?.metricsExcluded;
  return {
    ...describeConfig(entry.config),
    service: service?.id ?? "",
    state: isExcluded ? "excluded" : state,
    reason: isExcluded
      ? "An exclude annotation, or the setting container_exclude_metrics, turns its checks off. They are also off for a container that is not running."
      : reason,
    lastGood: state !== "scheduled" && config !== undefined,
    variables: [...variables.values()],
    nodeName: config?.nodeName ?? "",
    checks: (config ? checksOf(config) : []).map((check, index) => {
      const instance = scrubValue(instances[index] ?? {}) as Mapping;
      return { id: checkId(check), digest: check.digest, identity: check.identity, instance };
    }),
  };
}
