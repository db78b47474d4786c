import type { IncomingMessage } from "node:http";
import { Agent, request } from "node:https";
import { checkServerIdentity, type PeerCertificate } from "node:tls";

export interface ClientOptions {
  /** All three are asked at each request, so that a changed file takes effect. */
  readonly url: () => string;
  readonly token: () => string;
  /** PEM of the server's own certificate, or of its authority. Undefined trusts the system's authorities. */
  readonly ca: () => string | undefined;
}

export interface CallOptions {
  /** JSON text. */
  readonly body?: string;
  /** How long the connection may stay silent. Default 30 s. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** Calls a cluster agent over verified TLS, on connections that it keeps open. */
export class ApiClient {
  readonly #options: ClientOptions;
  readonly #agent = new Agent({ keepAlive: true, noDelay: true });

  constructor(options: ClientOptions) {
    this.#options = options;
  }

  /** Resolves at the reply's headers, whatever the status. Rejects when no reply comes. */
  open(method: string, path: string, { body, timeoutMs = 30_000, signal }: CallOptions = {}): Promise<IncomingMessage> {
    return new Promise((resolve, reject) => {
      const ca = this.#options.ca();
      const call = request(this.#options.url() + path, {
        method,
        agent: this.#agent,
        ca,
        allowPartialTrustChain: true,
        signal,
        timeout: timeoutMs,
        headers: { authorization: `Bearer ${this.#options.token()}`, "content-type": "application/json" },
        // A certificate that is trusted as such identifies the server under any name or address.
        checkServerIdentity: (host, peer) => (isPinned(peer, ca) ? undefined : checkServerIdentity(host, peer)),
      });
      call.on("response", resolve).on("error", reject);
      call.on("timeout", () => call.destroy(new Error(`no answer within ${timeoutMs / 1000} s`)));
      call.end(body);
    });
  }

  async call(method: string, path: string, options?: CallOptions): Promise<{ status: number; body: string }> {
    const response = await this.open(method, path, options);
    return { status: response.statusCode ?? 0, body: await readText(response) };
  }

  /** Closes every connection, and fails the calls under way. The client can be used again. */
  close(): void {
    this.#agent.destroy();
  }
}

export function readText(response: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    response.on("data", (chunk: Buffer) => chunks.push(chunk));
    response.on("end", () => resolve(Buffer.concat(chunks).toString())).on("error", reject);
  });
}

function isPinned(peer: PeerCertificate, ca: string | undefined): boolean {
  return ca?.replace(/\s/g, "").includes(peer.raw.toString("base64")) ?? false;
}
