import type { RequestOptions } from "node:https";
import WebSocket from "ws";
import { codeOf } from "../runtime/errors.js";

export interface WholeReply {
  readonly status: number;
  readonly body: string;
}

export interface SocketAddress {
  readonly url: string;
  readonly options: RequestOptions;
}

/** The server was reached, and opened no WebSocket. No call was sent. */
export class Declined extends Error {
  /** False if a replica that starts or stops would have the same effect. */
  constructor(readonly lasting: boolean) {
    super("no WebSocket was opened");
  }
}

interface Call {
  resolve(reply: WholeReply): void;
  reject(error: Error): void;
  timer: NodeJS.Timeout | undefined;
}

/** A runner has one poll held while it sends the next. It sends a third only when it has given up on those. */
const mostCalls = 2;
const passingStatuses = [502, 503, 504];

/** The client's end of one WebSocket. `socket-server.ts` describes the messages. */
export class Line {
  readonly #peer: WebSocket;
  readonly #calls = new Map<number, Call>();
  /** Undefined once it is open. */
  #unsent: Map<number, string> | undefined = new Map();
  /** It is `doubtful` from a timeout until the next reply. */
  #state: "new" | "answering" | "doubtful" | "ended" = "new";
  #serial = 0;
  #heardAtMs = 0;

  constructor({ url, options }: SocketAddress) {
    const peer = new WebSocket(url, { ...options, perMessageDeflate: false, maxPayload: 0 });
    this.#peer = peer;
    peer.on("unexpected-response", (_request, { statusCode = 0 }) =>
      this.end(new Declined(!passingStatuses.includes(statusCode))),
    );
    peer.on("error", (error) => this.end(this.#unsent && codeOf(error) === "ECONNRESET" ? new Declined(false) : error));
    peer.on("close", (code, reason) => this.end(new Error(`the connection was closed (${reason.toString() || code})`)));
    peer.on("message", (message: Buffer) => this.#receive(message));
    peer.once("upgrade", ({ socket }) =>
      peer.once("open", () => {
        // A long reply may take a while to arrive whole.
        socket.on("data", this.#noteHeard);
        this.#noteHeard();
        for (const [number, body] of this.#unsent ?? []) peer.send(`${number} ${body}`);
        this.#unsent = undefined;
      }),
    );
  }

  get isAnswering(): boolean {
    return this.#state === "answering";
  }

  get takesCalls(): boolean {
    return (this.#state === "new" || this.#state === "answering") && this.#calls.size < mostCalls;
  }

  get isIdle(): boolean {
    return this.#calls.size === 0;
  }

  /** A timeout fails this call alone: another may be more patient. */
  call(body: string, timeoutMs: number): Promise<WholeReply> {
    const number = ++this.#serial;
    if (this.#unsent === undefined) this.#peer.send(`${number} ${body}`);
    else this.#unsent.set(number, body);
    return new Promise((resolve, reject) => {
      const call: Call = { resolve, reject, timer: undefined };
      const review = (): void => {
        const leftMs = this.#heardAtMs + timeoutMs - performance.now();
        if (leftMs > 0) call.timer = setTimeout(review, leftMs);
        else {
          this.#state = "doubtful";
          this.#take(number)?.reject(new Error(`no answer within ${timeoutMs / 1000} s`));
        }
      };
      call.timer = setTimeout(review, timeoutMs);
      this.#calls.set(number, call);
    });
  }

  end(error: Error): void {
    if (this.#state === "ended") return;
    this.#state = "ended";
    this.#peer.terminate();
    for (const number of this.#calls.keys()) this.#take(number)?.reject(error);
  }

  #receive(message: Buffer): void {
    if (this.#state === "ended") return;
    const [head, number, status] = /^(\d+) (\d{3}) /.exec(message.toString("latin1", 0, 24)) ?? [];
    if (head === undefined) return void this.end(new Error("what answers there is no Muster cluster agent"));
    this.#state = "answering";
    this.#take(Number(number))?.resolve({ status: Number(status), body: message.toString("utf8", head.length) });
  }

  #take(number: number): Call | undefined {
    const call = this.#calls.get(number);
    clearTimeout(call?.timer);
    this.#calls.delete(number);
    this.#unsent?.delete(number);
    return call;
  }

  readonly #noteHeard = (): void => {
    this.#heardAtMs = performance.now();
  };
}
