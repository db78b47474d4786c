import { type ClientRequest, type IncomingMessage, request as plainRequest } from "node:http";
import type { Agent, RequestOptions } from "node:https";
import { createRequire } from "node:module";
import type { PeerCertificate, SecureContext, TLSSocket } from "node:tls";
import { systemTrust, type TrustEnvironment } from "../runtime/authorities.js";

/** A command that finds the local socket needs no TLS, and is quicker without those modules. */
const load = createRequire(import.meta.url);

export const previousTokenHeader = "x-muster-previous-token";

interface ClientOptions {
  /** All three are asked at each request, so that a changed file takes effect. */
  readonly url: () => string;
  readonly token: () => string;
  /** The token before the last change, for a server that does not have the new one yet. */
  readonly previousToken?: () => string | undefined;
  /** PEM of the server's own certificate, or of its authority. Undefined trusts the system's authorities. */
  readonly ca: () => string | undefined;
  /** It may name further authorities of the system. */
  readonly env?: TrustEnvironment;
  /** For a command that makes a call or two. It keeps no connection open, and its first call is quicker. */
  readonly brief?: boolean;
  /** A Unix socket of the same server, which spares the handshake. If nothing listens there, the call goes to `url`. */
  readonly socket?: () => string | undefined;
}

interface CallOptions {
  /** JSON text. */
  readonly body?: string;
  /** How long the connection may stay silent. Default 30 s. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** Calls a cluster agent over verified TLS, on connections that it keeps open. */
export class ApiClient {
  readonly #options: ClientOptions;
  #agent: Agent | undefined;
  #systemTrust: SecureContext | undefined;

  constructor(options: ClientOptions) {
    this.#options = options;
  }

  /** Resolves at the reply's headers, whatever the status. Rejects when no reply comes. */
  async open(method: string, path: string, options: CallOptions = {}): Promise<IncomingMessage> {
    const url = this.#options.url() + path;
    const headers = { ...this.#tokenHeaders(), "content-type": "application/json" };
    const { body, timeoutMs = 30_000, signal } = options;
    const common = { method, headers, signal, timeout: timeoutMs };
    const socketPath = this.#options.socket?.();
    if (socketPath !== undefined) {
      try {
        return await new Promise((resolve, reject) => {
          const { pathname, search } = new URL(url);
          const call = plainRequest({ ...common, socketPath, path: pathname + search, agent: false });
          settling(call, timeoutMs, resolve, reject).end(body);
        });
      } catch (error) {
        if ((error as NodeJS.ErrnoException).syscall !== "connect") throw error;
      }
    }
    const https: typeof import("node:https") = load("node:https");
    return new Promise((resolve, reject) => {
      const ca = this.#options.ca();
      const begin = (tls: RequestOptions): ClientRequest =>
        settling(https.request(url, { ...common, ...tls }), timeoutMs, resolve, reject);
      const sendVerified = (): void => void begin(this.#verified(ca)).end(body);
      if (!this.#options.brief || ca === undefined) return sendVerified();

      // To trust any certificate, Node first parses all of its own roots, which takes longer than Node's start.
      // A server that shows the very certificate that we hold needs none of that. Nothing is sent before `end`.
      const call = begin({ agent: false, ca: [], rejectUnauthorized: false });
      call.once("socket", (socket: TLSSocket) =>
        socket.once("secureConnect", () => {
          const peer = socket.getPeerCertificate();
          if (isPinned(peer, ca) && isCurrent(peer)) return void call.end(body);
          call
            .off("error", reject)
            .on("error", () => {})
            .destroy();
          sendVerified();
        }),
      );
    });
  }

  async call(method: string, path: string, options?: CallOptions): Promise<{ status: number; body: string }> {
    const response = await this.open(method, path, options);
    return { status: response.statusCode ?? 0, body: await readText(response) };
  }

  token(): string {
    return this.#options.token();
  }

  /** What opens a WebSocket with the same trust and token. */
  socket(path: string): { url: string; options: RequestOptions } {
    const url = this.#options.url() + path;
    const headers = this.#tokenHeaders();
    return { url, options: { ...this.#verified(this.#options.ca()), headers } };
  }

  /** Closes every connection but WebSockets, and fails the calls under way. The client can be used again. */
  close(): void {
    this.#agent?.destroy();
  }

  #tokenHeaders(): Record<string, string> {
    const [token, previous] = [this.#options.token(), this.#options.previousToken?.()];
    return { authorization: `Bearer ${token}`, ...(previous !== undefined && { [previousTokenHeader]: previous }) };
  }

  #verified(ca: string | undefined): RequestOptions {
    const https: typeof import("node:https") = load("node:https");
    const { checkServerIdentity }: typeof import("node:tls") = load("node:tls");
    this.#agent ??= new https.Agent({ keepAlive: true, noDelay: true });
    if (ca === undefined) this.#systemTrust ??= systemTrust(this.#options.env, { allowPartialTrustChain: true });
    return {
      agent: this.#agent,
      ...(ca === undefined ? { secureContext: this.#systemTrust } : { ca }),
      allowPartialTrustChain: true,
      // A certificate that is trusted as such identifies the server under any name or address.
      checkServerIdentity: (host, peer) => (isPinned(peer, ca) ? undefined : checkServerIdentity(host, peer)),
    };
  }
}

function settling(
  call: ClientRequest,
  timeoutMs: number,
  resolve: (response: IncomingMessage) => void,
  reject: (error: Error) => void,
): ClientRequest {
  call.on("response", resolve).on("error", reject);
  return call.on("timeout", () => call.destroy(new Error(`no answer within ${timeoutMs / 1000} s`)));
}

export function readText(response: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    response.on("data", (chunk: Buffer) => chunks.push(chunk));
    response.on("end", () => resolve(Buffer.concat(chunks).toString())).on("error", reject);
  });
}

function isPinned(peer: PeerCertificate, ca: string | undefined): boolean {
  // The marks keep a part of a trusted certificate from passing for a whole one.
  return peer.raw !== undefined && ca?.replace(/\s/g, "").includes(`-${peer.raw.toString("base64")}-`) === true;
}

function isCurrent({ valid_from, valid_to }: PeerCertificate): boolean {
  return unixMs(valid_from) <= Date.now() && Date.now() < unixMs(valid_to);
}

/** Reads `Jan  2 03:04:05 2030 GMT`, or gives NaN. `Date.parse` would load the time zones. */
function unixMs(text: string): number {
  const [month = "?", day, hour, minute, second, year] = text.split(/[ :]+/);
  const index = "JanFebMarAprMayJunJulAugSepOctNovDec".indexOf(month) / 3;
  return Date.UTC(Number(year), index < 0 ? Number.NaN : index, ...[day, hour, minute, second].map(Number));
}
