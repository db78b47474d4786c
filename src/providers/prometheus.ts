import { endpointsIdentifier } from "../autodiscovery/identifiers.js";
import type { ConfigSnapshot, StreamingProvider } from "../autodiscovery/provider.js";
import type { Place } from "../kubernetes/annotations/fault.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import type { PodRecord } from "../kubernetes/cache/pods.js";
import type { Scraped, ServiceRecord } from "../kubernetes/cache/services.js";
import { podFields, type SharedFields, serviceFields, snapshotOf, withWaiting } from "./annotation-snapshot.js";
import { objectProvider } from "./object-provider.js";

/** `openmetrics` templates for annotated Services, or with `perEndpoint` for their endpoints instead. */
export function prometheusServicesProvider(cache: ObjectCache<ServiceRecord>, perEndpoint: boolean): StreamingProvider {
  const provider = "prometheus-services";
  const isSkipped = ({ target }: ServiceRecord): boolean => !perEndpoint && target.address === "None";
  return objectProvider({
    name: provider,
    cache,
    inputsOf: (service) => [service.scraped, service.place, isSkipped(service)],
    snapshotsOf(service) {
      const { id, scraped, place, namespace, name, created } = service;
      if (scraped === undefined) return [];
      const source = `prometheus_services:${perEndpoint ? `kube_endpoint_uid://${namespace}/${name}/` : id}`;
      const adIdentifiers = [perEndpoint ? endpointsIdentifier(service) : id];
      const shared = { provider, source, adIdentifiers, ...serviceFields("prometheus", service) };
      return [{ ...scrapeSnapshot(isSkipped(service) ? headless(scraped) : scraped, place, shared), created }];
    },
  });
}

function headless({ key }: Scraped): Scraped {
  const reason = "A headless Service has no address to scrape. Set prometheus_scrape.service_endpoints to true.";
  return { key, scrapes: [], faults: [{ severity: "warning", key, reason }] };
}

/** `openmetrics` templates for the containers of annotated pods. */
export function prometheusPodsProvider(cache: ObjectCache<PodRecord>): StreamingProvider {
  const provider = "prometheus-pods";
  return objectProvider({
    name: provider,
    cache,
    inputsOf: (pod) => [pod.identity, pod.place, pod.scraped],
    snapshotsOf(pod) {
      const { scraped, place, identity } = pod;
      return [...identity.containerIds].flatMap(([name, id]) => {
        if (scraped === undefined || name !== (identity.scrapedContainer ?? name)) return [];
        const scrapes = scraped.scrapes.filter(({ takesContainer }) => takesContainer(name));
        if (scrapes.length === 0) return [];
        const shared = { provider, ...podFields("prometheus", pod, `prometheus_pods:${id}`), adIdentifiers: [id] };
        return withWaiting(scrapeSnapshot({ ...scraped, scrapes }, place, shared), pod, scraped.key);
      });
    },
  });
}

function scrapeSnapshot({ key, scrapes, faults }: Scraped, place: Place, shared: SharedFields): ConfigSnapshot {
  const configs = scrapes.map(({ instances }, part) => ({ name: "openmetrics", initConfig: {}, instances, part }));
  return snapshotOf({ key, configs, faults, broken: false }, place, shared);
}
