import { endpointsIdentifier } from "../autodiscovery/identifiers.js";
import type { StreamingProvider } from "../autodiscovery/provider.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import type { ServiceRecord } from "../kubernetes/cache/services.js";
import { type SharedFields, serviceFields, snapshotOf } from "./annotation-snapshot.js";
import { objectProvider } from "./object-provider.js";

/** Templates from a Service's `service.*` annotations. */
export function kubeServicesProvider(services: ObjectCache<ServiceRecord>): StreamingProvider {
  return annotationProvider("kubernetes-services", "service", services, ({ id }) => ({
    source: `kube_services:${id}`,
    adIdentifiers: [id],
  }));
}

/** Templates from a Service's `endpoints.*` annotations. Each matches all of its endpoints, whatever they become. */
export function kubeEndpointsProvider(services: ObjectCache<ServiceRecord>): StreamingProvider {
  return annotationProvider("kubernetes-endpoints", "endpoints", services, (service) => ({
    source: `kube_endpoints:kube_endpoint_uid://${service.namespace}/${service.name}/`,
    adIdentifiers: [endpointsIdentifier(service)],
    resolve: service.declared?.resolve,
  }));
}

function annotationProvider(
  name: string,
  id: "service" | "endpoints",
  cache: ObjectCache<ServiceRecord>,
  fieldsOf: (service: ServiceRecord) => Pick<SharedFields, "source" | "adIdentifiers" | "resolve">,
): StreamingProvider {
  return objectProvider({
    name,
    cache,
    inputsOf: ({ declared, place }) => [declared, place],
    snapshotsOf(service) {
      const { declared, place, created } = service;
      const checks = declared?.[id];
      if (checks === undefined) return [];
      const shared = { provider: name, ...serviceFields("annotation", service), ...fieldsOf(service) };
      return [{ created, ...snapshotOf(checks, place, shared, declared?.fingerprint) }];
    },
  });
}
