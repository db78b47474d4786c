/** Builds the Kubernetes providers and listeners. It knows no settings, so the command and the library both use it. */
import type { AutoConfig } from "../autodiscovery/auto-config.js";
import type { ServiceListener } from "../autodiscovery/listener.js";
import type { ConfigProvider } from "../autodiscovery/provider.js";
import type { TagCardinality } from "../integration/config.js";
import type { Labels } from "../integration/selector.js";
import type { SelectorKind } from "../integration/template-selector.js";
import { createExclusions, type Exclusion, type Exclusions } from "../kubernetes/annotations/exclusion.js";
import type { Scraper } from "../kubernetes/annotations/prometheus.js";
import { type CheckRecord, slimCheck } from "../kubernetes/cache/checks.js";
import { slimNamespace } from "../kubernetes/cache/namespaces.js";
import { ObjectCache, reuse } from "../kubernetes/cache/object-cache.js";
import { levelsOf, type TagLevels } from "../kubernetes/cache/pod-tags.js";
import { type PodRecord, slimPod } from "../kubernetes/cache/pods.js";
import {
  type KubeIngress,
  type KubeRoute,
  type RouteRecord,
  slimGateway,
  slimRoute,
} from "../kubernetes/cache/routes.js";
import { type ServiceRecord, slimSelector, slimService } from "../kubernetes/cache/services.js";
import { type SliceRecord, slimSlice } from "../kubernetes/cache/slices.js";
import type { TaggedKind, TagRules } from "../kubernetes/metadata-tags.js";
import { type FindSelectors, NodeSelectors } from "../kubernetes/node-selectors.js";
import type { KubeObject, ObjectSource, WatchedKind, WatchRequest } from "../kubernetes/object-source.js";
import { kubeEndpointsListener } from "../listeners/kube-endpoints.js";
import { kubeServicesListener } from "../listeners/kube-services.js";
import { kubeletListener } from "../listeners/kubelet.js";
import { type Finder, selectedListener } from "../listeners/selected/listener.js";
import { findPods } from "../listeners/selected/pods.js";
import { findIngresses, findRoutes } from "../listeners/selected/routes.js";
import { findEndpoints, findServices, type LabelledService, slimLabelled } from "../listeners/selected/services.js";
import { kubeChecksProvider } from "../providers/kube-checks.js";
import { kubeContainersProvider } from "../providers/kube-containers.js";
import { routeTemplates } from "../providers/kube-routes.js";
import { kubeEndpointsProvider, kubeServicesProvider } from "../providers/kube-services.js";
import { prometheusPodsProvider, prometheusServicesProvider } from "../providers/prometheus.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";

/** A source consists of providers, which give configs, and listeners, which give services. */
export type SourcePart = ConfigProvider | ServiceListener;

export function addPart(autoConfig: AutoConfig, part: SourcePart): void {
  if ("listen" in part) autoConfig.addListener(part);
  else autoConfig.addProvider(part);
}

type Slimmer<Slim> = (object: never, last?: Slim) => Slim | undefined;

export interface KubernetesSourceOptions {
  readonly log: Logger;
  /** Empty means the whole cluster. */
  readonly namespaces?: readonly string[];
  readonly excludedNamespaces?: readonly string[];
  /** Only the pods of this node are watched. */
  readonly nodeName?: string | undefined;
  readonly exclusions?: Exclusions;
  /** Without it, `prometheus.io/*` annotations are not read. */
  readonly scraper?: Scraper | undefined;
  readonly hybridIgnoreTags?: boolean;
  readonly cardinality?: TagCardinality;
  /** The labels and annotations of pods, and of their namespaces, that become tags of their checks. */
  readonly tagRules?: ReadonlyMap<TaggedKind, TagRules>;
  /** Whether a container's checks get the tag `kube_service`. Default true. */
  readonly tagsServices?: boolean;
  /** Asks a cluster agent for that tag, which spares a runner the watch of all Services. */
  readonly findSelectors?: FindSelectors | undefined;
  readonly clock?: Clock | undefined;
}

/** The parts that it returns share one watch for each kind. A watch starts only when a part that needs it runs. */
export class KubernetesSources {
  /** The labels of each Namespace. */
  readonly namespaces: ObjectCache<Labels>;
  readonly checkResources: ObjectCache<CheckRecord>;
  readonly #objects: ObjectSource;
  readonly #excludes: Exclusion;
  readonly #options: KubernetesSourceOptions;
  readonly #clock: Clock;
  readonly #services: ObjectCache<ServiceRecord>;
  readonly #slices: ObjectCache<SliceRecord>;
  readonly #pods: ObjectCache<PodRecord>;

  constructor(objects: ObjectSource, options: KubernetesSourceOptions) {
    const { exclusions = createExclusions(), scraper, hybridIgnoreTags = false, clock = systemClock } = options;
    const serviceOptions = { excludesMetrics: exclusions.metrics, scraper, hybridIgnoreTags };
    const podOptions = { exclusions, scraper, tagRules: options.tagRules?.get("Pod"), now: () => clock.wall() };
    this.#objects = objects;
    this.#options = options;
    this.#clock = clock;
    this.#services = this.#cache("Service", (service, last) => slimService(service, last, serviceOptions));
    this.#slices = this.#cache("EndpointSlice", (slice, last) => slimSlice(slice, last, exclusions.metrics));
    this.#pods = this.#cache("Pod", (pod, last) => slimPod(pod, last, podOptions));
    this.#excludes = exclusions.metrics;
    this.namespaces = this.cache("Namespace", slimNamespace);
    this.checkResources = this.cache("Check", slimCheck);
  }

  /** A watch of any kind, which runs while someone follows it. If it is refused or has no CRD, nothing waits for it. */
  cache<Slim>(kind: WatchedKind, slim: Slimmer<Slim>): ObjectCache<Slim> {
    return this.#cache(kind, slim, { isOptional: true });
  }

  /** The same for labels and annotations alone, which spares the API server from sending whole objects. */
  metadataCache<Slim>(
    kind: WatchedKind,
    slim: (object: KubeObject, last?: Slim) => Slim | undefined,
  ): ObjectCache<Slim> {
    return this.#cache(kind, slim, { isOptional: true, metadataOnly: true });
  }

  /** The `service.*` annotations, and every Service. */
  services(): SourcePart[] {
    return [kubeServicesProvider(this.#services), kubeServicesListener(this.#services)];
  }

  /** The `endpoints.*` annotations, and the endpoints that templates ask for. */
  endpoints(): SourcePart[] {
    const services = this.#services;
    const listener = kubeEndpointsListener({ services, slices: this.#slices, clock: this.#clock });
    return [kubeEndpointsProvider(services), listener];
  }

  /** The annotations for containers, and every pod and container. */
  pods(): SourcePart[] {
    const { tagsServices = true, findSelectors: find, cardinality = "low", log } = this.#options;
    const [pods, clock] = [this.#pods, this.#clock];
    const finder = find ? new NodeSelectors({ pods, find, clock, log }) : this.#cache("Service", slimSelector);
    const selectors = tagsServices ? finder : undefined;
    const rules = this.#options.tagRules?.get("Namespace");
    const namespaceTags =
      rules &&
      this.metadataCache<TagLevels>("Namespace", ({ metadata }, last) =>
        reuse(last, levelsOf(rules.entriesOf(metadata))),
      );
    return [kubeContainersProvider(pods), kubeletListener({ pods, selectors, namespaceTags, cardinality, clock })];
  }

  /** Scrapes of annotated Services, or of each of their endpoints. They need the listener of the same. */
  prometheusServices(perEndpoint: boolean): SourcePart[] {
    return this.#options.scraper ? [prometheusServicesProvider(this.#services, perEndpoint)] : [];
  }

  /** Scrapes of annotated pods. They need the listener of `pods`. */
  prometheusPods(): SourcePart[] {
    return this.#options.scraper ? [prometheusPodsProvider(this.#pods)] : [];
  }

  /** The objects that selectors can pick, each kind watched only while a template is for it. A node has only its pods. */
  selected(): SourcePart[] {
    const [namespaces, excludes] = [this.namespaces, this.#excludes];
    const listener = (find: Finder, ...kinds: [SelectorKind, ...SelectorKind[]]): SourcePart =>
      selectedListener({ kinds, find, namespaces });
    const pods = listener(findPods(this.#pods, excludes), "Pod");
    if (this.#options.nodeName !== undefined) return [pods];
    const services = this.cache<LabelledService>("Service", (service, last) => slimLabelled(service, last, excludes));
    const ingresses = this.cache<RouteRecord<KubeIngress>>("Ingress", (each, last) => slimRoute("Ingress", each, last));
    const routes = this.cache<RouteRecord<KubeRoute>>("HTTPRoute", (each, last) => slimRoute("HTTPRoute", each, last));
    const reading = { excludes, templatesOf: routeTemplates };
    const gateways = this.cache("Gateway", slimGateway);
    return [
      // A Service with too few ready endpoints has a state of its own, so templates for endpoints need it too.
      listener(findServices(services), "Service", "Endpoints"),
      listener(findEndpoints(services, this.#slices, this.#clock), "Endpoints"),
      pods,
      listener(findIngresses(ingresses, reading), "Ingress"),
      listener(findRoutes({ routes, gateways, namespaces, ...reading }), "HTTPRoute"),
    ];
  }

  /** `Check` resources. Their selectors and targets need the listeners of `selected`. */
  checks(): SourcePart[] {
    return [kubeChecksProvider(this.checkResources)];
  }

  #cache<Slim>(
    kind: WatchedKind,
    slim: Slimmer<Slim>,
    manner: Pick<WatchRequest, "isOptional" | "metadataOnly"> = {},
  ): ObjectCache<Slim> {
    const { namespaces = [], excludedNamespaces, nodeName } = this.#options;
    const request = { kind, namespaces, nodeName: kind === "Pod" ? nodeName : undefined, ...manner };
    return new ObjectCache({ source: this.#objects, request, excludedNamespaces: new Set(excludedNamespaces), slim });
  }
}
