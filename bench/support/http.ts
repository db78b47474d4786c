import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { Agent, request } from "node:https";
import { type ConnectionOptions, connect, createSecureContext, type SecureContext } from "node:tls";
import { promisify } from "node:util";
import { gunzip } from "node:zlib";

export interface Server {
  readonly url: string;
  readonly ca: string;
  /** For a Service: the replicas, of which each new connection goes to one at random. */
  readonly replicas?: ReadonlySet<Server>;
}

const hasMlKem = process.versions.openssl.localeCompare("3.5", "en", { numeric: true }) >= 0;
/** As a stock Agent offers. A host's OpenSSL settings may put P-384 first, which costs both sides four times as much. */
const ecdhCurve = `${hasMlKem ? "X25519MLKEM768:" : ""}X25519:P-256:P-384`;
const contexts = new Map<string, SecureContext>();

/** One client's own connections. Thousands of them live in the driver, so they share what TLS lets them. */
export class Client {
  readonly #agent: Agent;
  readonly #port: string;
  readonly #authorization: string;

  constructor({ url, ca, replicas }: Server, token: string) {
    if (!contexts.has(ca)) contexts.set(ca, createSecureContext({ ca, ecdhCurve }));
    const secureContext = contexts.get(ca);
    this.#agent = new Agent({ keepAlive: true, noDelay: true, maxSockets: 32, maxCachedSessions: 0, secureContext });
    if (replicas !== undefined) {
      this.#agent.createConnection = (options) => {
        const replica = [...replicas][Math.floor(Math.random() * replicas.size)]!;
        return connect({ ...(options as ConnectionOptions), port: Number(new URL(replica.url).port) });
      };
    }
    this.#port = new URL(url).port;
    this.#authorization = `Bearer ${token}`;
  }

  /** `timeout` is how long the connection may stay silent. By default it may for ever. */
  async open(
    method: string,
    path: string,
    body?: string,
    extraHeaders?: object,
    timeout?: number,
  ): Promise<IncomingMessage> {
    const headers = { authorization: this.#authorization, ...extraHeaders };
    const call = request({ host: "127.0.0.1", port: this.#port, agent: this.#agent, method, path, headers, timeout });
    call.on("timeout", () => call.destroy());
    const [response] = await once(call.on("error", () => {}).end(body), "response");
    return response;
  }

  /** `waitMs` is the time until the reply began. */
  async call(method: string, path: string, body?: string, extraHeaders?: object, timeout?: number) {
    const sentAt = performance.now();
    const response = await this.open(method, path, body, extraHeaders, timeout);
    const waitMs = performance.now() - sentAt;
    const chunks: Buffer[] = [];
    await once(
      response.on("data", (chunk) => chunks.push(chunk)),
      "end",
    );
    const bytes = Buffer.concat(chunks);
    const zipped = response.headers["content-encoding"] === "gzip";
    const whole = zipped ? await promisify(gunzip)(bytes, { chunkSize: 1 << 20 }) : bytes;
    return { status: response.statusCode!, body: whole, waitMs };
  }

  /** What opens a WebSocket. */
  socket(path: string) {
    const options = { agent: this.#agent, headers: { authorization: this.#authorization } };
    return { url: `wss://127.0.0.1:${this.#port}${path}`, options };
  }

  close(): void {
    this.#agent.destroy();
  }
}
