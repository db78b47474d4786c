import type { Service, ServiceListener } from "../autodiscovery/listener.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import type { ServiceRecord } from "../kubernetes/cache/services.js";

/** Every Service, annotated or not, so that a file template which arrives later finds its own. */
export function kubeServicesListener(services: ObjectCache<ServiceRecord>): ServiceListener {
  return {
    name: "kube_services",
    listen(sink, signal) {
      const changed = (_key: string, now: ServiceRecord | undefined, before: ServiceRecord | undefined): void => {
        if (now?.target === before?.target && now?.scope === before?.scope) return;
        if (now !== undefined) sink.set(serviceOf(now));
        else if (before !== undefined) sink.delete(before.id);
      };
      return services.follow({ changed, synced: (unread) => sink.synced(unread) }, signal);
    },
  };
}

export function serviceOf({ id, scope, target }: Pick<ServiceRecord, "id" | "scope" | "target">): Service {
  const { address, ports, tags, metricsExcluded } = target;
  const service = { id, scope, adIdentifiers: [id], ports, tags, metricsExcluded };
  if (address !== "None" && address !== "") return { hosts: { cluster: address }, ...service };
  if (address === "None") {
    const fix =
      "Check its pods instead, with the ad.datadoghq.com/endpoints.* annotations or kube_endpoints in a file.";
    return { ...service, noHostReason: `The Service is headless, so it has no cluster IP. ${fix}` };
  }
  const noHostReason = "It is waiting for the Service's cluster IP. Set spec.clusterIP, or use a cluster.";
  return { ...service, noHostReason, hostPending: true };
}
