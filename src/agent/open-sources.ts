/** Opens the rows of the table of sources that a role uses. */
import type { AutoConfig } from "../autodiscovery/auto-config.js";
import type { Feed } from "../autodiscovery/feed.js";
import type { FindSelectors } from "../kubernetes/node-selectors.js";
import type { ObjectSource } from "../kubernetes/object-source.js";
import type { AgentAddress } from "../listeners/cluster-agent.js";
import type { Clock } from "../runtime/clock.js";
import type { AgentContext } from "./context.js";
import { kubernetesOptionsOf, selectionOf } from "./kubernetes-settings.js";
import { addPart, KubernetesSources, type SourcePart } from "./kubernetes-sources.js";
import type { Role } from "./review.js";
import { readsKubernetes, type Source, type SourceContext, sources } from "./sources.js";

/** What a role gives its sources to read. */
export interface SourceInputs {
  readonly role: Role;
  /** The objects of the cluster, if there is one. */
  readonly objects?: ObjectSource | undefined;
  /** Spares a node runner the watch of all Services. */
  readonly findSelectors?: FindSelectors | undefined;
  readonly objectTags?: SourceContext["objectTags"];
  /** What `--manifests -` stands for. */
  readonly stdin?: Uint8Array | undefined;
  readonly ownAddress?: () => AgentAddress;
  readonly secrets?: SourceContext["secrets"];
  readonly clock?: Clock | undefined;
}

/** A row that is in use, with the feeds that run its providers and listeners. */
export interface OpenSource {
  readonly source: Source;
  readonly feeds: readonly Feed[];
  /** The watches of the cluster, which all rows share. */
  readonly kubernetes?: KubernetesSources | undefined;
}

export function openSources(
  autoConfig: AutoConfig,
  agent: AgentContext,
  { role, objects, objectTags, findSelectors, stdin, ownAddress, secrets, clock }: SourceInputs,
  table: readonly Source[] = sources,
): OpenSource[] {
  const { settings, log } = agent;
  const selectable = table.filter((source) => source.selectable).map(({ name }) => name);
  const { providers, listeners } = selectionOf(agent, selectable);
  const options = objects !== undefined || settings.manifests.length > 0 ? kubernetesOptionsOf(agent) : undefined;
  const nodeName = role === "node" ? settings.kubernetes_kubelet_nodename : undefined;
  const kubernetesOver = (over: ObjectSource): KubernetesSources | undefined =>
    options && new KubernetesSources(over, { ...options, nodeName, findSelectors, clock });

  const context: SourceContext = {
    ...agent,
    role,
    objectTags,
    stdin,
    ownAddress,
    secrets,
    // A runner that does not know its node has no pods to watch.
    kubernetes: objects === undefined || nodeName === "" ? undefined : kubernetesOver(objects),
    listens: (name) => listeners.has(name),
    // No runner sits on the nodes of a manifest's pods, so whoever reads manifests takes the rows of every role.
    readObjects(others) {
      const kubernetes = kubernetesOver(others);
      return table.flatMap((source) => (readsKubernetes(source) ? partsOf(source, { ...context, kubernetes }) : []));
    },
    whenChecksRead: () => autoConfig.loadAndRun(),
  };

  function partsOf(source: Source, given: SourceContext): readonly SourcePart[] {
    const { name } = source;
    const parts = source.open(given) ?? [];
    if (!source.selectable || parts.length === 0) return parts;
    if (providers.has(name) && !listeners.has(name)) {
      log.warn({}, `The ${name} templates match nothing. Add ${name} to listeners`);
    }
    return parts.filter((part) => ("listen" in part ? listeners : providers).has(name));
  }

  return table.flatMap((source) => {
    const parts = source.roles.includes(role) ? partsOf(source, context) : [];
    for (const part of parts) addPart(autoConfig, part);
    return parts.length === 0
      ? []
      : { source, feeds: autoConfig.feeds.slice(-parts.length), kubernetes: context.kubernetes };
  });
}
