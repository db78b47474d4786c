import type { Problem } from "../integration/problem.js";
import { type Loop, untilAborted } from "../runtime/loops.js";
import type { BlobStore } from "../state/blobs.js";
import type { Election, LeaderAddress } from "../state/leadership.js";
import type { OpenRecords } from "../state/records.js";
import { type Cluster, createBlobs, createElection, createRecords } from "./cluster.js";
import type { AgentContext } from "./context.js";
import type { SharedCredentials } from "./credentials.js";

/** Where replicas elect their leader and keep what outlives it: in etcd, in Kubernetes, or in the state folder. */
export interface ReplicaStore {
  /** False for the state folder, which is private as it is. */
  readonly isShared: boolean;
  readonly blobs: BlobStore;
  readonly records: OpenRecords;
  /** For replicas that have no Kubernetes Secret to share them through. */
  readonly credentials?: SharedCredentials;
  createElection(identity: string, address: () => LeaderAddress): Election;
  /** Those that the `Cluster` does not list. */
  problems(): Problem[];
  readonly run: Loop;
}

/** `signal` ends a new replica's wait for its credentials. */
export async function openReplicaStore(
  context: AgentContext,
  cluster: Cluster | undefined,
  signal: AbortSignal,
): Promise<ReplicaStore> {
  const { settings } = context;
  if (settings["etcd.endpoints"].length > 0) return (await import("./etcd.js")).etcdStore(context, signal);
  return {
    isShared: cluster !== undefined && settings.leader_election,
    blobs: createBlobs(settings, cluster),
    records: createRecords(context, cluster),
    createElection: (identity, address) => createElection(context, cluster, identity, address),
    problems: () => [],
    run: untilAborted,
  };
}
