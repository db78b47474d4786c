/** Passes gRPC calls on to the upstream as bytes. Each replica does so by itself, with no need of a leader. */
import { once } from "node:events";
import http2, {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type Http2ServerRequest,
  type Http2ServerResponse,
} from "node:http2";
import { isIP } from "node:net";
import { connect } from "node:tls";
import { urlToHttpOptions } from "node:url";
import { childController } from "../runtime/loops.js";
import { tlsOptions } from "./connect.js";
import { endToEnd } from "./headers.js";
import { type Upstream, upstreamHeaders } from "./upstream.js";

/** `grpc-status`, and whatever else ends a call. */
export type Trailers = Record<string, string>;

const connectTimeoutMs = 2000;
const mostStreamsPerConnection = 100;
/** With the default of 64 KiB, all the streams of a connection would share that much for each round trip. */
const connectionWindowBytes = 8 * 1024 * 1024;
/** A stream may be silent for over 10 minutes, so only TCP can tell that its peer has vanished. */
export const tcpKeepAliveMs = 15_000;

export class GrpcRelay {
  readonly #upstream: Pick<Upstream, "url" | "trust">;
  /** How many calls each connection carries. */
  readonly #calls = new Map<ClientHttp2Session, number>();
  readonly #closing = new AbortController();
  #connecting: Promise<void> | undefined;

  constructor(upstream: Pick<Upstream, "url" | "trust">) {
    this.#upstream = upstream;
  }

  /**
   * Relays headers and messages both ways, until the upstream ends the call or `signal` cancels it. It leaves the
   * response open, and resolves to the upstream's trailers, or to undefined if it gave no gRPC status.
   */
  async relay(
    request: Http2ServerRequest,
    response: Http2ServerResponse,
    signal: AbortSignal,
  ): Promise<Trailers | undefined> {
    const session = await this.#take();
    try {
      signal.throwIfAborted();
      const headers = { ...upstreamHeaders(request.headers), te: "trailers", ":method": "POST", ":path": request.url };
      return await exchange(session.request(headers, { signal }), request, response);
    } finally {
      const calls = this.#calls.get(session);
      if (calls !== undefined) this.#calls.set(session, calls - 1);
    }
  }

  close(): void {
    this.#closing.abort();
    for (const session of this.#calls.keys()) session.destroy();
  }

  /** Calls that find every connection full share one attempt at a new one. */
  async #take(): Promise<ClientHttp2Session> {
    for (;;) {
      for (const [session, calls] of this.#calls) {
        if (session.closed || session.destroyed) continue;
        const room = Math.min(session.remoteSettings.maxConcurrentStreams || 1, mostStreamsPerConnection);
        if (calls >= room) continue;
        this.#calls.set(session, calls + 1);
        return session;
      }
      this.#connecting ??= this.#connect().finally(() => {
        this.#connecting = undefined;
      });
      await this.#connecting;
    }
  }

  async #connect(): Promise<void> {
    this.#closing.signal.throwIfAborted();
    const { url, trust } = this.#upstream;
    const host = String(urlToHttpOptions(url).hostname);
    const tls = tlsOptions(trust);
    const servername = tls.servername ?? (isIP(host) ? undefined : host);
    const socket = connect({ ...tls, host, port: Number(url.port || 443), servername, ALPNProtocols: ["h2"] });
    socket.on("error", () => {}).setKeepAlive(true, tcpKeepAliveMs);
    const attempt = childController(this.#closing.signal);
    const timer = setTimeout(() => attempt.abort(), connectTimeoutMs);
    try {
      await once(socket, "secureConnect", { signal: attempt.signal });
      const session = http2.connect(url, { createConnection: () => socket, maxSessionMemory: 256 });
      session.on("error", () => {}).once("close", () => attempt.abort());
      await once(session, "remoteSettings", { signal: attempt.signal });
      if (session.closed) throw new Error("it takes no calls");
      session.setLocalWindowSize(connectionWindowBytes);
      session.once("close", () => this.#calls.delete(session));
      this.#calls.set(session, 0);
    } catch (error) {
      socket.destroy();
      throw error;
    } finally {
      clearTimeout(timer);
      attempt.abort();
    }
  }
}

function exchange(
  call: ClientHttp2Stream,
  request: Http2ServerRequest,
  response: Http2ServerResponse,
): Promise<Trailers | undefined> {
  return new Promise((resolve) => {
    let trailers: Trailers | undefined;
    const finish = (): void => {
      request.unpipe(call);
      call.unpipe(response).destroy();
      resolve(trailers?.["grpc-status"] === undefined ? undefined : trailers);
    };
    call
      .on("error", () => {})
      .once("end", finish)
      .once("close", finish);
    call.once("trailers", (given) => {
      trailers = endToEnd(given);
    });
    call.once("response", (given) => {
      const headers = endToEnd(given);
      // A call that fails at once has its status in its headers.
      if (headers["grpc-status"] !== undefined) trailers = headers;
      // A client would take a proxy's 404 for `Unimplemented`, and never ask again.
      if (trailers !== undefined || given[":status"] !== 200 || response.stream.closed) return finish();
      response.writeHead(200, headers);
      call.pipe(response, { end: false });
    });
    request.pipe(call);
  });
}
