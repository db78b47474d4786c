/** Builds the config that schedulers get: with variables substituted, the service's tags, and the node to run on. */
import { buildConfig, type Config } from "../integration/config.js";
import { extensibleCopy, isList, type Mapping, mapStrings, type Value } from "../integration/value.js";
import { sortTexts } from "../runtime/sort-texts.js";
import { endpointsIdentifier, endpointsScheme, identifiersOf } from "./identifiers.js";
import type { Service } from "./listener.js";
import { tenantOf } from "./selection.js";
import { ResolveError, substituter } from "./substitute.js";
import type { EnvironmentOptions, Scope } from "./variables.js";

/** What a template's variables may read. The environment counts among the operator's secrets. */
export function scopeOf(template: Config, service: Service | undefined, environment: EnvironmentOptions): Scope {
  const tenant = template.selector?.allow.includes("secrets") ? template.tenant : tenantOf(template, service);
  return { service, tenant, environment, isSelected: tenant !== template.tenant };
}

export function resolveFor(template: Config, service: Service, environment: EnvironmentOptions): Config {
  const scope = scopeOf(template, service, environment);
  const tenant = tenantOf(template, service);
  const substitute = substituter(template, scope);
  const initConfig = substitute(template.initConfig);
  const instances = service.expand ? expandedInstances(template, scope) : (substitute(template.instances) as Mapping[]);
  const tags = tagsFor(template, service);
  const { adIdentifiers, nodeName } = placeOf(template, service);
  return buildConfig({
    name: template.name,
    initConfig,
    instances: tags.length === 0 ? instances : instances.map((instance) => withTags(instance, tags)),
    logs: substitute(template.logs),
    adIdentifiers,
    nodeName,
    zone: service.zone,
    serviceId: service.id,
    clusterCheck: template.clusterCheck,
    metricsExcluded: template.metricsExcluded || service.metricsExcluded,
    logsExcluded: template.logsExcluded || service.logsExcluded,
    provider: template.provider,
    source: template.source,
    origin: tenant === template.tenant ? template.origin : { ...template.origin, trust: "tenant" },
    tenant,
    part: template.part,
  });
}

/**
 * A file that is not a template may still read the environment. As in Datadog, it runs even if that fails,
 * with the failing section and all later ones as they were written.
 */
export function resolveFile(file: Config, environment: EnvironmentOptions): { config: Config; failure?: ResolveError } {
  const substitute = substituter(file, { service: undefined, tenant: file.tenant, environment });
  let failure: ResolveError | undefined;
  const attempt = (section: Value): Value => {
    try {
      return failure === undefined ? substitute(section) : section;
    } catch (error) {
      if (!(error instanceof ResolveError)) throw error;
      failure = error;
      return section;
    }
  };
  const initConfig = attempt(file.initConfig);
  const instances = file.instances.map(attempt) as Mapping[];
  const logs = attempt(file.logs);
  const same =
    initConfig === file.initConfig && logs === file.logs && instances.every((item, i) => item === file.instances[i]);
  return { config: same ? file : buildConfig({ ...file, initConfig, instances, logs }), failure };
}

/** The service's tags that this template takes. */
export function tagsFor({ ignoreAutodiscoveryTags, checkTagCardinality }: Config, service: Service): readonly string[] {
  if (ignoreAutodiscoveryTags) return [];
  return (checkTagCardinality && service.tagsByCardinality?.[checkTagCardinality]) ?? service.tags ?? [];
}

function withTags(instance: Mapping, serviceTags: readonly string[]): Mapping {
  const own = isList(instance.tags) ? instance.tags.filter((tag) => typeof tag === "string") : [];
  const tags = sortTexts([...new Set(serviceTags.concat(own))]);
  // Datadog sorts by bytes. JavaScript's order differs only where a surrogate meets one of these characters.
  if (tags.some((tag) => /[\uE000-\uFFFF]/.test(tag))) tags.sort((a, b) => Buffer.from(a).compare(Buffer.from(b)));
  return Object.assign(extensibleCopy(instance), { tags });
}

function placeOf(template: Config, service: Service): Pick<Config, "adIdentifiers" | "nodeName"> {
  const endpoints =
    service.object?.kind === "Endpoints"
      ? endpointsIdentifier(service.object)
      : service.adIdentifiers.find((identifier) => identifier.startsWith(endpointsScheme));
  if (endpoints === undefined) {
    if (template.selector !== undefined) return { adIdentifiers: [service.id], nodeName: "" };
    if (template.advancedAdIdentifiers.length === 0) return template;
    // The config keeps only this service's identifiers, so that adding a Service to a file restarts no other's check.
    const adIdentifiers = identifiersOf(template).filter((identifier) => service.adIdentifiers.includes(identifier));
    return { adIdentifiers, nodeName: template.nodeName };
  }
  const named = template.advancedAdIdentifiers.find(
    ({ kubeEndpoints }) => kubeEndpoints && endpointsIdentifier(kubeEndpoints) === endpoints,
  );
  const pod = (named?.kubeEndpoints?.resolve ?? template.resolve) === "auto" ? service.pod : undefined;
  if (pod === undefined) return { adIdentifiers: [service.id], nodeName: "" };
  return { adIdentifiers: [service.id, `kubernetes_pod://${pod.uid}`], nodeName: pod.nodeName ?? "" };
}

/**
 * A template's instances for a service that expands them, such as a Nagios host. The service would take the `$` and `%`
 * in a variable's value (a password, say) for its macros, so two of Unicode's noncharacters stand in for them meanwhile.
 */
function expandedInstances(template: Config, scope: Scope): Mapping[] {
  let hasHidden = false;
  const hide = (value: string): string => {
    hasHidden ||= /[$%]/.test(value);
    return value.replaceAll("$", "\ufdd0").replaceAll("%", "\ufdd1");
  };
  const show = (text: string): string => text.replaceAll("\ufdd0", "$").replaceAll("\ufdd1", "%");
  const substituted = substituter(template, scope, hide)(template.instances) as readonly Mapping[];
  const instances = substituted.flatMap((instance) => scope.service?.expand?.(instance) ?? []);
  return hasHidden ? (mapStrings(instances, show) as Mapping[]) : instances;
}
