import { Agent, type AgentOptions, request } from "node:https";
import type { Duplex } from "node:stream";
import { type ConnectionOptions, connect } from "node:tls";
import { messageOf } from "../runtime/errors.js";
import type { LeaderAddress } from "../runtime/leadership.js";
import { type ApiRequest, type Reply, text } from "./route.js";

/** Datadog's marks, on a request and on its reply. */
export const forwardedRequestHeader = "x-dca-follower-forwarded";
const forwardedReplyHeader = "x-dca-forwarded";

const connectTimeoutMs = 1000;
const hopByHop = new Set([
  "host",
  "connection",
  "keep-alive",
  "transfer-encoding",
  "content-length",
  "upgrade",
  "te",
  "expect",
]);

/** Hands a connection to a request only once the peer has shown the certificate that the Lease names. */
class PinnedAgent extends Agent {
  readonly #fingerprint: string;

  constructor(fingerprint: string, options: AgentOptions) {
    super(options);
    this.#fingerprint = fingerprint;
  }

  override createConnection(options: object, done?: (error: Error | null, stream: Duplex) => void): undefined {
    const socket = connect({ ...(options as ConnectionOptions), rejectUnauthorized: false });
    const fail = (error: Error): void => {
      clearTimeout(deadline);
      done?.(error, socket);
    };
    const deadline = setTimeout(() => socket.destroy(new Error("the connection timed out")), connectTimeoutMs);
    socket.once("error", fail).once("secureConnect", () => {
      if (socket.getPeerCertificate().fingerprint256 !== this.#fingerprint) {
        socket.destroy(new Error("its certificate is not the one that its Lease names"));
        return;
      }
      clearTimeout(deadline);
      socket.off("error", fail).setNoDelay();
      done?.(null, socket);
    });
    return undefined;
  }
}

/** A follower's reverse proxy to the leader. */
export class Forwarder {
  #current: { readonly leader: LeaderAddress; readonly agent: Agent } | undefined;

  /** Fails the requests that wait on anyone but `leader`, so that their clients find the successor at once. */
  follow(leader: LeaderAddress | undefined): void {
    const { url, fingerprint } = this.#current?.leader ?? {};
    if (url === leader?.url && fingerprint === leader?.fingerprint) return;
    this.#current?.agent.destroy();
    this.#current = leader && { leader, agent: new PinnedAgent(leader.fingerprint, { keepAlive: true }) };
  }

  forward(leader: LeaderAddress, method: string, target: string, incoming: ApiRequest): Promise<Reply> {
    this.follow(leader);
    return new Promise((resolve) => {
      const headers = { ...endToEnd(incoming.headers), [forwardedRequestHeader]: "true" };
      const call = request(leader.url, { method, path: target, headers, agent: this.#current?.agent }, (response) => {
        const { "content-type": type = "text/plain", ...rest } = endToEnd(response.headers);
        // A broken body is noticed by whoever reads it.
        response.on("error", () => {});
        resolve({
          status: response.statusCode ?? 502,
          type,
          headers: { ...rest, [forwardedReplyHeader]: "true" },
          body: response,
        });
      });
      call.on("error", (error) =>
        resolve(text(`The leader at ${leader.url} did not answer: ${messageOf(error)}.`, 502)),
      );
      incoming.onAbandoned(() => call.destroy());
      call.end(incoming.body);
    });
  }
}

function endToEnd(headers: ApiRequest["headers"]): Record<string, string> {
  const kept = Object.entries(headers).filter(([name]) => !hopByHop.has(name) && !name.startsWith(":"));
  return Object.fromEntries(kept.map(([name, value]) => [name, String(value)]));
}
