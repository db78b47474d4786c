import type { ConfigSnapshot } from "../autodiscovery/provider.js";
import { resourceOrigin } from "../integration/origin.js";
import type { RouteRecord } from "../kubernetes/cache/routes.js";
import { snapshotOf } from "./annotation-snapshot.js";

/** Templates from the annotations of an Ingress or a route. Its listener reports them, since only that has it watched. */
export function routeTemplates(record: RouteRecord, identifier: string): ConfigSnapshot | undefined {
  const { kind, scope, place, created, metadata, checks } = record;
  if (checks === undefined) return undefined;
  const { namespace, name } = metadata;
  const shared = {
    provider: "kubernetes-routes",
    source: `kube_routes:${kind}/${namespace}/${name}`,
    origin: resourceOrigin(kind, namespace, name),
    tenant: namespace,
    adIdentifiers: [identifier],
    clusterCheck: true,
  };
  return { scope, created, ...snapshotOf(checks, place, shared) };
}
