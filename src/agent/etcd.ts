/** The replicas' store on etcd. This module loads gRPC, so it is imported only when `etcd.endpoints` is set. */
import { EtcdBlobs } from "../etcd/blobs.js";
import { EtcdClient } from "../etcd/client.js";
import { Compactor } from "../etcd/compaction.js";
import type { EtcdAccess } from "../etcd/connection.js";
import { EtcdLeaseStore } from "../etcd/lease-store.js";
import { UserError } from "../runtime/errors.js";
import { LeaseElection } from "../state/lease-election.js";
import { recordsIn } from "./cluster.js";
import { readSettingFile } from "./connection.js";
import type { AgentContext } from "./context.js";
import { faultOf } from "./credentials.js";
import { EtcdCredentials } from "./etcd-credentials.js";
import type { ReplicaStore } from "./replica-store.js";
import type { Settings } from "./settings/table.js";
import { readCertificates } from "./trust-chain.js";

/** It sends nothing yet, so only a bad setting fails it. */
export function connectEtcd({ settings, env }: AgentContext): EtcdClient {
  const endpoints = settings["etcd.endpoints"];
  const { ca, client } = readAccess(settings);
  if ((ca ?? client) !== undefined && endpoints[0]?.startsWith("http:")) {
    throw new UserError("etcd.ca_file and etcd.cert_file have no effect on http:// endpoints. Write https://.");
  }
  const prefix = settings["etcd.prefix"].replace(/\/?$/, "/");
  return new EtcdClient({ endpoints, prefix, access: () => ({ ...readAccess(settings), env }) });
}

export function etcdStore(context: AgentContext, signal: AbortSignal): ReplicaStore {
  const { settings, log } = context;
  const client = connectEtcd(context);
  const endpoints = settings["etcd.endpoints"];
  log.info({ endpoints, prefix: client.keyOf("") }, "Using etcd");
  if (endpoints.some((url) => /^http:\/\/(?!127\.|localhost:|\[::1])/.test(url))) {
    log.warn({}, "Muster's tokens cross the network to etcd unencrypted. Use https:// in etcd.endpoints");
  }
  const blobs = new EtcdBlobs(client);
  const records = recordsIn(blobs, log);
  const credentials = new EtcdCredentials(client, context, signal);
  const compactor = new Compactor({ client: client.fork(), aboveBytes: settings["etcd.compact_above_mb"] * 1e6, log });
  let election: LeaseElection | undefined;
  return {
    isShared: true,
    blobs,
    records: records.open,
    credentials,
    createElection(identity, address) {
      const { leader_lease_duration: leaseMs, leader_election_release_on_shutdown: releaseOnShutdown } = settings;
      const store = new EtcdLeaseStore(client.fork());
      election = new LeaseElection({ store, identity, address, leaseMs, releaseOnShutdown, log });
      return election;
    },
    problems: () => [election, records, credentials, compactor].flatMap((part) => part?.problems() ?? []),
    run: (stop) => compactor.run(stop).finally(() => client.close()),
  };
}

function readAccess(settings: Settings): EtcdAccess {
  const caFile = settings["etcd.ca_file"];
  return {
    ca: caFile === "" ? undefined : readCertificates("etcd.ca_file", caFile),
    client: readClientCertificate(settings),
    user: readUser(settings),
  };
}

function readClientCertificate({
  "etcd.cert_file": certFile,
  "etcd.key_file": keyFile,
}: Settings): EtcdAccess["client"] {
  if (certFile === "" && keyFile === "") return undefined;
  if (certFile === "" || keyFile === "") throw new UserError("Set etcd.cert_file and etcd.key_file together.");
  const pair = { cert: readSettingFile("etcd.cert_file", certFile), key: readSettingFile("etcd.key_file", keyFile) };
  const fault = faultOf(pair);
  if (fault === undefined) return pair;
  throw new UserError(
    `Cannot use ${certFile} and ${keyFile} for etcd: ${fault}. Give a PEM certificate and its unencrypted PEM key.`,
  );
}

function readUser(settings: Settings): EtcdAccess["user"] {
  const { "etcd.username": name, "etcd.password_file": file } = settings;
  const password = settings["etcd.password"] || (file && readSettingFile("etcd.password_file", file));
  // Otherwise etcd would get the handle itself as the password, and blame that.
  if (settings["etcd.password"].startsWith("ENC[")) {
    throw new UserError("etcd.password cannot be a secret's handle. Use etcd.password_file or MUSTER_ETCD_PASSWORD.");
  }
  if (name === "" && password === "") return undefined;
  if (name !== "" && password !== "") return { name, password };
  throw new UserError("Set etcd.username together with etcd.password or etcd.password_file.");
}
