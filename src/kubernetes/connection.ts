import type { Problem } from "../integration/problem.js";
import { UserError } from "../runtime/errors.js";
import { type Logger, type PlainLogger, toLogger } from "../runtime/logger.js";
import { checkOptionNames } from "../runtime/option-names.js";
import type { Election, LeaderAddress } from "../state/leadership.js";
import { LeaseElection } from "../state/lease-election.js";
import { type ClusterAccess, podAccess } from "./access.js";
import { ApiObjects } from "./api-objects.js";
import { KubeClient } from "./client.js";
import { kubeconfigAccess } from "./kubeconfig.js";
import { KubeLeaseStore } from "./lease-store.js";

export interface ConnectOptions {
  /** The path of a kubeconfig file, whose current context is used. Without it, the pod's ServiceAccount is. */
  readonly kubeconfig?: string | undefined;
  /** Pass `process.env`. In a pod, it holds the API server's address. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** Where the Lease is kept. Default: the pod's own namespace, or that of the kubeconfig's context. */
  readonly namespace?: string | undefined;
  /** Hears of failed requests, and of the RBAC rule that a refused one needs. */
  readonly logger?: PlainLogger;
  /** How long a request may stay silent. Default 10,000. */
  readonly timeoutMs?: number;
  /** A watch that stays silent this long is opened again. Default 60,000. */
  readonly watchIdleMs?: number;
}

export interface ElectionOptions {
  /** The name of the Lease. Replicas that give the same name elect one leader among them. */
  readonly name: string;
  /** The name of this replica, such as that of its pod. */
  readonly identity: string;
  /** How long the others wait for a leader that has stopped renewing. Default 15,000. */
  readonly leaseMs?: number;
  /** Whether to free the Lease on abort, so that another replica leads at once. Default true. */
  readonly releaseOnShutdown?: boolean;
  /** Where this replica serves while it leads. The others find it in `leader()`. */
  readonly address?: () => LeaderAddress;
}

/** Connects to a cluster. It sends no request yet, so an outage of the API server cannot fail it. */
export async function connectKubernetes(options: ConnectOptions): Promise<KubernetesConnection> {
  const connection = await findKubernetes(options);
  if (connection !== undefined) return connection;
  throw new UserError("No cluster was found. Give a kubeconfig, or in a pod with a ServiceAccount token give env.");
}

/** As `connectKubernetes`, but undefined when there is neither a kubeconfig nor a ServiceAccount token. */
export async function findKubernetes(options: ConnectOptions): Promise<KubernetesConnection | undefined> {
  const known = ["kubeconfig", "env", "namespace", "logger", "timeoutMs", "watchIdleMs"];
  checkOptionNames("connectKubernetes", options, known);
  const access = options.kubeconfig ? await kubeconfigAccess(options.kubeconfig) : await podAccess(options.env ?? {});
  return access && new KubernetesConnection(access, options);
}

/** One cluster, for discovery and elections to share. It needs no closing: idle connections keep no process alive. */
export class KubernetesConnection {
  /** The URL of the API server. */
  readonly server: string;
  /** Where the Lease is kept. */
  readonly namespace: string;
  /** @internal */
  readonly client: KubeClient;
  /** @internal */
  readonly objects: ApiObjects;
  /** @internal */
  readonly log: Logger;
  readonly #elections: LeaseElection[] = [];

  /** @internal */
  constructor(access: ClusterAccess, { namespace, logger, timeoutMs, watchIdleMs }: ConnectOptions) {
    this.server = access.server;
    this.namespace = namespace || access.namespace;
    this.log = toLogger(logger);
    this.client = new KubeClient(access, timeoutMs);
    this.objects = new ApiObjects({ client: this.client, log: this.log, idleMs: watchIdleMs });
  }

  /** An election on a `coordination.k8s.io` Lease. Nothing happens until its `run` is called. */
  election(options: ElectionOptions): Election {
    checkOptionNames("election", options, ["name", "identity", "leaseMs", "releaseOnShutdown", "address"]);
    const { name, identity, leaseMs = 15_000, releaseOnShutdown = true, address = noAddress } = options;
    if (!name || !identity) throw new TypeError("election needs the name of a Lease, and this replica's identity.");
    if (!(leaseMs > 0)) throw new RangeError(`Set leaseMs (${leaseMs}) above 0.`);
    const { namespace, log } = this;
    const store = new KubeLeaseStore({ client: this.client.fork(), namespace, name });
    const election = new LeaseElection({ store, identity, leaseMs, releaseOnShutdown, address, log });
    this.#elections.push(election);
    return election;
  }

  /** The watches and elections that fail now, each with its cause and the fix. */
  problems(): Problem[] {
    return [this.objects, ...this.#elections].flatMap((part) => part.problems());
  }
}

/** The note on a Lease always has an address, so a replica that serves nothing writes an empty one. */
function noAddress(): LeaderAddress {
  return { url: "", fingerprint: "" };
}
