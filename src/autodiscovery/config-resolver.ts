import { buildConfig, type Config } from "../integration/config.js";
import { extensibleCopy, haveSameItems, isList, type Mapping, type Value } from "../integration/value.js";
import { mapped } from "../runtime/lists.js";
import { checkOptionNames } from "../runtime/option-names.js";
import { sortTexts } from "../runtime/sort.js";
import { checkService } from "./check-service.js";
import { expandedInstances } from "./expansion.js";
import { endpointsIdentifier, endpointsScheme, identifiersOf } from "./identifiers.js";
import type { Service } from "./listener.js";
import { ResolveError, substituter } from "./substitute.js";
import { type EnvironmentOptions, environmentOptionNames } from "./variables.js";

const none: readonly never[] = [];

/**
 * Makes the config that a template gives for a service.
 *
 * ```ts
 * const template = createConfig({ name: "redisdb", adIdentifiers: ["redis"], instances: [{ host: "%%host%%" }] });
 * const service = { id: "docker://1", adIdentifiers: ["redis"], hosts: { bridge: "10.0.0.7" } };
 * new ConfigResolver().resolveTemplate(template, service).instances; // [{ host: "10.0.0.7" }]
 * ```
 */
export class ConfigResolver {
  readonly #environment: EnvironmentOptions;

  constructor(options: EnvironmentOptions = {}) {
    checkOptionNames("ConfigResolver", options, environmentOptionNames);
    this.#environment = options;
  }

  /** Substitutes the variables and merges the service's tags. Throws a `ResolveError` when there is no config. */
  resolveTemplate(template: Config, service: Service): Config {
    if (typeof template?.digest !== "string")
      throw new TypeError("resolveTemplate takes a template made by createConfig, and then a service.");
    checkService(service);
    return resolveFor(template, service, this.#environment);
  }
}

/** `resolveTemplate`, for a template and a service that have been checked. */
export function resolveFor(template: Config, service: Service, environment: EnvironmentOptions): Config {
  if (service.ready === false && template.instances.length > 0 && !template.clusterCheck) {
    throw new ResolveError(`${template.name} is waiting for ${service.id}, which is not ready.`, undefined, true);
  }
  const scope = { service, tenant: template.tenant, environment };
  const substitute = substituter(template, scope);
  const initConfig = substitute(template.initConfig);
  const expanded = service.expand ? expandedInstances(template, scope) : (substitute(template.instances) as Mapping[]);
  const { adIdentifiers, nodeName } = placeOf(template, service);
  return buildConfig({
    name: template.name,
    initConfig,
    instances: withTags(expanded, tagsFor(template, service), service.expand ? expanded : template.instances),
    logs: substitute(template.logs),
    adIdentifiers,
    nodeName,
    serviceId: service.id,
    clusterCheck: template.clusterCheck,
    metricsExcluded: template.metricsExcluded || service.metricsExcluded,
    logsExcluded: template.logsExcluded || service.logsExcluded,
    provider: template.provider,
    source: template.source,
    origin: template.origin,
    tenant: template.tenant,
    part: template.part,
  });
}

function placeOf(template: Config, service: Service): Pick<Config, "adIdentifiers" | "nodeName"> {
  const endpoints = service.adIdentifiers?.find((identifier) => identifier.startsWith(endpointsScheme));
  if (endpoints === undefined) {
    if (template.advancedAdIdentifiers.length === 0) return template;
    // Only its own, so that adding a Service to a file restarts the check of no other.
    const adIdentifiers = identifiersOf(template).filter((identifier) => service.adIdentifiers?.includes(identifier));
    return { adIdentifiers, nodeName: template.nodeName };
  }
  const named = template.advancedAdIdentifiers.find(
    ({ kubeEndpoints }) => kubeEndpoints && endpointsIdentifier(kubeEndpoints) === endpoints,
  );
  const pod = (named?.kubeEndpoints?.resolve ?? template.resolve) === "auto" ? service.pod : undefined;
  if (pod === undefined) return { adIdentifiers: [service.id], nodeName: "" };
  return { adIdentifiers: [service.id, `kubernetes_pod://${pod.uid}`], nodeName: pod.nodeName ?? "" };
}

/** The service's tags that this template takes. */
export function tagsFor({ ignoreAutodiscoveryTags, checkTagCardinality }: Config, service: Service): readonly string[] {
  if (ignoreAutodiscoveryTags) return [];
  return (checkTagCardinality && service.tagsByCardinality?.[checkTagCardinality]) ?? service.tags ?? [];
}

/**
 * Neighbouring instances mostly have the same tags, and then share one merged list. An instance that differs from its
 * counterpart in `shared` is a fresh copy, and is changed in place.
 */
function withTags(
  instances: readonly Mapping[],
  serviceTags: readonly string[],
  shared: readonly Mapping[],
): readonly Mapping[] {
  if (serviceTags.length === 0) return instances;
  let previous: readonly Value[] | undefined;
  let tags: readonly string[] = [];
  return mapped(instances, (instance, index) => {
    const own = isList(instance.tags) ? instance.tags : none;
    if (previous === undefined || !haveSameItems(own, previous)) tags = merged(serviceTags, own);
    previous = own;
    const tagged =
      instance.tags === undefined
        ? extensibleCopy(instance)
        : instance === shared[index]
          ? { ...instance }
          : (instance as Record<string, Value>);
    tagged.tags = tags;
    return tagged;
  });
}

/** Sorted as in Go, by bytes. That differs from JavaScript's order only where a surrogate meets a later code unit. */
function merged(serviceTags: readonly string[], own: readonly Value[]): string[] {
  const tags = serviceTags.concat(own.filter(isText));
  if (tags.some(hasLateUnit)) return [...new Set(tags)].sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  sortTexts(tags);
  return tags.some(isRepeat) ? [...new Set(tags)] : tags;
}

const isText = (tag: Value): tag is string => typeof tag === "string";
const hasLateUnit = (tag: string): boolean => /[\uE000-\uFFFF]/.test(tag);
const isRepeat = (tag: string, index: number, tags: string[]): boolean => index > 0 && tag === tags[index - 1];
