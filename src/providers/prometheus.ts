import type { ConfigSnapshot, StreamingProvider } from "../autodiscovery/provider.js";
import { buildConfig } from "../integration/config.js";
import { annotationOrigin } from "../integration/origin.js";
import { describeSpot, type Place, problemsOf } from "../kubernetes/annotations/fault.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import type { PodRecord } from "../kubernetes/cache/pods.js";
import type { Scraped, ServiceRecord } from "../kubernetes/cache/services.js";
import type { SharedFields } from "./annotation-snapshot.js";
import { podLabel, podOrigin, podProvider, withWaiting } from "./pod-snapshots.js";

/** `openmetrics` templates for annotated Services, or with `perEndpoint` for their endpoints instead. */
export function prometheusServicesProvider(
  services: ObjectCache<ServiceRecord>,
  perEndpoint: boolean,
): StreamingProvider {
  const provider = "prometheus-services";
  const isSkipped = (service?: ServiceRecord): boolean => !perEndpoint && service?.target.address === "None";

  function snapshotFor(key: string, service: ServiceRecord | undefined): ConfigSnapshot {
    const source = `prometheus_services:${perEndpoint ? `kube_endpoint_uid://${key}/` : `kube_service://${key}`}`;
    if (service?.scraped === undefined) return { key: source, configs: [] };
    const { scraped, place, namespace, name, scope, created } = service;
    if (isSkipped(service)) {
      const reason = "A headless Service has no address to scrape. Set prometheus_scrape.service_endpoints to true.";
      const problems = problemsOf([{ severity: "warning", key: scraped.key, reason }], place, source);
      return { key: source, configs: [], problems };
    }
    const adIdentifiers = [`${perEndpoint ? "kube_endpoints" : "kube_service"}://${key}`];
    const origin = annotationOrigin("prometheus", { kind: "Service", namespace, name });
    const shared = { provider, source, origin, tenant: namespace, adIdentifiers, clusterCheck: true };
    return { ...snapshotOf(scraped, place, shared), scope, created };
  }

  return {
    name: provider,
    stream(sink, signal) {
      const changed = (key: string, now: ServiceRecord | undefined, before: ServiceRecord | undefined): void => {
        const isSame =
          now?.scraped === undefined || (now.place === before?.place && isSkipped(now) === isSkipped(before));
        if (now?.scraped !== before?.scraped || !isSame) sink.update(snapshotFor(key, now));
      };
      return services.follow({ changed, synced: (unread) => sink.synced(unread) }, signal);
    },
  };
}

/** `openmetrics` templates for the containers of annotated pods. */
export function prometheusPodsProvider(pods: ObjectCache<PodRecord>): StreamingProvider {
  const provider = "prometheus-pods";
  return podProvider(provider, pods, "scraped", (pod) => {
    const { scraped, place } = pod;
    const { namespace: tenant, containerIds, scrapedContainer } = pod.identity;
    return [...containerIds].flatMap(([name, id]) => {
      if (scraped === undefined || name !== (scrapedContainer ?? name)) return [];
      const scrapes = scraped.scrapes.filter(({ takesContainer }) => takesContainer(name));
      const source = `prometheus_pods:${id}${podLabel(pod)}`;
      const shared = { provider, source, origin: podOrigin("prometheus", pod), tenant, adIdentifiers: [id] };
      return scrapes.length === 0
        ? []
        : withWaiting(snapshotOf({ ...scraped, scrapes }, place, shared), pod, scraped.key);
    });
  });
}

function snapshotOf({ key, scrapes, faults }: Scraped, place: Place, shared: SharedFields): ConfigSnapshot {
  return {
    key: shared.source,
    configs: scrapes.map(({ instances }, part) =>
      buildConfig({ name: "openmetrics", initConfig: {}, instances, part, ...shared }),
    ),
    problems: problemsOf(faults, place, shared.source),
    locate: () => describeSpot(place, { key }),
  };
}
