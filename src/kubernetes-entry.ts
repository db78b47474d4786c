/**
 * Discovers checks in a Kubernetes cluster, and elects a leader there.
 *
 * ```js
 * const cluster = await connectKubernetes({ kubeconfig: process.env.KUBECONFIG, env: process.env, logger: console });
 * const discovery = new AutoConfig({ logger: console });
 * addKubernetesDiscovery(discovery, cluster, { sources: ["services", "endpoints"] });
 * const election = cluster.election({ name: "my-agent", identity: hostname() });
 * await Promise.all([discovery.run(signal), election.run(async (term) => lead(term.signal), signal)]);
 * ```
 *
 * @module
 */
import { addPart, KubernetesSources } from "./agent/kubernetes-sources.js";
import type { AutoConfig } from "./autodiscovery/auto-config.js";
import { type AnnotationLimits, TenantPolicy } from "./autodiscovery/tenant-policy.js";
import type { TagCardinality } from "./integration/config.js";
import { createScraper } from "./kubernetes/annotations/prometheus.js";
import { KubernetesConnection } from "./kubernetes/connection.js";
import { checkOptionNames } from "./runtime/option-names.js";

export type { AnnotationLimits } from "./autodiscovery/tenant-policy.js";
export type { TagCardinality } from "./integration/config.js";
export type { Problem } from "./integration/problem.js";
export {
  type ConnectOptions,
  connectKubernetes,
  type ElectionOptions,
  type KubernetesConnection,
} from "./kubernetes/connection.js";
export type { LogMethod, PlainLogger } from "./runtime/logger.js";
export type { Election, KnownLeader, LeaderAddress, Term } from "./state/leadership.js";

export interface KubernetesDiscoveryOptions {
  /**
   * What to watch. Each needs `list` and `watch` on Services; `endpoints` also on EndpointSlices, and `pods` on pods.
   * `selectors` instead watches the kinds that the selectors of check files pick, and `checks` reads `Check` resources,
   * which need `selectors` too. Default: `services` and `endpoints`.
   */
  readonly sources?: readonly ("services" | "endpoints" | "pods" | "selectors" | "checks")[];
  /** Each gets a watch of its own, so a Role in each is enough. Default: the whole cluster. */
  readonly namespaces?: readonly string[];
  /** Limits `pods` and `selectors` to the pods of one node. */
  readonly nodeName?: string;
  /** Which tags a container's checks get. Default `low`. */
  readonly cardinality?: TagCardinality;
  /** Also make `openmetrics` configs from the `prometheus.io/*` annotations of the watched Services and pods. */
  readonly prometheus?: boolean;
  /** What annotations may ask for. By default no local file, command or address, and no other namespace's secret. */
  readonly limits?: AnnotationLimits;
}

const sourceNames = ["services", "endpoints", "pods", "selectors", "checks"] as const;
const optionNames = ["sources", "namespaces", "nodeName", "cardinality", "prometheus", "limits"];
const limitNames = ["allowedPaths", "allowedCommands", "allowedSecrets", "allowedAddresses", "minIntervalMs"];

/** Adds the providers and listeners of a cluster to `discovery`, and has it refuse tenants' configs beyond `limits`. */
export function addKubernetesDiscovery(
  discovery: AutoConfig,
  cluster: KubernetesConnection,
  options: KubernetesDiscoveryOptions = {},
): void {
  checkOptionNames("addKubernetesDiscovery", options, optionNames);
  const { sources = ["services", "endpoints"], prometheus = false, limits = {}, ...watching } = options;
  checkOptionNames("limits", limits, limitNames);
  if (!(cluster instanceof KubernetesConnection)) {
    throw new TypeError("addKubernetesDiscovery takes an AutoConfig, and then the awaited connectKubernetes().");
  }
  if (!Array.isArray(sources) || !sources.every((name) => sourceNames.includes(name))) {
    throw new TypeError(`Give sources as a list of ${sourceNames.join(", ")}, not ${JSON.stringify(sources)}.`);
  }
  for (const [name, value] of Object.entries({ namespaces: options.namespaces, ...limits })) {
    if (name !== "minIntervalMs" && !Array.isArray(value ?? [])) throw new TypeError(`Give ${name} as a list.`);
  }

  const policy = new TenantPolicy(limits);
  discovery.addGuard((config, written) => policy.review(config, written));
  const { objects, log } = cluster;
  const scraper = prometheus ? createScraper([], 1, () => {}) : undefined;
  const kubernetes = new KubernetesSources(objects, { ...watching, scraper, log });
  const parts = [
    ...(sources.includes("services") ? [...kubernetes.services(), ...kubernetes.prometheusServices(false)] : []),
    ...(sources.includes("endpoints") ? kubernetes.endpoints() : []),
    ...(sources.includes("pods") ? [...kubernetes.pods(), ...kubernetes.prometheusPods()] : []),
    ...(sources.includes("selectors") ? kubernetes.selected() : []),
    ...(sources.includes("checks") ? kubernetes.checks() : []),
  ];
  for (const part of parts) addPart(discovery, part);
}
