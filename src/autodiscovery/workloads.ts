/** What discovery knows of pods and endpoints, beyond the configs that it gives for them. */
import { type Check, podOf } from "../integration/check.js";
import type { Config } from "../integration/config.js";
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
}

export function* checkedServices({ internals }: AutoConfig): Iterable<CheckedService> {
  const { inventory } = internals.reconciler;
  const listeners = internals.feeds.filter(({ id }) => id.startsWith("kube_endpoints#"));
  for (const identifier of listeners.length === 0 ? [] : inventory.demand()) {
    if (!identifier.startsWith(endpointsScheme)) continue;
    const templates = inventory.templates.get(identifier).filter(({ instances }) => instances.length > 0);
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
      isChecked: endpoints.some(({ bindings }) => bindings.some(({ config }) => config?.metricsExcluded === false)),
    };
  }
}

/** It goes by the pod's name, since a container that restarts comes back under another ID. */
export function isPodUnready({ internals }: AutoConfig, check: Check): boolean {
  const pod = podOf(check);
  for (const { service } of pod === undefined ? [] : internals.reconciler.inventory.serviceSites()) {
    if (service?.ready === false && `${service.extra?.namespace}/${service.extra?.pod_name}` === pod) return true;
  }
  return false;
}

/** The tags of the pod behind an endpoints check, if this process watches that pod. */
export function podTagsOf({ internals }: AutoConfig, { adIdentifiers }: Check): readonly string[] | undefined {
  const identifier = adIdentifiers.find((each) => each.startsWith("kubernetes_pod://")) ?? "";
  const [pod] = internals.reconciler.inventory.sitesOf(identifier);
  return pod?.service?.tags;
}
