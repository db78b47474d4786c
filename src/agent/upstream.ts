/** The wiring for standing in front of the Datadog Cluster Agent. */
import * as v from "valibot";
import type { AutoConfig } from "../autodiscovery/auto-config.js";
import type { StockAgent } from "../clusterchecks/stock/stock-agent.js";
import { UpstreamChecks } from "../clusterchecks/upstream/checks.js";
import { clusterCheckFilesOf } from "../clusterchecks/upstream/configs.js";
import { UpstreamWorker } from "../clusterchecks/upstream/worker.js";
import type { StockSecrets } from "../clusterchecks/view.js";
import type { Problem } from "../integration/problem.js";
import { UserError } from "../runtime/errors.js";
import type { ConnectOptions } from "../transport/connect.js";
import { Upstream } from "../transport/upstream.js";
import type { AgentContext } from "./context.js";
import { isDispatched } from "./review.js";
import type { Settings } from "./settings/table.js";
import { readCertificates, verifyingAuthority } from "./trust-chain.js";

/** The cluster checks that only the upstream has. */
export interface UpstreamSource {
  readonly stockSecrets: StockSecrets;
  /** Reads the upstream until the abort. */
  lead(stockAgents: () => ReadonlySet<StockAgent>, signal: AbortSignal): Promise<void>;
  /** Call it once a term's last good configs are stored. */
  endTerm(): void;
  problems(): Problem[];
}

/** The upstream expires a worker after as long a silence as Muster does, unless the two are set differently. */
const pollsPerExpiry = 6;
const slowestPollMs = 5000;

/** Undefined unless `cluster_agent.upstream_url` is set. It sends nothing yet. */
export function createUpstream({ settings, log }: AgentContext, token: () => string): Upstream | undefined {
  const given = settings["cluster_agent.upstream_url"].trim();
  if (given === "") return undefined;
  const written = given.includes("://") ? given : `https://${given}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (url?.protocol !== "https:" || url.href !== `${url.origin}/`) {
    throw new UserError(
      "Bad value for cluster_agent.upstream_url: write it as https://HOST:PORT, with no path or user.",
    );
  }
  const upstream = new Upstream({ url, token, log, trust: () => trustOf(settings) });
  const fields = { url: url.origin, verified: !upstream.trust.insecure };
  log.info(fields, "Standing in front of a Datadog Cluster Agent");
  return upstream;
}

function trustOf(settings: Settings): ConnectOptions {
  const { "cluster_agent.upstream_ca_file": file, "cluster_agent.upstream_server_name": serverName } = settings;
  const ca = file === "" ? verifyingAuthority(settings) : readCertificates("cluster_agent.upstream_ca_file", file);
  if (ca !== undefined) return { ca, ...(serverName !== "" && { serverName }) };
  if (serverName === "") return { insecure: true };
  throw new UserError(
    "cluster_agent.upstream_server_name has no effect without an authority. Set cluster_agent.upstream_ca_file too.",
  );
}

export async function openUpstreamSource(
  { settings, log }: AgentContext,
  upstream: Upstream,
  autoConfig: AutoConfig,
  ownSecrets: StockSecrets,
): Promise<UpstreamSource> {
  const checks = new UpstreamChecks(log, () =>
    clusterCheckFilesOf(Array.from(autoConfig.resolver.entries, ({ config }) => config)),
  );
  autoConfig.addProvider(checks);
  await autoConfig.addScheduler("upstream", checks.ownFiles, {
    filter: (config) => config.origin.kind === "file" && isDispatched(config),
  });
  const pollEveryMs = Math.min(settings["cluster_checks.node_expiration_timeout"] / pollsPerExpiry, slowestPollMs);
  let worker: UpstreamWorker | undefined;
  return {
    stockSecrets: checks.revealWith(ownSecrets),
    async lead(stockAgents, signal) {
      worker = new UpstreamWorker({ upstream, pollEveryMs, stockAgents, log, onList: (list) => checks.take(list) });
      const review = setInterval(() => checks.reviewOwnFiles(), pollEveryMs);
      await worker.run(signal).finally(() => clearInterval(review));
    },
    endTerm() {
      worker = undefined;
      checks.forget();
    },
    problems: () => [...upstream.problems(), ...(worker?.problems() ?? [])],
  };
}

/** Agents get the cluster's ID from the upstream, so the checks' tag must have the same one. */
export async function upstreamClusterId(upstream: Upstream, signal: AbortSignal): Promise<string | undefined> {
  const reply = await upstream.call("/api/v1/cluster/id", { signal }).catch(() => undefined);
  const id = v.safeParse(v.pipe(v.string(), v.parseJson(), v.string(), v.length(36)), String(reply?.body));
  return reply?.status === 200 && id.success ? id.output : undefined;
}
