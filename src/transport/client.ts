import type { RequestOptions } from "node:https";
import type { TrustEnvironment } from "../runtime/authorities.js";
import { type ConnectOptions, tlsOptions } from "./connect.js";
import { HttpClient, type HttpResponse, readBody } from "./http-client.js";

export const previousTokenHeader = "x-muster-previous-token";

/** The client calls each function at each request, so that a changed file takes effect. */
interface ClientOptions {
  readonly url: () => string;
  /** Makes `url` give another replica's, if there are several and it still gives this one. */
  readonly passOver?: (failed: string) => void;
  readonly token: () => string;
  /** The token before the last change, for a server that does not have the new one yet. */
  readonly previousToken?: () => string | undefined;
  /** PEM of the server's own certificate, or of its authority. Undefined trusts the system's authorities. */
  readonly ca: () => string | undefined;
  /** It may name further authorities of the system. */
  readonly env?: TrustEnvironment;
}

interface CallOptions {
  /** JSON text. */
  readonly body?: string;
  /** How long the connection may stay silent. Default 30 s. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** Calls a cluster agent with a token, over verified TLS. */
export class ApiClient {
  readonly #options: ClientOptions;
  readonly #http = new HttpClient();

  constructor(options: ClientOptions) {
    this.#options = options;
  }

  /** Resolves at the reply's headers, whatever the status. Rejects when no reply comes. */
  async open(method: string, path: string, options: CallOptions = {}): Promise<HttpResponse> {
    const { body, timeoutMs = 30_000, signal } = options;
    const url = new URL(this.#options.url() + path);
    const headers = { ...this.#tokenHeaders(), "content-type": "application/json" };
    const connect = this.#trust();
    return this.#http.request(url, { method, headers, body, connect, timeoutMs, timeoutOf: "silence", signal });
  }

  async call(method: string, path: string, options?: CallOptions): Promise<{ status: number; body: string }> {
    const response = await this.open(method, path, options);
    return { status: response.status, body: String(await readBody(response)) };
  }

  url(): string {
    return this.#options.url();
  }

  /** Later calls go to another replica than the one at `url`, if the client knows of several. */
  passOver(url: string): void {
    this.#options.passOver?.(url);
  }

  token(): string {
    return this.#options.token();
  }

  /** What opens a WebSocket with the same trust and token. */
  socket(path: string): { url: string; options: RequestOptions } {
    const url = this.#options.url() + path;
    return { url, options: { ...tlsOptions(this.#trust()), headers: this.#tokenHeaders() } };
  }

  /** Closes every connection but WebSockets, and fails the calls under way. The client can be used again. */
  close(): void {
    this.#http.close();
  }

  #tokenHeaders(): Record<string, string> {
    const [token, previous] = [this.#options.token(), this.#options.previousToken?.()];
    return { authorization: `Bearer ${token}`, ...(previous !== undefined && { [previousTokenHeader]: previous }) };
  }

  #trust(): ConnectOptions {
    return { ca: this.#options.ca(), env: this.#options.env, pinning: true };
  }
}
