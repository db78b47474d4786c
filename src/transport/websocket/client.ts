import { Connection, type SocketAddress, UpgradeRefused, type WholeReply } from "./connection.js";

interface WebSocketClientOptions {
  /** Asked for each new connection. */
  readonly socket: () => SocketAddress;
  /** The server accepts an old token for as long as a connection uses it, so a new token gets a new connection. */
  readonly token?: () => string;
  /** The server to call. Another one gets a new connection too. */
  readonly server?: () => string;
  /** Makes the same call as a plain request. */
  post(body: string, timeoutMs: number): Promise<WholeReply>;
}

/** How long plain requests are used, once they have worked where a WebSocket did not. */
const retrySocketMs = 600_000;

/**
 * Calls a `held` route on one WebSocket. After a failure it opens another, which a Service may give to another
 * replica. Where a proxy does not pass WebSockets, it makes plain requests.
 */
export class WebSocketClient {
  readonly #options: WebSocketClientOptions;
  /** The current one, and retired ones that still have calls under way. */
  readonly #connections = new Set<Connection>();
  #current: Connection | undefined;
  #token: string | undefined;
  #server: string | undefined;
  #postUntilMs = 0;

  constructor(options: WebSocketClientOptions) {
    this.#options = options;
  }

  /** Resolves whatever the status. `timeoutMs` is how long the server may stay silent. */
  async call(body: string, timeoutMs: number): Promise<WholeReply> {
    if (performance.now() < this.#postUntilMs) return this.#options.post(body, timeoutMs);
    try {
      return await this.#connection().call(body, timeoutMs);
    } catch (error) {
      if (!(error instanceof UpgradeRefused)) throw error;
      // If the cause is a wrong token or address, the reply to the plain request says so.
      const reply = await this.#options.post(body, timeoutMs);
      if (reply.status === 200 && error.isLasting) this.#postUntilMs = performance.now() + retrySocketMs;
      return reply;
    }
  }

  /** Fails the calls on WebSockets. The next call opens another. */
  close(): void {
    for (const connection of this.#connections) connection.close(new Error("the connection was closed"));
  }

  #connection(): Connection {
    const [token, server] = [this.#options.token?.(), this.#options.server?.()];
    if (this.#current?.takesCalls && token === this.#token && server === this.#server) return this.#current;
    this.#current?.retire();
    const connection = new Connection(this.#options.socket(), () => this.#connections.delete(connection));
    this.#connections.add(connection);
    this.#current = connection;
    this.#token = token;
    this.#server = server;
    return connection;
  }
}
