/** Asks a Datadog Cluster Agent for its checks. Both routes only read: a status call would register Muster as a worker. */
import { messageOf, UserError } from "../../runtime/errors.js";
import type { ConnectOptions } from "../../transport/connect.js";
import { isCertificateError } from "../../transport/failure.js";
import { HttpClient, readBody } from "../../transport/http-client.js";
import { clusterChecksPath, endpointsChecksPath, maxReplyBytes, type Reply } from "./datadog-checks.js";

interface DatadogAddress {
  readonly url: string;
  /** The token of the pod itself, which is not the one that Agents share. */
  readonly token: string;
  /** PEM of the certificate's authority. */
  readonly ca: string | undefined;
  readonly insecure: boolean;
}

const loopback = /^(localhost|127(\.\d+){3}|\[::1\])$/;

export async function askDatadog({ url, token, ca, insecure }: DatadogAddress, signal: AbortSignal): Promise<Reply[]> {
  const base = baseOf(url);
  if (!/^[!-~]+$/.test(token)) throw new UserError("--token-file must hold the token, and nothing else.");
  // Datadog makes a self-signed certificate at each start, so through a forwarded port there is nothing to verify.
  const connect: ConnectOptions = { ca, insecure: insecure || (ca === undefined && loopback.test(base.hostname)) };
  const client = new HttpClient();
  const request = { headers: { authorization: `Bearer ${token}` }, connect, timeoutMs: 60_000, signal };

  async function ask(path: string): Promise<Reply> {
    const origin = base.href.replace(/\/$/, "") + path;
    try {
      const response = await client.request(new URL(origin), request);
      const body = await readBody(response, maxReplyBytes);
      if (response.status !== 200)
        throw new UserError(`${origin} answered ${response.status}. ${fixFor(response.status)}`);
      if (body.length > maxReplyBytes) throw new UserError(`The reply of ${origin} is over the limit of 256 MiB.`);
      return { origin, text: String(body) };
    } catch (error) {
      if (error instanceof UserError) throw error;
      const fix = isCertificateError(error)
        ? "Give its authority as --ca-file, use kubectl port-forward, or add --insecure."
        : "Check the address, and that kubectl port-forward still runs.";
      throw new UserError(`Cannot ask ${base.origin}: ${messageOf(error).split(/[;\n]/)[0]}. ${fix}`, { cause: error });
    }
  }

  try {
    return [await ask(clusterChecksPath), await ask(endpointsChecksPath)];
  } finally {
    client.close();
  }
}

function baseOf(text: string): URL {
  const written = text.includes("://") ? text : `https://${text}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (url?.protocol === "https:" && url.href === url.origin + url.pathname) {
    return new URL(url.href.replace(/\/api\/v1\/clusterchecks\/?$/, ""));
  }
  throw new UserError("Write --url as https://localhost:5005, with no user or query.");
}

function fixFor(status: number): string {
  if (status === 404) return "Give the Cluster Agent's port, 5005, and see that its cluster checks are enabled.";
  if (status !== 401 && status !== 403) return "See the Cluster Agent's log.";
  return "Give the token in /etc/datadog-agent/auth_token of that very pod. The token that Agents share does not open this route.";
}
