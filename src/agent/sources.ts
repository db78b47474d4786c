/** The table of sources. To add a source, write its provider or listener, and give it a row here. */
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { SecretAccess } from "../collector/host.js";
import { fileSource, type IdentityParts } from "../integration/origin.js";
import { ManifestSource } from "../kubernetes/manifests/source.js";
import type { ObjectSource, WatchedKind } from "../kubernetes/object-source.js";
import type { ObjectTags } from "../kubernetes/object-tags.js";
import { type AgentAddress, clusterAgentListener } from "../listeners/cluster-agent.js";
import { HostsListener } from "../listeners/hosts/listener.js";
import { namespacesScope } from "../listeners/selected/namespace-labels.js";
import { FileProvider } from "../providers/files/file-provider.js";
import { manifestsProvider } from "../providers/manifests.js";
import type { AgentContext } from "./context.js";
import { inventorySources } from "./inventories.js";
import type { KubernetesSources, SourcePart } from "./kubernetes-sources.js";
import { labelTagsSource } from "./label-tags.js";
import { monitorsSource } from "./monitors.js";
import type { Role } from "./review.js";
import type { Settings } from "./settings/table.js";

/** What a row may use to build its providers and listeners. */
export interface SourceContext extends AgentContext {
  readonly role: Role;
  /** Undefined when this process reads no cluster. */
  readonly kubernetes: KubernetesSources | undefined;
  /** Takes the tags that labels and annotations give. */
  readonly objectTags?: ObjectTags | undefined;
  /** What `--manifests -` stands for. */
  readonly stdin: Uint8Array | undefined;
  /** For the handles in a source's settings. Only a cluster agent has it. */
  readonly secrets: Pick<SecretAccess, "reveal"> | undefined;
  /** Where the cluster agent listens. It is known once discovery runs. */
  readonly ownAddress: (() => AgentAddress) | undefined;
  /** Whether the settings leave the listener of this source on. */
  listens(name: string): boolean;
  /** Builds every Kubernetes source over other objects than a cluster's. */
  readObjects(objects: ObjectSource): SourcePart[];
  /** Resolves once the check files have been tried. */
  whenChecksRead(): Promise<void>;
}

export interface Source {
  /** As `muster status` shows it. */
  readonly name: string;
  /** What it watches, in the words that `muster status` shows. */
  readonly watches: (settings: Settings) => string;
  readonly roles: readonly Role[];
  /** The kinds on which it needs `list` and `watch`. A test holds the Helm chart's roles to this. */
  readonly rbac: readonly WatchedKind[];
  /** The kinds that it watches only while something uses them, and can do without. */
  readonly onDemand?: readonly WatchedKind[];
  /** `config_providers` and `listeners` can switch it off by its name, as in Datadog. */
  readonly selectable?: true;
  /** Its providers and listeners, or none if this process has no use for it. */
  open(context: SourceContext): readonly SourcePart[] | undefined;
  /**
   * Whether a check that is missing could be one of its own. While a part of the source is unread, such a check keeps
   * its alert state. `isUnread` tells that of one scope. By default any check could be.
   */
  gives?(check: IdentityParts, isUnread: (scope: string) => boolean): boolean;
  /** The folder that it reads. While that is missing it counts as empty, but its checks keep their alert states. */
  folder?(settings: Settings): string;
}

export function readsKubernetes({ rbac, onDemand }: Source): boolean {
  return rbac.length > 0 || onDemand !== undefined;
}

const confdOf = (settings: Settings): string => settings.confd_path || resolve("conf.d");
const hostsOf = (settings: Settings): string => settings.hosts_path || resolve(confdOf(settings), "..", "hosts.d");

/** The order counts: parts that share a name are numbered by it, and their last good configs are stored by that number. */
export const sources: readonly Source[] = [
  {
    name: "files",
    watches: confdOf,
    roles: ["cluster", "node", "validate"],
    rbac: [],
    open({ settings, role, kubernetes }) {
      const folder = confdOf(settings);
      // A runner reads only a folder that was named. Where Kubernetes is the source, the default one need not exist.
      const isOnlySource = kubernetes === undefined && settings.manifests.length === 0;
      if (settings.confd_path === "" && (role === "node" || !(isOnlySource || existsSync(folder)))) return [];
      const watch = role !== "validate";
      return [new FileProvider({ paths: [folder], ignoreAutoconf: settings.ignore_autoconf, watch })];
    },
    gives: ({ origin: { object } }, isUnread) => object?.kind === "File" && isUnread(fileSource(object.path)),
    folder: confdOf,
  },
  {
    name: "hosts",
    watches: hostsOf,
    roles: ["cluster", "validate"],
    rbac: [],
    open: ({ settings, whenChecksRead }) => [
      new HostsListener({
        folder: hostsOf(settings),
        expected: settings.hosts_path !== "",
        variables: settings["nagios.variables"],
        whenChecksRead,
      }),
    ],
    gives: ({ service }) => service.kind === "host",
    folder: hostsOf,
  },
  {
    name: "kube_services",
    watches: () => "Services",
    roles: ["cluster", "validate"],
    rbac: ["Service"],
    selectable: true,
    open: ({ kubernetes }) => kubernetes?.services(),
    gives: ({ service }, isUnread) => service.kind === "service" && isUnread(service.namespace),
  },
  {
    name: "kube_endpoints",
    watches: () => "Services and their EndpointSlices",
    roles: ["cluster", "validate"],
    rbac: ["Service", "EndpointSlice"],
    selectable: true,
    open: ({ kubernetes }) => kubernetes?.endpoints(),
    gives: ({ service }, isUnread) => service.kind === "endpoint" && isUnread(service.namespace),
  },
  {
    name: "prometheus_services",
    watches: () => "prometheus.io annotations of Services",
    roles: ["cluster", "validate"],
    rbac: ["Service"],
    open: ({ kubernetes, settings }) => kubernetes?.prometheusServices(settings["prometheus_scrape.service_endpoints"]),
    gives: ({ origin, service }, isUnread) => origin.kind === "prometheus" && isUnread(service.namespace),
  },
  {
    name: "kubelet",
    watches: (settings) => `pods of the node ${settings.kubernetes_kubelet_nodename}`,
    roles: ["node", "validate"],
    rbac: ["Pod"],
    selectable: true,
    open: ({ kubernetes }) => kubernetes?.pods(),
  },
  {
    name: "prometheus_pods",
    watches: () => "prometheus.io annotations of those pods",
    roles: ["node", "validate"],
    rbac: ["Pod"],
    open: ({ kubernetes, listens }) => (listens("kubelet") ? kubernetes?.prometheusPods() : []),
  },
  {
    name: "selectors",
    watches: () => "the kinds that selectors pick, while any does",
    roles: ["cluster", "node", "validate"],
    rbac: [],
    onDemand: ["Service", "EndpointSlice", "Pod", "Ingress", "HTTPRoute", "Gateway", "Namespace"],
    open: ({ kubernetes }) => kubernetes?.selected(),
    gives: ({ origin, service }, isUnread) =>
      service.namespace !== "" &&
      ["File", "Check", "Ingress", "HTTPRoute"].includes(origin.object?.kind ?? "") &&
      (isUnread(service.namespace) || isUnread(namespacesScope)),
  },
  {
    name: "kube_checks",
    watches: () => "Check resources",
    roles: ["cluster", "validate"],
    rbac: [],
    onDemand: ["Check"],
    open: ({ kubernetes, settings }) => (settings["check_resources.enabled"] ? kubernetes?.checks() : []),
    gives: ({ origin: { object } }, isUnread) => object?.kind === "Check" && isUnread(object.namespace),
  },
  monitorsSource,
  labelTagsSource,
  {
    name: "manifests",
    watches: (settings) => settings.manifests.join(", "),
    roles: ["cluster", "validate"],
    rbac: [],
    open({ settings, role, stdin, readObjects }) {
      const { manifests: paths, manifests_namespace: namespace } = settings;
      if (paths.length === 0) return [];
      const files = new ManifestSource({ paths, stdin, namespace, validating: role === "validate" });
      return [manifestsProvider(files), ...readObjects(files)];
    },
    gives: ({ origin, service }) => service.namespace !== "" || ["resource", "monitor"].includes(origin.kind),
  },
  {
    name: "cluster_agent",
    watches: () => "the cluster agent's own address",
    roles: ["cluster", "validate"],
    rbac: [],
    open: ({ ownAddress }) => ownAddress && [clusterAgentListener(ownAddress)],
  },
  ...inventorySources,
];
