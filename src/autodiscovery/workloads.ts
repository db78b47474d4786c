/** What discovery knows of pods and endpoints, beyond the configs that it gives for them. */
import { type Check, checksOf } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import { parseServiceId, serviceIdOf } from "../integration/origin.js";
import type { AutoConfig } from "./auto-config.js";
import type { ConfigResolver } from "./config-resolver.js";
import type { Feed } from "./feed.js";
import { endpointsScheme } from "./identifiers.js";
import { overrideOf } from "./opt-out.js";
import { asEndpoints } from "./selectable.js";
import { mismatchOf, selectorKey, tenantOf } from "./selection.js";

/** A Service whose endpoints some templates name. */
export interface CheckedService {
  /** `<namespace>/<name>`. */
  readonly key: string;
  /** Undefined when there is no such Service. */
  readonly tags: readonly string[] | undefined;
  readonly templates: readonly Config[];
  /** Undefined while its endpoints cannot be read. */
  readonly ready: number | undefined;
  /** Some endpoint has a check now. */
  readonly isChecked: boolean;
  /** It has endpoints, and all are left out of checks. */
  readonly isExcluded: boolean;
}

export function* checkedServices({ resolver, feeds }: AutoConfig): Iterable<CheckedService> {
  const selected = selectedServices(resolver);
  const listenersNamed = (wanted: string): Feed[] => feeds.filter(({ name }) => name === wanted);
  const [named, picked] = [listenersNamed("kube_endpoints"), listenersNamed("selected_endpoints")];
  const serviceOf = (key: string): CheckedService | undefined => {
    const identifier = endpointsScheme + key;
    // A scrape's annotations have no place for `min_ready`, and ask for metrics, not for a page.
    const own = (named.length === 0 ? [] : resolver.templates.get(identifier)).filter(
      ({ instances, origin }) => instances.length > 0 && origin.kind !== "prometheus",
    );
    const templates = [...own, ...(selected.get(key) ?? [])];
    if (templates.length === 0) return undefined;
    const [listeners, serviceKey, endpointsKey] =
      own.length > 0
        ? [named, serviceIdOf("service", key), identifier]
        : [picked, selectorKey("Service", key), selectorKey("Endpoints", key)];
    const [service] = resolver.servicesByIdentifier.get(serviceKey);
    const endpoints = [...resolver.servicesByIdentifier.get(endpointsKey)];
    const scope = service?.service?.scope ?? key.slice(0, key.indexOf("/"));
    return {
      key,
      tags: service?.service?.tags,
      templates,
      ready: listeners.some((listener) => listener.isUnread(scope)) ? undefined : endpoints.length,
      isExcluded: endpoints.length > 0 && endpoints.every((endpoint) => endpoint.service?.metricsExcluded),
      isChecked: endpoints.some(({ matches }) => matches.some(({ config }) => config?.metricsExcluded === false)),
    };
  };
  const keys = new Set(selected.keys());
  for (const identifier of resolver.templates.demand) {
    if (identifier.startsWith(endpointsScheme)) keys.add(identifier.slice(endpointsScheme.length));
  }
  for (const key of keys) yield* [serviceOf(key) ?? []].flat();
}

/** By `<namespace>/<name>`, the templates whose selectors pick a Service's endpoints, each with its checks' tenant. */
function selectedServices({ templates, servicesByIdentifier }: ConfigResolver): Map<string, Config[]> {
  const selected = new Map<string, Config[]>();
  const start = selectorKey("Endpoints");
  for (const key of templates.demand) {
    if (!key.startsWith(start)) continue;
    for (const { service } of servicesByIdentifier.get(selectorKey("Service") + key.slice(start.length))) {
      if (service?.object === undefined) continue;
      const object = asEndpoints(service.object);
      const path = `${object.namespace}/${object.name}`;
      for (const template of templates.get(key)) {
        if (mismatchOf(template, { ...service, object }) || overrideOf(template, object)?.isAllowed) continue;
        selected.set(path, [...(selected.get(path) ?? []), { ...template, tenant: tenantOf(template, service) }]);
      }
    }
  }
  return selected;
}

export function watchesPods({ feeds }: AutoConfig): boolean {
  return feeds.some(({ name }) => name === "kubelet");
}

/** A container that restarts comes back under another ID, so its check's identity takes its name in place of that. */
export function byContainerName({ resolver }: AutoConfig, check: Check): Check {
  const [known] = resolver.servicesByIdentifier.get(check.serviceId);
  const path = known?.service?.container?.path;
  if (path === undefined) return check;
  const serviceId = serviceIdOf("container", path);
  return { ...check, serviceId, identity: check.identity.replaceAll(check.serviceId, () => serviceId) };
}

/** The checks that the containers which are down would have if they were up. */
export function* pausedChecks(autoConfig: AutoConfig): Iterable<Check> {
  const { resolver } = autoConfig;
  for (const { service, matches } of watchesPods(autoConfig) ? resolver.services : []) {
    if (!service?.container?.isDown) continue;
    const asIfUp = { ...service, ready: true, metricsExcluded: false };
    for (const { entry } of matches) {
      const { config } = resolver.evaluate(entry.earlier ?? entry.config, asIfUp);
      if (config !== undefined && !config.clusterCheck)
        yield* checksOf(config).map((check) => byContainerName(autoConfig, check));
    }
  }
}

/** The tags of the pod behind an endpoints check, if this process watches that pod. */
export function podTagsOf({ resolver }: AutoConfig, { adIdentifiers }: Check): readonly string[] | undefined {
  const identifier = adIdentifiers.find((each) => parseServiceId(each).kind === "pod") ?? "";
  const [pod] = resolver.servicesByIdentifier.get(identifier);
  return pod?.service?.tags;
}
