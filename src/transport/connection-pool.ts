import http2, { type ClientHttp2Session, type IncomingHttpHeaders, type OutgoingHttpHeaders } from "node:http2";
import type { LeaderAddress } from "../state/leadership.js";
import { connectPinned } from "./pinned.js";
import type { ApiRequest } from "./route.js";
import { http2Limits } from "./server.js";

interface Connection {
  readonly session: Promise<ClientHttp2Session>;
  /** The session, once it is open. */
  opened?: ClientHttp2Session;
  calls: number;
  /** It takes no more calls, and closes after its last. */
  retired?: boolean;
}

export type Sent = Pick<ApiRequest, "body" | "onAbandoned">;

interface WholeReply {
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

/** A connection can die without being closed, while the Lease still names the same leader. */
const pingEveryMs = 1000;
const mostSilentPings = 5;
/** Half of the stream IDs. A connection that has used them all would stay open, and fail every request. */
const lastStreamId = 2 ** 30;

/**
 * A follower's HTTP/2 connections to the leader, each for many requests that the leader holds. With a connection for
 * each, thousands of runners would need more handshakes after a change of leader than fit in their timeouts.
 */
export class ConnectionPool {
  readonly #leader: LeaderAddress;
  readonly #connections = new Set<Connection>();

  constructor(leader: LeaderAddress) {
    this.#leader = leader;
  }

  /** Rejects unless the whole reply comes. */
  async call(headers: OutgoingHttpHeaders, { body, onAbandoned }: Sent): Promise<WholeReply> {
    const connection = this.#withRoom();
    connection.calls++;
    try {
      const session = await connection.session;
      connection.retired ||= (session.state.nextStreamID ?? 0) > lastStreamId;
      return await exchange(session, headers, body, onAbandoned);
    } finally {
      if (--connection.calls === 0 && connection.retired) connection.opened?.close();
    }
  }

  /** Fails the calls under way. Without the error, a reply that is cut short would look complete. */
  close(): void {
    const error = new Error("it no longer leads");
    for (const { session } of this.#connections) session.then((opened) => opened.destroy(error)).catch(() => {});
  }

  #withRoom(): Connection {
    for (const connection of this.#connections) {
      if (connection.opened?.closed || connection.opened?.destroyed) this.#connections.delete(connection);
      else if (!connection.retired && connection.calls < http2Limits.settings.maxConcurrentStreams) return connection;
    }
    const connection: Connection = { session: open(this.#leader, () => connection.calls > 0), calls: 0 };
    connection.session.then(
      (session) => {
        connection.opened = session;
      },
      () => this.#connections.delete(connection),
    );
    this.#connections.add(connection);
    return connection;
  }
}

/** It pings only while the connection has calls, so that the leader closes an idle one. */
async function open(leader: LeaderAddress, isBusy: () => boolean): Promise<ClientHttp2Session> {
  const socket = await connectPinned(leader, { ALPNProtocols: ["h2"] });
  const session = http2.connect(leader.url, {
    maxSessionMemory: http2Limits.maxSessionMemory,
    createConnection: () => socket,
  });
  let silentPings = 0;
  const timer = setInterval(() => {
    if (session.destroyed || (silentPings === 0 && !isBusy())) return;
    if (silentPings++ === mostSilentPings) session.destroy(new Error("the connection went silent"));
    else
      session.ping((error) => {
        if (error === null) silentPings = 0;
      });
  }, pingEveryMs);
  // Its streams get the error too.
  return session.on("error", () => {}).once("close", () => clearInterval(timer));
}

function exchange(
  session: ClientHttp2Session,
  sent: OutgoingHttpHeaders,
  body: string,
  onAbandoned: ApiRequest["onAbandoned"],
): Promise<WholeReply> {
  const stream = session.request(sent).end(body);
  onAbandoned(() => stream.close(http2.constants.NGHTTP2_CANCEL));
  return new Promise((resolve, reject) => {
    let headers: IncomingHttpHeaders | undefined;
    const chunks: Buffer[] = [];
    stream.on("response", (given) => {
      headers = given;
    });
    stream.on("data", (chunk: Buffer) => chunks.push(chunk)).on("error", reject);
    // A stream that is cut off may close with no error.
    stream.on("close", () => {
      if (headers === undefined || stream.rstCode !== 0) reject(new Error("the connection was closed"));
      else resolve({ headers, body: Buffer.concat(chunks) });
    });
  });
}
