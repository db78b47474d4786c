import { agentClient, type ConnectionSettings, findAgentUrls } from "../agent/connection.js";
import type { Environment } from "../agent/context.js";
import { UserError } from "../runtime/errors.js";
import { childController } from "../runtime/loops.js";
import type { ApiClient } from "../transport/client.js";
import { explainNoReply } from "../transport/failure.js";

type Call = (
  method: string,
  path: string,
  options: { readonly body: string | undefined; readonly timeoutMs: number; readonly signal: AbortSignal },
) => Promise<{ readonly url: string; readonly status: number; readonly body: string }>;

const probeTimeoutMs = 10_000;

/**
 * Calls the cluster agent. Of several, it calls the first that answers a probe, so that a dead machine delays nothing and
 * no change is sent twice. Only a 503 makes it go on to another, since that one has done nothing.
 */
export function callReplicas(settings: ConnectionSettings, env: Environment): Call {
  const urls = findAgentUrls(settings, env);
  // With no URL, the client's own error says where it has looked.
  const clients = (urls.length > 0 ? urls : [""]).map((url) =>
    agentClient({ ...settings, "cluster_agent.url": url }, env, "admin"),
  );
  return async (method, path, options) => {
    const { signal } = options;
    let client = clients.length > 1 ? await firstToAnswer(clients, signal) : (clients[0] as ApiClient);
    for (let others = clients; ; ) {
      const url = client.url();
      const reply = await client.call(method, path, options).catch((error: unknown) => {
        throw noReply([explainNoReply(error, url)], signal);
      });
      others = others.filter((other) => other !== client);
      const next = reply.status === 503 && (await firstToAnswer(others, signal).catch(() => undefined));
      if (!next) return { url, ...reply };
      client = next;
    }
  };
}

async function firstToAnswer(clients: readonly ApiClient[], signal: AbortSignal): Promise<ApiClient> {
  const probes = childController(signal);
  const probe = (client: ApiClient): Promise<ApiClient> =>
    client.call("GET", "/live", { timeoutMs: probeTimeoutMs, signal: probes.signal }).then(
      () => client,
      (error: unknown) => Promise.reject(explainNoReply(error, client.url())),
    );
  try {
    return await Promise.any(clients.map(probe));
  } catch (error) {
    throw noReply((error as AggregateError).errors, signal);
  } finally {
    probes.abort();
  }
}

function noReply(reasons: readonly string[], signal: AbortSignal): UserError {
  return new UserError(signal.aborted ? "Interrupted." : [...new Set(reasons)].join("\n"));
}
