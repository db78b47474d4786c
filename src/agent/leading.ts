/** What a cluster agent does before it stands for election, and during each term that it wins. */
import type { Alerting } from "../alerting/alerting.js";
import { LastGoodStore } from "../autodiscovery/last-good-store.js";
import type { Term } from "../state/leadership.js";
import { publishCheckStatuses } from "./check-status.js";
import type { Cluster, createMetadataRoutes } from "./cluster.js";
import type { AgentContext } from "./context.js";
import type { Discovery } from "./discovery.js";
import type { createDispatch } from "./dispatch.js";
import type { MainPort } from "./main-port.js";
import { publishLeaderProblems } from "./problem-events.js";
import type { ReplicaStore } from "./replica-store.js";
import { readStateFile, writeStateFile } from "./state-folder.js";
import { type UpstreamSource, upstreamClusterId } from "./upstream.js";

export interface LeaderParts {
  readonly context: AgentContext;
  readonly cluster: Cluster | undefined;
  readonly discovery: Discovery;
  readonly mainPort: MainPort;
  readonly store: ReplicaStore;
  readonly dispatch: ReturnType<typeof createDispatch>;
  readonly upstreamSource: UpstreamSource | undefined;
  readonly alerting: Alerting;
  readonly metadata: ReturnType<typeof createMetadataRoutes>;
}

const clusterIdFile = "cluster_id";

/** Resolves once the dispatcher has the checks of every source that can be read. */
export async function prepareToLead(parts: LeaderParts, signal: AbortSignal): Promise<void> {
  await parts.discovery.readiness.whenSettled(signal);
  const clusterId = parts.cluster && (await clusterIdOf(parts, signal));
  if (clusterId !== undefined) parts.dispatch.addTag(`orch_cluster_id:${clusterId}`);
  parts.dispatch.synced();
}

/** A check whose tags change is restarted, so during an outage the ID from the last start stands in. */
async function clusterIdOf(parts: LeaderParts, signal: AbortSignal): Promise<string | undefined> {
  const folder = parts.context.settings.state_dir;
  const { upstream } = parts.mainPort;
  const id = (upstream && (await upstreamClusterId(upstream, signal))) ?? (await parts.metadata.clusterId(signal));
  if (id === undefined) return parts.discovery.readiness.isComplete ? undefined : readStateFile(folder, clusterIdFile);
  // A full disk must not keep the agent from leading.
  await writeStateFile(folder, clusterIdFile, id).catch(() => {});
  return id;
}

/** Dispatching begins only after the last good configs stand in for whatever is unread or broken. */
export async function lead(parts: LeaderParts, term: Term): Promise<void> {
  const { context, cluster, discovery, mainPort, store, dispatch, upstreamSource, alerting } = parts;
  const { autoConfig } = discovery;
  const lastGood = new LastGoodStore({
    autoConfig,
    open: (format) => store.records("configs", format, term),
    // A state folder is private as it is, and holds the same configs in its runners' plans.
    secrets: store.isShared ? mainPort.secrets : undefined,
    log: context.log,
  });
  if (cluster !== undefined) term.signal.addEventListener("abort", cluster.forgetReportedProblems);
  const stopEvents = cluster && autoConfig.onProblems(cluster.reportProblems);
  await Promise.all([
    lastGood.run(term.signal),
    lastGood.restored.then(() => dispatch.lead(term)),
    upstreamSource?.lead(dispatch.stockAgents, term.signal),
    alerting.lead(term),
    mainPort.takeOver(term),
    publishCheckStatuses(parts, term.signal),
    cluster && publishLeaderProblems(cluster, () => alerting.problems(), term.signal),
  ]).finally(stopEvents);
  upstreamSource?.endTerm();
}
