import type { RequestOptions } from "node:https";
import WebSocket from "ws";
import { codeOf } from "../runtime/errors.js";

interface WholeReply {
  readonly status: number;
  readonly body: string;
}

/** The two ways to one `held` route. */
interface Ways {
  /** Asked for each new connection. */
  socket(): { readonly url: string; readonly options: RequestOptions };
  post(body: string, timeoutMs: number): Promise<WholeReply>;
}

/** How long plain requests are used, once they have worked where a WebSocket did not. */
const retrySocketMs = 600_000;

/** Calls a `held` route on one WebSocket. Where a proxy does not pass that, it makes plain requests. */
export class SocketCaller {
  readonly #ways: Ways;
  #line: Line | undefined;
  #postUntilMs = 0;

  constructor(ways: Ways) {
    this.#ways = ways;
  }

  /** Resolves whatever the status. `timeoutMs` is how long the server may stay silent. */
  async call(body: string, timeoutMs: number): Promise<WholeReply> {
    if (performance.now() < this.#postUntilMs) return this.#ways.post(body, timeoutMs);
    if (this.#line === undefined || this.#line.ended) this.#line = new Line(this.#ways.socket());
    try {
      return await this.#line.call(body, timeoutMs);
    } catch (error) {
      if (!(error instanceof Declined)) throw error;
      // This also tells why, if the cause is a wrong token or address.
      const reply = await this.#ways.post(body, timeoutMs);
      if (reply.status === 200 && error.lasting) this.#postUntilMs = performance.now() + retrySocketMs;
      return reply;
    }
  }

  /** Fails the calls on the WebSocket. The next call opens another. */
  close(): void {
    this.#line?.end(new Error("the connection was closed"));
  }
}

/** The server was reached, and opened no WebSocket. No call was sent. */
class Declined extends Error {
  /** False if a replica that starts or stops would do the same. */
  constructor(readonly lasting: boolean) {
    super("no WebSocket was opened");
  }
}

interface Call {
  resolve(reply: WholeReply): void;
  reject(error: Error): void;
  timer: NodeJS.Timeout | undefined;
}

/** One connection. Its first failure fails every call on it. */
class Line {
  readonly #peer: WebSocket;
  readonly #calls = new Map<number, Call>();
  /** Undefined once it is open. */
  #unsent: string[] | undefined = [];
  #serial = 0;
  #activeAtMs = 0;
  ended = false;

  constructor({ url, options }: ReturnType<Ways["socket"]>) {
    const peer = new WebSocket(url, { ...options, perMessageDeflate: false, maxPayload: 0 });
    this.#peer = peer;
    peer.on("unexpected-response", (_request, { statusCode }) => this.end(new Declined(statusCode !== 503)));
    peer.on("error", (error) => this.end(this.#unsent && codeOf(error) === "ECONNRESET" ? new Declined(false) : error));
    peer.on("close", (code, reason) => this.end(new Error(`the connection was closed (${reason.toString() || code})`)));
    peer.on("message", (message: Buffer) => this.#receive(message));
    peer.once("upgrade", ({ socket }) =>
      peer.once("open", () => {
        // A long reply may take a while to arrive whole.
        socket.on("data", this.#noteActivity);
        this.#noteActivity();
        for (const message of this.#unsent ?? []) peer.send(message);
        this.#unsent = undefined;
      }),
    );
  }

  call(body: string, timeoutMs: number): Promise<WholeReply> {
    const number = ++this.#serial;
    if (this.#unsent === undefined) this.#peer.send(`${number} ${body}`);
    else this.#unsent.push(`${number} ${body}`);
    return new Promise((resolve, reject) => {
      const call: Call = { resolve, reject, timer: undefined };
      this.#calls.set(number, call);
      this.#watch(call, timeoutMs, timeoutMs);
    });
  }

  end(error: Error): void {
    if (this.ended) return;
    this.ended = true;
    this.#peer.terminate();
    for (const { timer, reject } of this.#calls.values()) {
      clearTimeout(timer);
      reject(error);
    }
    this.#calls.clear();
  }

  #watch(call: Call, timeoutMs: number, waitMs: number): void {
    call.timer = setTimeout(() => {
      const leftMs = this.#activeAtMs + timeoutMs - performance.now();
      if (leftMs > 0) this.#watch(call, timeoutMs, leftMs);
      else this.end(new Error(`no answer within ${timeoutMs / 1000} s`));
    }, waitMs);
  }

  #receive(message: Buffer): void {
    const [head = "", number, status] = /^(\d+) (\d{3}) /.exec(message.toString("latin1", 0, 24)) ?? [];
    const call = this.#calls.get(Number(number));
    if (call === undefined) return void this.end(new Error("what answers there is no Muster cluster agent"));
    this.#calls.delete(Number(number));
    clearTimeout(call.timer);
    call.resolve({ status: Number(status), body: message.toString("utf8", head.length) });
  }

  readonly #noteActivity = (): void => {
    this.#activeAtMs = performance.now();
  };
}
