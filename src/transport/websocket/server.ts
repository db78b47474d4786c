/**
 * Takes the requests of one `held` route over a WebSocket. A request is the text `<number> <body>`, and its reply
 * `<number> <status> <body>`. Replies come in any order, so a client that keeps one waiting needs no second connection.
 */
import { type IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { type WebSocket, WebSocketServer } from "ws";
import { type ApiRequest, type Reply, text } from "../route.js";
import { send } from "../send.js";

/** Answers one request by calling `finish` once, with a whole body. With `disconnect`, the connection then closes. */
export type Exchange = (
  body: string,
  onAbandoned: ApiRequest["onAbandoned"],
  finish: (reply: Reply, disconnect: boolean) => void,
) => void;

/** Turns the request's connection into a WebSocket. Nothing else may then be sent in reply. */
export type Accept = (maxBodyBytes: number, exchange: Exchange) => void;

export interface Handler {
  /** `accept` comes with a request that asks for a WebSocket. */
  (incoming: IncomingMessage, response: ServerResponse, accept?: Accept): void;
  /** Whether these headers hold a token that opens gRPC calls. */
  readonly opensGrpc?: (headers: ApiRequest["headers"]) => boolean;
}

/** The most requests on one connection, counting those whose replies the client has yet to read. */
const mostUnderWay = 100;
const longestNumber = 15;
const closeCodes = { goingAway: 1001, refused: 1008, tryAgain: 1013 };
const ignore = (): void => {};

/** The server's end of every WebSocket. */
export class SocketServer {
  readonly #idleMs: number;
  /** The requests under way on each. */
  readonly #open = new Map<WebSocket, ReadonlySet<unknown>>();

  constructor(idleMs: number) {
    this.#idleMs = idleMs;
  }

  /** Node gives every request with an `Upgrade` header this way. One that is not accepted gets an ordinary reply. */
  upgrade(incoming: IncomingMessage, socket: Socket, head: Buffer, handle: Handler): void {
    const response = new ServerResponse(incoming);
    response.shouldKeepAlive = false;
    try {
      response.assignSocket(socket.on("error", ignore).on("timeout", destroy));
    } catch {
      // It was sent before an earlier request on its connection had been answered.
      return void socket.destroy();
    }
    response.on("finish", () => socket.destroySoon());
    const { method, headers } = incoming;
    if (Number(headers["content-length"] ?? 0) > 0 || headers["transfer-encoding"] !== undefined) {
      send(response, text("A request with a body cannot change protocols. Remove its Upgrade header.", 400), ignore);
      return;
    }
    const accept: Accept = (maxBodyBytes, exchange) => {
      response.detachSocket(socket.off("timeout", destroy));
      const options = { noServer: true, clientTracking: false, maxPayload: maxBodyBytes + longestNumber + 1 };
      new WebSocketServer(options).handleUpgrade(incoming, socket, head, (peer) => this.#serve(peer, socket, exchange));
    };
    handle(incoming, response, method === "GET" && headers.upgrade?.toLowerCase() === "websocket" ? accept : undefined);
  }

  closeIdle(): void {
    for (const [peer, underWay] of this.#open) if (underWay.size === 0) peer.close(closeCodes.goingAway);
  }

  #serve(peer: WebSocket, socket: Socket, exchange: Exchange): void {
    const underWay = new Set<Call>();
    this.#open.set(peer, underWay);
    socket.setTimeout(this.#idleMs).on("timeout", () => underWay.size === 0 && peer.terminate());
    peer.on("error", ignore).on("close", () => {
      this.#open.delete(peer);
      for (const { abandon } of underWay) abandon?.();
    });
    peer.on("message", (message: Buffer) => {
      if (peer.readyState !== peer.OPEN) return;
      const number = /^\d+(?= )/.exec(message.toString("latin1", 0, longestNumber + 1))?.[0];
      if (number === undefined) return peer.close(closeCodes.refused, "Begin each request with a number and a space.");
      if (underWay.size >= mostUnderWay)
        return peer.close(closeCodes.refused, `At most ${mostUnderWay} requests may be under way.`);
      const call: Call = { abandon: undefined };
      underWay.add(call);
      const onAbandoned = (listener: () => void): void => {
        if (peer.readyState === peer.CLOSED) queueMicrotask(listener);
        else call.abandon = listener;
      };
      exchange(message.toString("utf8", number.length + 1), onAbandoned, (reply, disconnect) => {
        call.abandon = undefined;
        peer.send(`${number} ${reply.status} ${reply.body}`, () => underWay.delete(call));
        if (disconnect) peer.close(closeCodes.tryAgain, "this replica has no leader; try another");
      });
    });
  }
}

interface Call {
  abandon: (() => void) | undefined;
}

function destroy(this: Socket): void {
  this.destroy();
}
