/** What discovery knows of pods and endpoints, beyond the configs that it gives for them. */
import { type Check, checksOf } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import { serviceIdOf } from "../integration/origin.js";
import type { AutoConfig } from "./auto-config.js";
import { endpointsScheme } from "./identifiers.js";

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

export function* checkedServices({ internals }: AutoConfig): Iterable<CheckedService> {
  const { inventory } = internals.reconciler;
  const listeners = internals.feeds.filter(({ id }) => id.startsWith("kube_endpoints#"));
  for (const identifier of listeners.length === 0 ? [] : inventory.demand()) {
    if (!identifier.startsWith(endpointsScheme)) continue;
    // A scrape's annotations have no place for `min_ready`, and ask for metrics, not for a page.
    const templates = inventory.templates
      .get(identifier)
      .filter(({ instances, origin }) => instances.length > 0 && origin.kind !== "prometheus");
    if (templates.length === 0) continue;
    const key = identifier.slice(endpointsScheme.length);
    const [service] = inventory.sitesOf(`kube_service://${key}`);
    const endpoints = [...inventory.sitesOf(identifier)];
    const scope = service?.service?.scope ?? key.slice(0, key.indexOf("/"));
    yield {
      key,
      tags: service?.service?.tags,
      templates,
      ready: listeners.some((listener) => listener.isUnread(scope)) ? undefined : endpoints.length,
      isExcluded: endpoints.length > 0 && endpoints.every((endpoint) => endpoint.service?.metricsExcluded),
      isChecked: endpoints.some(({ bindings }) => bindings.some(({ config }) => config?.metricsExcluded === false)),
    };
  }
}

export function watchesPods({ internals }: AutoConfig): boolean {
  return internals.feeds.some(({ id }) => id.startsWith("kubelet#"));
}

/** A container that restarts comes back under another ID, so its check's identity takes its name in place of that. */
export function byContainerName({ internals }: AutoConfig, check: Check): Check {
  const [site] = internals.reconciler.inventory.sitesOf(check.serviceId);
  const path = site?.service?.container?.path;
  if (path === undefined) return check;
  const serviceId = serviceIdOf("container", path);
  return { ...check, serviceId, identity: check.identity.replaceAll(check.serviceId, () => serviceId) };
}

/** The checks that the containers which are down would have if they were up. */
export function* pausedChecks(autoConfig: AutoConfig): Iterable<Check> {
  const { inventory, binder } = autoConfig.internals.reconciler;
  for (const { service, bindings } of watchesPods(autoConfig) ? inventory.serviceSites() : []) {
    if (!service?.container?.isDown) continue;
    for (const { entry } of bindings) {
      const config = binder.preview(entry, { ...service, ready: true, metricsExcluded: false });
      if (config !== undefined && !config.clusterCheck)
        yield* checksOf(config).map((check) => byContainerName(autoConfig, check));
    }
  }
}

/** The tags of the pod behind an endpoints check, if this process watches that pod. */
export function podTagsOf({ internals }: AutoConfig, { adIdentifiers }: Check): readonly string[] | undefined {
  const identifier = adIdentifiers.find((each) => each.startsWith("kubernetes_pod://")) ?? "";
  const [pod] = internals.reconciler.inventory.sitesOf(identifier);
  return pod?.service?.tags;
}
