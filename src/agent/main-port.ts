import { X509Certificate } from "node:crypto";
import { join } from "node:path";
import type { Problem } from "../integration/problem.js";
import { statusOf } from "../kubernetes/client.js";
import { findSecretValue } from "../kubernetes/secret-objects.js";
import { httpsUrl } from "../runtime/address.js";
import { backoffMs, sleep, systemClock } from "../runtime/clock.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { childController, type Loop, runTogether, untilAborted } from "../runtime/loops.js";
import { watchPaths } from "../runtime/watch.js";
import { FolderLease } from "../state/folder-lease.js";
import type { LeaderAddress, Term } from "../state/leadership.js";
import { ApiServer, type KeyPair } from "../transport/server.js";
import type { Upstream } from "../transport/upstream.js";
import type { Cluster } from "./cluster.js";
import type { AgentContext } from "./context.js";
import { givenKeyPair, loadCredentials, type SharedCredentials } from "./credentials.js";
import { hostsOf, listenOnMainPort } from "./listening.js";
import { isAgentAlive } from "./local-server.js";
import type { ReplicaStore } from "./replica-store.js";
import { RunnerTokens } from "./runner-tokens.js";
import { readStateFile, stateFiles, stateVersion, storedUrl, writeStateFile } from "./state-folder.js";
import { signedKeyPair, signingAuthority } from "./trust-chain.js";
import { createUpstream } from "./upstream.js";

/** The cluster agent's HTTPS port, listening but not yet serving. */
export interface MainPort {
  readonly server: ApiServer;
  /** It answers what Muster does not. */
  readonly upstream: Upstream | undefined;
  readonly adminToken: string;
  readonly readOnlyToken: string;
  readonly runnerTokens: RunnerTokens;
  readonly port: number;
  readonly advertisedHost: string;
  readonly localUrl: string;
  /** What only replicas know, and share: the runners' token, the admin token, and the certificate's key at the start. */
  secrets(): string[];
  /** The certificate now served. */
  certificate(): string;
  address(): LeaderAddress;
  /**
   * The token with which to ask a stock Agent for its stats. It throws around a change of the token, since the
   * address may have come from someone who has only the old one.
   */
  statsToken(): string;
  /** Open connections outlast the certificate, so its end would otherwise show only at the next change of leader. */
  problems(): Problem[];
  /** Tells commands and runners of this state folder where to find it, unless they have a live cluster agent. */
  announce(): Promise<void>;
  /** Tells them in any case, as a new leader must. It never rejects. */
  takeOver(term: Term): Promise<void>;
  /** Follows the certificate's files, the runners' token and the upstream, and closes the port after the abort. */
  run(signal: AbortSignal): Promise<void>;
}

interface Served {
  readonly cert: string;
  readonly fingerprint: string;
  readonly warnFromMs: number;
  readonly expiresAtMs: number;
}

const firstSyncWaitMs = 2000;
const longestNoticeMs = 14 * 86_400_000;

export async function openMainPort(
  context: AgentContext,
  cluster: Cluster | undefined,
  store: ReplicaStore,
  signal: AbortSignal,
): Promise<MainPort> {
  const { settings, log } = context;
  const hosts = hostsOf(settings);
  const service = settings["cluster_agent.kubernetes_service_name"];
  const serviceNames = cluster
    ? [service, `${service}.${cluster.namespace}`, `${service}.${cluster.namespace}.svc`]
    : [];
  const shares = cluster && settings.leader_election && settings["cluster_agent.credentials_secret"] !== "";
  const shared = shares ? sharedThrough(cluster, context, signal) : store.credentials;
  const names = ["localhost", "127.0.0.1", "::1", settings.hostname, hosts.advertised, ...serviceNames];
  const upstream = createUpstream(context, () => runnerTokens.current);
  let authority = signingAuthority(settings);
  const credentials = await loadCredentials(settings, names, shared);

  const tls = authority === undefined ? credentials.tls : await signedKeyPair(context, authority, names);
  let served = described(tls);
  const server = new ApiServer({ tls: { ...tls, allowLegacy: settings["cluster_agent.allow_legacy_tls"] }, upstream });
  const port = await listenOnMainPort(server, settings, hosts.bind);
  const localUrl = httpsUrl(hosts.local, port);

  const expiry = (): Problem[] => expiryProblems(served, context, shared);
  for (const { severity, source, message } of expiry())
    log[severity === "error" ? "error" : "warn"]({ source }, message);

  const runnerTokens: RunnerTokens = new RunnerTokens({
    token: credentials.runnerToken,
    read: credentials.readRunnerToken,
    onChange: () => republish().catch((error: unknown) => log.warn({}, messageOf(error))),
    blobs: store.blobs,
    oldTokenMs: settings["cluster_agent.old_token_timeout"],
    log,
  });
  // Runners with the old token are accepted from the first request on, but an outage must not hold the start up.
  const waiting = childController(signal);
  await Promise.race([runnerTokens.sync(), sleep(firstSyncWaitMs, waiting.signal)]);
  waiting.abort();

  async function signAgain(): Promise<KeyPair | undefined> {
    const renewed = signingAuthority(settings);
    if (renewed === undefined || renewed.cert === authority?.cert) return undefined;
    const pair = await signedKeyPair(context, renewed, names);
    authority = renewed;
    return pair;
  }

  async function reload(): Promise<void> {
    try {
      const pair = givenKeyPair(settings) ?? (await signAgain());
      if (pair === undefined || pair.cert === served.cert) return;
      server.rotate(pair);
      served = described(pair);
      log.info({ fingerprint: served.fingerprint }, "Serving a new certificate");
      await republish();
    } catch (error) {
      log.error({ error: messageOf(error) }, "Could not take up the changed certificate");
    }
  }

  async function republish(): Promise<void> {
    if (storedUrl(settings.state_dir) === localUrl) await publish();
  }

  async function publish(): Promise<void> {
    await credentials.publish(runnerTokens.current);
    await writeStateFile(settings.state_dir, stateFiles.certificate, served.cert);
    await writeStateFile(
      settings.state_dir,
      stateFiles.address,
      JSON.stringify({ version: stateVersion, url: localUrl }),
    );
  }

  return {
    server,
    upstream,
    adminToken: credentials.adminToken,
    readOnlyToken: credentials.readOnlyToken,
    runnerTokens,
    port,
    advertisedHost: hosts.advertised,
    localUrl,
    secrets: () => [runnerTokens.current, credentials.adminToken, credentials.tls.key],
    certificate: () => served.cert,
    address: () => ({ url: httpsUrl(hosts.advertised, port), fingerprint: served.fingerprint }),
    statsToken() {
      if (runnerTokens.settledForMs > 2 * settings["cluster_checks.node_expiration_timeout"])
        return runnerTokens.current;
      throw new Error("stats wait until the change of the runner token is over");
    },
    problems: () => [...expiry(), ...runnerTokens.problems()],
    async announce() {
      const known = storedUrl(settings.state_dir);
      const isTaken = known !== undefined && known !== localUrl && (await isAgentAlive(settings.state_dir, known));
      // On another machine, its socket does not answer.
      const lease = new FolderLease(settings.state_dir, settings.leader_lease_duration, systemClock);
      if (!isTaken && (known === undefined || !(await lease.isElsewhere()))) await publish();
    },
    async takeOver(term) {
      runnerTokens.lead(term);
      // Otherwise it could write its last token over one that the operator has just put in the state folder.
      if (shared === undefined) await runnerTokens.sync();
      await publish().catch((error: unknown) => log.warn({}, messageOf(error)));
    },
    async run(parent) {
      const watch =
        (files: string[], onChange: () => unknown): Loop =>
        (stop) =>
          files.includes("") ? untilAborted(stop) : watchPaths(files, onChange, stop);
      await runTogether(
        [
          watch([settings["cluster_agent.tls_cert_file"], settings["cluster_agent.tls_key_file"]], reload),
          watch(
            [settings["cluster_trust_chain.ca_cert_file_path"], settings["cluster_trust_chain.ca_key_file_path"]],
            reload,
          ),
          (stop) => upstream?.run(stop) ?? untilAborted(stop),
          watch([settings["cluster_agent.auth_token_file"]], () => void runnerTokens.sync()),
          (stop) => runnerTokens.run(stop),
        ],
        parent,
      );
      await server.close();
    },
  };
}

function described({ cert }: KeyPair): Served {
  const { fingerprint256: fingerprint, validFrom, validTo } = new X509Certificate(cert);
  const expiresAtMs = Date.parse(validTo);
  // A short-lived one is commonly renewed with a third of its life left, which is no cause for a warning.
  const noticeMs = Math.min(longestNoticeMs, (expiresAtMs - Date.parse(validFrom)) / 5);
  return { cert, fingerprint, warnFromMs: expiresAtMs - noticeMs, expiresAtMs };
}

function expiryProblems(
  { warnFromMs, expiresAtMs }: Served,
  { settings }: AgentContext,
  shared: SharedCredentials | undefined,
): Problem[] {
  const now = Date.now();
  if (now < warnFromMs) return [];
  const file = settings["cluster_agent.tls_cert_file"] || settings["cluster_trust_chain.ca_cert_file_path"];
  const [source, fix] =
    file !== ""
      ? [`file:${file}`, "Renew this file and its key."]
      : shared
        ? [shared.source, "Renew tls.crt and tls.key there, and then restart the cluster agents."]
        : [`file:${join(settings.state_dir, stateFiles.keyPair)}`, "Delete this file, and restart the cluster agent."];
  const expired = now >= expiresAtMs;
  const when = `${expired ? "expired" : "expires"} at ${new Date(expiresAtMs).toISOString()}`;
  const message = `The cluster agent's certificate ${when}. From then on no Muster runner can connect. ${fix}`;
  return [{ severity: expired ? "error" : "warning", source, message }];
}

/** A new replica waits out an outage or a missing Secret: with credentials of its own, no runner would trust it. */
function sharedThrough(cluster: Cluster, { settings, log }: AgentContext, signal: AbortSignal): SharedCredentials {
  const name = settings["cluster_agent.credentials_secret"];
  const ranBefore = readStateFile(settings.state_dir, stateFiles.certificate) !== undefined;
  const fill: SharedCredentials["fill"] = async (proposed) => {
    for (let attempt = 0; ; attempt++) {
      try {
        return await cluster.fillSecret(name, proposed);
      } catch (error) {
        const status = statusOf(error);
        if (ranBefore || [400, 403, 404, 422].includes(status)) {
          const effect = "This replica keeps those of its state folder; with several replicas, give each the same ones";
          const message = `Cannot share tokens and certificate through the Secret ${name}. ${effect}`;
          log.warn({ error: messageOf(error) }, message);
          const problem = {
            severity: "warning",
            source: `kubernetes:Secret/${name}`,
            message: `${message}. ${messageOf(error)}`,
          } as const;
          // One that has run before already has the shared ones, unless it never could.
          if (!ranBefore || status !== 0) cluster.addProblems(() => [problem]);
          return undefined;
        }
        const awaited =
          error instanceof UserError
            ? `the Secret ${name} to be mended`
            : `the Kubernetes API, to read the Secret ${name}`;
        log.warn({ error: messageOf(error) }, `Waiting for ${awaited}`);
        await sleep(backoffMs(attempt, 250, 5000), signal);
        signal.throwIfAborted();
      }
    }
  };
  const offer: SharedCredentials["offer"] = (key, value) =>
    cluster.fillSecret(name, { [key]: value }).then(
      (held) => held[key],
      (error: unknown) => {
        log.warn(
          { error: messageOf(error) },
          `This replica has a ${key} of its own. Add that key to the Secret ${name}`,
        );
        return undefined;
      },
    );
  return {
    description: `the Secret ${name}`,
    source: `kubernetes:Secret/${name}`,
    fill,
    offer,
    read: (key) => findSecretValue(cluster.client, cluster.namespace, name, key),
  };
}
