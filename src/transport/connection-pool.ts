import http2, {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
} from "node:http2";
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

interface PooledReply {
  readonly headers: IncomingHttpHeaders;
  /** The caller must read it. It fails unless the whole reply comes. */
  readonly body: AsyncIterable<Buffer>;
}

/** A connection can die without being closed, while the Lease still names the same leader. */
const pingEveryMs = 1000;
const mostSilentPings = 5;
/** Half of the stream IDs. A connection that has used them all would stay open, and fail every request. */
const lastStreamId = 2 ** 30;
/** A busy leader sends only this much in each of its turns. With the default of 64 KiB, long lists would take seconds. */
const windowBytes = { stream: 1024 * 1024, connection: 16 * 1024 * 1024 };

/**
 * A follower's HTTP/2 connections to the leader, each for many requests. With a connection for each request, runners and
 * stock Agents would need more handshakes from a new or busy leader than fit in their timeouts.
 */
export class ConnectionPool {
  readonly #leader: LeaderAddress;
  readonly #connections = new Set<Connection>();
  readonly #closing = new AbortController();

  constructor(leader: LeaderAddress) {
    this.#leader = leader;
  }

  /** Resolves at the reply's headers. */
  async call(headers: OutgoingHttpHeaders, { body, onAbandoned }: Sent): Promise<PooledReply> {
    const connection = this.#withRoom();
    connection.calls++;
    const release = (): void => {
      if (--connection.calls === 0 && connection.retired) connection.opened?.close();
    };
    let stream: ClientHttp2Stream;
    try {
      const session = await connection.session;
      connection.retired ||= (session.state.nextStreamID ?? 0) > lastStreamId;
      stream = session.request(headers, { endStream: false }).end(body).once("close", release);
    } catch (error) {
      release();
      throw error;
    }
    onAbandoned(() => stream.close(http2.constants.NGHTTP2_CANCEL));
    return replyOf(stream);
  }

  /** Fails the calls under way. Without the error, a reply that is cut short would look complete. */
  close(): void {
    const error = new Error("it no longer leads");
    this.#closing.abort(error);
    for (const { session } of this.#connections) session.then((opened) => opened.destroy(error)).catch(() => {});
  }

  #withRoom(): Connection {
    for (const connection of this.#connections) {
      if (connection.opened?.closed || connection.opened?.destroyed) this.#connections.delete(connection);
      else if (!connection.retired && connection.calls < http2Limits.settings.maxConcurrentStreams) return connection;
    }
    const isBusy = (): boolean => connection.calls > 0;
    const connection: Connection = { session: open(this.#leader, isBusy, this.#closing.signal), calls: 0 };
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
async function open(leader: LeaderAddress, isBusy: () => boolean, giveUp: AbortSignal): Promise<ClientHttp2Session> {
  const socket = await connectPinned(leader, giveUp);
  const session = http2.connect(leader.url, {
    maxSessionMemory: http2Limits.maxSessionMemory,
    settings: { initialWindowSize: windowBytes.stream },
    createConnection: () => socket,
  });
  session.once("connect", () => session.destroyed || session.setLocalWindowSize(windowBytes.connection));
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

/** A stream that is cut off may end with no error, so only its code tells whether the reply is whole. */
function replyOf(stream: ClientHttp2Stream): Promise<PooledReply> {
  const cutOff = (): Error => new Error("the connection was closed");
  async function* body(): AsyncIterable<Buffer> {
    yield* stream;
    if (stream.rstCode !== http2.constants.NGHTTP2_NO_ERROR) throw cutOff();
  }
  return new Promise((resolve, reject) => {
    const fail = (): void => reject(cutOff());
    stream.on("error", reject).once("close", fail);
    stream.once("response", (headers) => {
      stream.off("close", fail);
      resolve({ headers, body: body() });
    });
  });
}
