import type { ConfigSink, StreamingProvider } from "../autodiscovery/provider.js";
import { annotationOrigin } from "../integration/origin.js";
import type { AnnotatedChecks } from "../kubernetes/annotations/checks.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import type { ServiceRecord } from "../kubernetes/cache/services.js";
import { type SharedFields, snapshotOf } from "./annotation-snapshot.js";

interface Family {
  readonly provider: string;
  checksOf(service: ServiceRecord): AnnotatedChecks | undefined;
  sourceOf(key: string): string;
  fieldsOf(key: string, service: ServiceRecord): Pick<SharedFields, "adIdentifiers" | "resolve">;
}

/** Templates from a Service's `service.*` annotations. */
export function kubeServicesProvider(services: ObjectCache<ServiceRecord>): StreamingProvider {
  return familyProvider(services, {
    provider: "kubernetes-services",
    checksOf: (service) => service.declared?.service,
    sourceOf: (key) => `kube_services:kube_service://${key}`,
    fieldsOf: (_key, { id }) => ({ adIdentifiers: [id] }),
  });
}

/** Templates from a Service's `endpoints.*` annotations. Each matches all of its endpoints, whatever they become. */
export function kubeEndpointsProvider(services: ObjectCache<ServiceRecord>): StreamingProvider {
  return familyProvider(services, {
    provider: "kubernetes-endpoints",
    checksOf: (service) => service.declared?.endpoints,
    sourceOf: (key) => `kube_endpoints:kube_endpoint_uid://${key}/`,
    fieldsOf: (key, service) => ({ adIdentifiers: [`kube_endpoints://${key}`], resolve: service.declared?.resolve }),
  });
}

function familyProvider(services: ObjectCache<ServiceRecord>, family: Family): StreamingProvider {
  const { provider, checksOf, sourceOf, fieldsOf } = family;
  const update = (sink: ConfigSink, key: string, now?: ServiceRecord, before?: ServiceRecord): void => {
    const checks = now && checksOf(now);
    if (checks === (before && checksOf(before)) && (checks === undefined || now?.place === before?.place)) return;
    const source = sourceOf(key);
    if (now?.declared === undefined || checks === undefined) sink.update({ key: source, configs: [] });
    else {
      const { adIdentifiers, resolve } = fieldsOf(key, now);
      const { namespace, name, scope, created } = now;
      const origin = annotationOrigin("annotation", { kind: "Service", namespace, name });
      const shared = { provider, source, origin, tenant: namespace, clusterCheck: true, adIdentifiers, resolve };
      sink.update({ ...snapshotOf(checks, now.place, shared, now.declared.fingerprint), scope, created });
    }
  };
  return {
    name: provider,
    stream: (sink, signal) =>
      services.follow({ changed: update.bind(undefined, sink), synced: (unread) => sink.synced(unread) }, signal),
  };
}
