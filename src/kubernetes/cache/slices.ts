import type { Exclusion } from "../annotations/exclusion.js";
import { reuse, scopeOf } from "./object-cache.js";
import type { NamedPort } from "./services.js";
import type { KubeSlice } from "./shapes.js";

export const serviceNameLabel = "kubernetes.io/service-name";

export interface Endpoint {
  readonly address: string;
  readonly pod: { readonly uid: string; readonly name?: string; readonly nodeName?: string } | undefined;
  readonly zone?: string | undefined;
}

export interface SliceRecord {
  /** `<namespace>/<name>` of its Service. */
  readonly service: string;
  readonly scope: string;
  readonly created: string;
  /** In the slice's order. */
  readonly ports: readonly NamedPort[];
  /** Only the ready ones. */
  readonly endpoints: readonly Endpoint[];
  readonly metricsExcluded: boolean;
}

export function slimSlice(
  object: KubeSlice,
  previous: SliceRecord | undefined,
  excludesMetrics: Exclusion,
): SliceRecord | undefined {
  const { namespace = "", labels, annotations = {}, creationTimestamp } = object.metadata;
  const name = labels?.[serviceNameLabel];
  if (name === undefined) return undefined;
  const endpoints: Endpoint[] = [];
  // An API server writes null for a slice with no endpoints or no ports.
  for (const { addresses, conditions, nodeName, zone, targetRef } of object.endpoints ?? []) {
    // With `publishNotReadyAddresses`, a terminating endpoint still says that it is ready.
    if (conditions?.ready === false || conditions?.terminating === true) continue;
    const pod = targetRef?.kind === "Pod" ? { uid: targetRef.uid ?? "", name: targetRef.name, nodeName } : undefined;
    for (const address of addresses ?? []) endpoints.push({ address, pod, zone });
  }
  const ports = (object.ports ?? []).flatMap(({ name, port }) => (port ? { name: name ?? "", port } : []));
  return reuse(previous, {
    service: `${namespace}/${name}`,
    scope: scopeOf(object),
    created: creationTimestamp ?? "",
    ports: reuse(previous?.ports, ports),
    endpoints,
    metricsExcluded: excludesMetrics(annotations, { name, namespace }),
  });
}
