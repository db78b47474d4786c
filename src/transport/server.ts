import { once } from "node:events";
import { createServer as createPlainServer, type RequestListener, type Server } from "node:http";
import {
  createServer as createHttp2Server,
  type Http2Server,
  type Http2ServerRequest,
  type Http2ServerResponse,
  type Http2Session,
} from "node:http2";
import { createServer as createTlsServer, type Server as TlsServer } from "node:https";
import type { AddressInfo, ListenOptions, Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { GrpcCalls, isGrpc } from "./grpc.js";
import { GrpcRelay } from "./grpc-relay.js";
import type { Upstream } from "./upstream.js";
import { type Handler, SocketServer } from "./websocket/server.js";

export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

interface ServerOptions {
  /** Without it the server speaks plain HTTP. */
  readonly tls?: KeyPair & { readonly allowLegacy: boolean };
  /** How long a client may take over the handshake, and over its request's headers. Default 10 s. */
  readonly headersTimeoutMs?: number;
  /** How long a connection may stay silent, unless its response listens for `timeout`. Default 75 s. */
  readonly idleMs?: number;
  /** It gets the gRPC calls. It is known before `serve`, so that no early call is answered as if there were none. */
  readonly upstream?: Upstream | undefined;
}

/** Above the 60 s for which a stock Agent keeps an idle connection, so that the client always closes first. */
const usualIdleMs = 75_000;
const requestTimeoutMs = 30_000;
const closeGraceMs = 1000;
/** The limits of one connection. The memory, in MB, is room for the hellos or the orders of 100 runners. */
export const http2Limits = { settings: { maxConcurrentStreams: 100 }, maxSessionMemory: 256 };

/** One listening socket. Over TLS it speaks HTTP/1.1 with WebSockets and, to clients that offer nothing else, HTTP/2. */
export class ApiServer {
  readonly #server: Server | TlsServer;
  readonly #sockets = new Set<Socket>();
  readonly #sessions = new Set<Http2Session>();
  readonly #minVersion: "TLSv1.2" | "TLSv1.3";
  readonly #webSockets: SocketServer;
  readonly #grpc: GrpcCalls;
  #handler: Handler = (_request, response) => response.writeHead(503).end("Startup in progress\n");

  constructor({ tls, headersTimeoutMs = 10_000, idleMs = usualIdleMs, upstream }: ServerOptions = {}) {
    const limits = {
      headersTimeout: headersTimeoutMs,
      requestTimeout: requestTimeoutMs,
      connectionsCheckingInterval: headersTimeoutMs / 5,
      // `setTimeout` below closes idle connections instead.
      keepAliveTimeout: 0,
    };
    const handle: RequestListener = (request, response) => this.#handler(request, response);
    this.#minVersion = tls?.allowLegacy ? "TLSv1.2" : "TLSv1.3";
    this.#webSockets = new SocketServer(idleMs);
    this.#grpc = new GrpcCalls(idleMs * 0.8, upstream && new GrpcRelay(upstream));
    if (tls === undefined) this.#server = createPlainServer(limits, handle);
    else {
      const secure = { cert: tls.cert, key: tls.key, minVersion: this.#minVersion, handshakeTimeout: headersTimeoutMs };
      const server = createTlsServer({ ...limits, ...secure, ALPNProtocols: ["http/1.1", "h2"] }, handle);
      const http2 = createHttp2Server(http2Limits, (request, response) => this.#handleHttp2(request, response));
      http2.setTimeout(idleMs).on("session", (session) => {
        this.#sessions.add(session.once("close", () => this.#sessions.delete(session)));
      });
      http2.on("timeout", (session?: Http2Session) =>
        session && this.#grpc.hasCallsOn(session) ? session.setTimeout(idleMs) : session?.destroy(),
      );
      divertHttp2(server, http2);
      server.on("upgrade", (request, socket: Socket, head) =>
        this.#webSockets.upgrade(request, socket, head, this.#handler),
      );
      this.#server = server;
    }
    this.#server.setTimeout(idleMs);
    this.#server.on("connection", (socket: Socket) => {
      this.#sockets.add(socket);
      socket.once("close", () => this.#sockets.delete(socket));
    });
  }

  /** Until this is called, every request is answered 503. */
  serve(handler: Handler): void {
    this.#handler = handler;
  }

  /** Resolves to the port, or to 0 for a Unix socket. After a rejection it may be called again. */
  async listen(where: ListenOptions): Promise<number> {
    // After a change of leader, the whole fleet connects at once.
    await once(this.#server.listen({ backlog: 4096, ...where }), "listening");
    // A failed accept, as when descriptors run out, affects that one client.
    this.#server.on("error", () => {});
    return (this.#server.address() as Partial<AddressInfo>).port ?? 0;
  }

  /** New connections get this certificate. It throws, and changes nothing, when the pair does not match. */
  rotate({ cert, key }: KeyPair): void {
    (this.#server as TlsServer).setSecureContext({ cert, key, minVersion: this.#minVersion });
  }

  /** Gives replies under way a moment to finish, then ends every connection. */
  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    for (const session of this.#sessions) session.close();
    this.#grpc.endAll();
    const sweep = setInterval(() => {
      this.#server.closeIdleConnections();
      this.#webSockets.closeIdle();
    }, 20);
    const deadline = setTimeout(() => {
      for (const socket of this.#sockets) socket.destroy();
    }, closeGraceMs);
    await closed;
    clearInterval(sweep);
    clearTimeout(deadline);
  }

  /** Followers forward over HTTP/2, and stock Agents open their gRPC streams on it. */
  #handleHttp2(request: Http2ServerRequest, response: Http2ServerResponse): void {
    if (isGrpc(request))
      this.#grpc.answer(request, response, () => this.#handler.opensGrpc?.(request.headers) === true);
    // Node's compatibility classes have every member that the handler uses.
    else (this.#handler as (request: unknown, response: unknown) => void)(request, response);
  }
}

/** Node's combined server does not apply the header deadline to HTTP/1.1 in every release, so two share the port. */
function divertHttp2(server: TlsServer, http2: Http2Server): void {
  const http1Listeners = server.listeners("secureConnection");
  server.removeAllListeners("secureConnection").on("secureConnection", (socket: TLSSocket) => {
    if (socket.alpnProtocol === "h2") http2.emit("connection", socket);
    else for (const listener of http1Listeners) listener.call(server, socket);
  });
}
