import { join } from "node:path";
import { metadataRoutes } from "../api/routes/metadata.js";
import type { Problem } from "../integration/problem.js";
import { type KubeClient, statusOf } from "../kubernetes/client.js";
import { ClusterMetadata, noMetadata } from "../kubernetes/cluster-metadata.js";
import { ConfigMapBlobs } from "../kubernetes/configmap-blobs.js";
import { findKubernetes, type KubernetesConnection } from "../kubernetes/connection.js";
import type { ObjectSource } from "../kubernetes/object-source.js";
import { ProblemEvents } from "../kubernetes/problem-events.js";
import { fillSecret, readSecret } from "../kubernetes/secret-objects.js";
import { backoffMs, sleep } from "../runtime/clock.js";
import { UserError } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { type Loop, untilAborted } from "../runtime/loops.js";
import type { MetricSource } from "../runtime/telemetry.js";
import { type BlobStore, FolderBlobs } from "../state/blobs.js";
import { FolderElection } from "../state/folder-election.js";
import type { Election, LeaderAddress } from "../state/leadership.js";
import type { OpenRecords } from "../state/records.js";
import { ShardedRecords } from "../state/sharded-records.js";
import type { Route } from "../transport/route.js";
import type { AgentContext } from "./context.js";

/** Everything that a role does with Kubernetes. Its functions need no `this`. */
export interface Cluster {
  readonly connection: KubernetesConnection;
  readonly client: KubeClient;
  readonly objects: ObjectSource;
  /** Where Muster keeps its own objects. */
  readonly namespace: string;
  readonly metrics: MetricSource;
  /** What fails now: watches, the election, the stored state, Events. */
  problems(): Problem[];
  addProblems(source: () => readonly Problem[]): void;
  readSecret(namespace: string, name: string, key: string): Promise<string>;
  /** Adds the keys that the Secret lacks, and gives the winning value of each. It rejects with a `KubeError`. */
  fillSecret(name: string, proposed: Readonly<Record<string, string>>): Promise<Record<string, string>>;
  /** Publishes Events on the source's object, and repeats them until the problems go or the caller's term ends. */
  reportProblems(source: string, problems: readonly Problem[], finder?: string): void;
  forgetReportedProblems(): void;
  run(signal: AbortSignal): Promise<void>;
}

/** Undefined outside a pod, unless a kubeconfig is named. It sends nothing yet, so an outage cannot fail it. */
export async function connectCluster({ settings, env, log }: AgentContext): Promise<Cluster | undefined> {
  const connection = await findKubernetes({
    kubeconfig: settings.kubernetes_kubeconfig_path,
    env,
    namespace: settings.kube_resources_namespace,
    logger: log,
    timeoutMs: settings.kubernetes_apiserver_client_timeout,
    watchIdleMs: settings.kubernetes_watch_idle_timeout,
  });
  if (connection === undefined) {
    if (env["KUBERNETES_SERVICE_HOST"]) log.info({}, "This pod has no ServiceAccount token, so Kubernetes is not used");
    return undefined;
  }
  const { client, objects, server } = connection;
  const namespace = checkedName("kube_resources_namespace", connection.namespace, namespaceName);
  log.info({ server, namespace }, "Using Kubernetes");
  const events = new ProblemEvents({ client, log, instance: settings.pod_name || settings.hostname });
  const sources: (() => readonly Problem[])[] = [() => connection.problems(), () => events.problems()];
  return {
    connection,
    client,
    objects,
    namespace,
    metrics: () => objects.metrics(),
    problems: () => sources.flatMap((source) => source()),
    addProblems: (source) => void sources.push(source),
    readSecret: (...path) => readSecret(client, ...path),
    fillSecret: (name, proposed) => fillSecret(client, namespace, name, proposed),
    reportProblems: (source, problems, finder) => events.report(source, problems, finder),
    forgetReportedProblems: () => events.clear(),
    // The client stays open: the leader's last flush may come after this abort, and idle sockets hold no process.
    run: (signal) => events.run(signal),
  };
}

export function createElection(
  { settings, log }: AgentContext,
  cluster: Cluster | undefined,
  identity: string,
  address: () => LeaderAddress,
): Election {
  if (cluster === undefined || !settings.leader_election) {
    return new FolderElection({
      folder: settings.state_dir,
      identity,
      address,
      log,
      leaseMs: settings.leader_lease_duration,
    });
  }
  if (settings.leader_election_default_resource.startsWith("configmap")) {
    log.warn({}, "Muster's lock is always a Lease: it does not exclude a Datadog Cluster Agent that locks a ConfigMap");
  }
  return cluster.connection.election({
    name: checkedName("leader_lease_name", settings.leader_lease_name, objectName),
    identity,
    address,
    leaseMs: settings.leader_lease_duration,
    releaseOnShutdown: settings.leader_election_release_on_shutdown,
  });
}

export function createBlobs(settings: AgentContext["settings"], cluster: Cluster | undefined): BlobStore {
  return cluster === undefined || !settings.leader_election
    ? new FolderBlobs(join(settings.state_dir, "records"))
    : new ConfigMapBlobs(cluster.client, cluster.namespace, settings.leader_lease_name);
}

export function createRecords({ settings, log }: AgentContext, cluster: Cluster | undefined): OpenRecords {
  const { open, problems } = recordsIn(createBlobs(settings, cluster), log);
  cluster?.addProblems(problems);
  return open;
}

/** `problems` lists the records that the present term cannot read or write. */
export function recordsIn(blobs: BlobStore, log: Logger): { open: OpenRecords; problems(): Problem[] } {
  const problemsByName = new Map<string, () => Problem[]>();
  const open: OpenRecords = (name, format, term) => {
    const onHealth = (message: string | undefined): void => {
      problemsByName.set(name, () =>
        message !== undefined && term.isCurrent() ? [{ severity: "error", source: `state:${name}`, message }] : [],
      );
    };
    return new ShardedRecords({ blobs, name, format, term, log, onHealth });
  };
  return { open, problems: () => [...problemsByName.values()].flatMap((problems) => problems()) };
}

interface MetadataPart {
  readonly routes: Route[];
  readonly run: Loop;
  clusterId(signal: AbortSignal): Promise<string | undefined>;
  /** False too when that cannot be told. */
  isNodeDeleted(name: string): Promise<boolean>;
}

export function createMetadataRoutes({ settings, log }: AgentContext, cluster: Cluster | undefined): MetadataPart {
  const hostAliases = settings.kubernetes_node_annotations_as_host_aliases;
  if (cluster === undefined) {
    return {
      routes: metadataRoutes(noMetadata(settings.cluster_name || settings.hostname), hostAliases),
      run: untilAborted,
      clusterId: async () => undefined,
      isNodeDeleted: async () => false,
    };
  }
  const { client, objects, namespace } = cluster;
  const metadata = new ClusterMetadata({
    client,
    objects,
    namespace,
    namespaces: settings.kube_namespaces_include,
    log,
  });
  cluster.addProblems(() => metadata.problems());
  /** The ID becomes a tag, and adding a tag later restarts every check. So it retries for some seconds before it gives up. */
  async function clusterId(signal: AbortSignal): Promise<string | undefined> {
    for (let attempt = 0; !signal.aborted; attempt++) {
      try {
        return await metadata.clusterId();
      } catch (error) {
        if (statusOf(error) === 403 || attempt === 5) {
          log.info(
            { status: statusOf(error) },
            "Cluster checks get no orch_cluster_id tag, since the cluster's ID cannot be read",
          );
          break;
        }
      }
      await sleep(backoffMs(attempt, 100, 2000), signal);
    }
    return undefined;
  }
  const isNodeDeleted = (name: string): Promise<boolean> => metadata.isNodeDeleted(name);
  return {
    routes: metadataRoutes(metadata, hostAliases),
    run: (signal) => metadata.run(signal),
    clusterId,
    isNodeDeleted,
  };
}

const namespaceName = /^(?!-)[a-z\d-]{1,63}(?<!-)$/;
/** Labels between dots. Short enough for the suffixes of the ConfigMaps. */
const objectName = /^(?![.-]|.*(?:\.[.-]|-\.))[a-z\d.-]{1,180}(?<![.-])$/;

function checkedName(setting: string, name: string, pattern: RegExp): string {
  if (pattern.test(name)) return name;
  throw new UserError(`"${name}" is not a Kubernetes name. For ${setting}, write lower-case letters, digits and "-".`);
}
