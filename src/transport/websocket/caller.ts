import { Declined, type SocketAddress } from "./dial.js";
import { Line, type WholeReply } from "./line.js";

/** The two ways to one `held` route. */
interface Ways {
  /** Asked for each new connection. */
  readonly socket: () => SocketAddress;
  /** The server accepts an old token for as long as a connection uses it, so a new token gets a new connection. */
  readonly token?: () => string;
  post(body: string, timeoutMs: number): Promise<WholeReply>;
}

/** How long plain requests are used, once they have worked where a WebSocket did not. */
const retrySocketMs = 600_000;

/**
 * Calls a `held` route on one WebSocket. While that one is in doubt it opens another, which may reach another replica.
 * Where a proxy does not pass WebSockets, it makes plain requests.
 */
export class SocketCaller {
  readonly #ways: Ways;
  /** All but the current one last only as long as their calls. */
  readonly #lines = new Set<Line>();
  #current: Line | undefined;
  #token: string | undefined;
  #postUntilMs = 0;

  constructor(ways: Ways) {
    this.#ways = ways;
  }

  /** Resolves whatever the status. `timeoutMs` is how long the server may stay silent. */
  async call(body: string, timeoutMs: number): Promise<WholeReply> {
    if (performance.now() < this.#postUntilMs) return this.#ways.post(body, timeoutMs);
    const token = this.#ways.token?.();
    if (!this.#current?.takesCalls || token !== this.#token) {
      this.#token = token;
      this.#current = new Line(this.#ways.socket, () => this.#endUnused());
      this.#lines.add(this.#current);
    }
    const line = this.#current;
    try {
      const reply = await line.call(body, timeoutMs);
      if (!this.#current.isAnswering && token === this.#token) this.#current = line;
      return reply;
    } catch (error) {
      if (!(error instanceof Declined)) throw error;
      // This also tells why, if the cause is a wrong token or address.
      const reply = await this.#ways.post(body, timeoutMs);
      if (reply.status === 200 && error.lasting) this.#postUntilMs = performance.now() + retrySocketMs;
      return reply;
    } finally {
      this.#endUnused();
    }
  }

  /** Fails the calls on WebSockets. The next call opens another. */
  close(): void {
    for (const line of this.#lines) this.#end(line);
  }

  #endUnused(): void {
    for (const line of this.#lines) if (line.isIdle && (line !== this.#current || !line.takesCalls)) this.#end(line);
  }

  #end(line: Line): void {
    this.#lines.delete(line);
    line.end(new Error("the connection was closed"));
  }
}
