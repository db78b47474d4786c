/** Wires Kubernetes objects, from a cluster or from manifests, to providers and listeners. */
import type { AutoConfig } from "../autodiscovery/auto-config.js";
import { lookUp } from "../autodiscovery/variables.js";
import { type Mapping, mapStrings } from "../integration/value.js";
import { createExclusion, type Exclusions } from "../kubernetes/annotations/exclusion.js";
import { createScraper, type Scraper } from "../kubernetes/annotations/prometheus.js";
import { ObjectCache } from "../kubernetes/cache/object-cache.js";
import { type PodRecord, slimPod } from "../kubernetes/cache/pods.js";
import { type SelectorRecord, type ServiceRecord, slimSelector, slimService } from "../kubernetes/cache/services.js";
import { type SliceRecord, slimSlice } from "../kubernetes/cache/slices.js";
import { ManifestSource } from "../kubernetes/manifests/source.js";
import { type FindSelectors, NodeSelectors } from "../kubernetes/node-selectors.js";
import type { ObjectSource, WatchedKind } from "../kubernetes/object-source.js";
import { kubeEndpointsListener } from "../listeners/kube-endpoints.js";
import { kubeServicesListener } from "../listeners/kube-services.js";
import { kubeletListener } from "../listeners/kubelet.js";
import { kubeContainersProvider } from "../providers/kube-containers.js";
import { kubeEndpointsProvider, kubeServicesProvider } from "../providers/kube-services.js";
import { manifestsProvider } from "../providers/manifests.js";
import { prometheusPodsProvider, prometheusServicesProvider } from "../providers/prometheus.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import { didYouMean } from "../runtime/suggest.js";
import type { AgentContext } from "./context.js";
import { environmentOptions } from "./tenancy.js";

type Role = "cluster" | "node" | "validate";

interface ManifestSourcesOptions {
  readonly paths: readonly string[];
  /** What `-` stands for. */
  readonly stdin?: Uint8Array | undefined;
  readonly role: Role;
}

const clusterSources = ["kube_services", "kube_endpoints"];
const allSources = [...clusterSources, "kubelet"];
/** Datadog's names for what Muster does anyway, or under another setting. */
const impliedSources = ["clusterchecks", "endpointschecks", "file", "prometheus_pods", "prometheus_services"];
const kubeletAliases = ["container", "kubernetes-container-allinone"];

/** A cluster agent gets Services and endpoints, a runner that knows its node the pods there, and validation all. */
export function addKubernetesSources(
  autoConfig: AutoConfig,
  source: ObjectSource,
  context: AgentContext,
  role: Role,
  clock: Clock = systemClock,
  find?: FindSelectors,
): void {
  const { settings } = context;
  const ownPods = settings.kubernetes_kubelet_nodename === "" ? [] : ["kubelet"];
  const offered = { cluster: clusterSources, node: ownPods, validate: allSources }[role];
  const excludedNamespaces = new Set(settings.kube_namespaces_exclude);
  const listed = [...new Set(settings.kube_namespaces_include)];
  const namespaces = listed.filter((namespace) => !excludedNamespaces.has(namespace));
  if (listed.length > 0 && namespaces.length === 0) {
    context.log.warn({}, "kube_namespaces_exclude leaves none of kube_namespaces_include, so nothing is discovered");
    return;
  }
  const providers = chosen(context, "config_providers", offered);
  const listeners = chosen(context, "listeners", offered);
  for (const name of providers) {
    if (!listeners.has(name)) context.log.warn({}, `The ${name} templates match nothing. Add ${name} to listeners`);
  }
  const exclusions = exclusionsOf(context);
  const scraper = scraperOf(context);
  const cache = <Slim>(
    kind: WatchedKind,
    slim: (object: never, previous?: Slim) => Slim | undefined,
  ): ObjectCache<Slim> => {
    const nodeName = kind === "Pod" && role === "node" ? settings.kubernetes_kubelet_nodename : undefined;
    return new ObjectCache({ source, request: { kind, namespaces, nodeName }, excludedNamespaces, slim });
  };

  const hybridIgnoreTags = settings["cluster_checks.support_hybrid_ignore_ad_tags"];
  const serviceOptions = { excludesMetrics: exclusions.metrics, scraper, hybridIgnoreTags };
  const services = cache<ServiceRecord>("Service", (object, previous) => slimService(object, previous, serviceOptions));
  if (providers.has("kube_services")) autoConfig.addProvider(kubeServicesProvider(services));
  if (providers.has("kube_endpoints")) autoConfig.addProvider(kubeEndpointsProvider(services));
  if (listeners.has("kube_services")) autoConfig.addListener(kubeServicesListener(services));
  if (listeners.has("kube_endpoints")) {
    const slices = cache<SliceRecord>("EndpointSlice", (object, last) => slimSlice(object, last, exclusions.metrics));
    autoConfig.addListener(kubeEndpointsListener({ services, slices, clock }));
  }
  if (scraper !== undefined && role !== "node") {
    autoConfig.addProvider(prometheusServicesProvider(services, settings["prometheus_scrape.service_endpoints"]));
  }

  const podOptions = { exclusions, scraper, now: () => clock.wall() };
  const pods = cache<PodRecord>("Pod", (object, previous) => slimPod(object, previous, podOptions));
  if (providers.has("kubelet")) autoConfig.addProvider(kubeContainersProvider(pods));
  if (!listeners.has("kubelet")) return;
  if (scraper !== undefined) autoConfig.addProvider(prometheusPodsProvider(pods));
  const tagsServices = !settings.kubernetes_ad_tags_disabled.includes("kube_service");
  const asked = find && new NodeSelectors({ pods, find, clock, log: context.log });
  const selectors = tagsServices ? (asked ?? cache<SelectorRecord>("Service", slimSelector)) : undefined;
  autoConfig.addListener(kubeletListener({ pods, selectors, cardinality: settings.checks_tag_cardinality, clock }));
}

/** With no runner on any node, a cluster agent takes the pods of manifests too. */
export function addManifestSources(
  autoConfig: AutoConfig,
  context: AgentContext,
  { paths, stdin, role }: ManifestSourcesOptions,
): void {
  if (paths.length === 0) return;
  const namespace = context.settings.manifests_namespace;
  const source = new ManifestSource({ paths, stdin, namespace, validating: role === "validate" });
  autoConfig.addProvider(manifestsProvider(source));
  addKubernetesSources(autoConfig, source, context, role === "node" ? role : "validate");
}

/** Both roles may share one settings file, so the other role's names are passed over in silence. */
function chosen(
  { settings, log }: AgentContext,
  key: "config_providers" | "listeners",
  offered: readonly string[],
): Set<string> {
  const written = [...(settings[key]?.map(({ name }) => name) ?? offered), ...settings[`extra_${key}`]];
  const names = written.map((name) => (kubeletAliases.includes(name) ? "kubelet" : name));
  for (const name of names.filter((name) => !allSources.includes(name) && !impliedSources.includes(name))) {
    log.warn(
      {},
      `"${name}" among the ${key} has no effect: Muster has none of that name.${didYouMean(name, allSources)}`,
    );
  }
  return new Set(names.filter((name) => offered.includes(name)));
}

function exclusionsOf({ settings, log }: AgentContext): Exclusions {
  const lists = (ending: "" | "_metrics" | "_logs"): Parameters<typeof createExclusion>[1] => ({
    include: settings[`container_include${ending}`],
    exclude: settings[`container_exclude${ending}`],
    warn: (message) => log.warn({}, message),
  });
  return {
    all: createExclusion("all", lists("")),
    metrics: createExclusion("metrics", lists("_metrics")),
    logs: createExclusion("logs", lists("_logs")),
  };
}

/** The operator's own `%%env_NAME%%` is filled in here, before it meets a tenant's text and becomes subject to limits. */
function scraperOf(context: AgentContext): Scraper | undefined {
  const { settings, log } = context;
  if (!settings["prometheus_scrape.enabled"]) return undefined;
  const warn = (message: string): void => log.warn({}, message);
  const scope = { service: undefined, tenant: "", environment: environmentOptions(context) };
  const fill = (text: string): string =>
    text.replace(/%%(.+?)%%/g, (written, variable: string) => {
      const value = variable.startsWith("env_") ? lookUp(variable, scope) : written;
      if (typeof value === "string") return value;
      warn(`prometheus_scrape.checks cannot use ${written}. ${value.reason}`);
      return written;
    });
  const rules = settings["prometheus_scrape.checks"].map((rule) => ({
    ...rule,
    configurations: rule.configurations?.map((configuration) => mapStrings(configuration, fill) as Mapping),
  }));
  return createScraper(rules, settings["prometheus_scrape.version"], warn);
}
