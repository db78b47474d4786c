import type { RequestOptions } from "node:https";
import WebSocket from "ws";
import { timerMs } from "../../runtime/clock.js";
import { codeOf } from "../../runtime/errors.js";

export interface SocketAddress {
  readonly url: string;
  readonly options: RequestOptions;
}

export interface WholeReply {
  readonly status: number;
  readonly body: string;
}

/** The server was reached, but opened no WebSocket, so no call was sent. */
export class UpgradeRefused extends Error {
  /** `isLasting` is false if a replica that is starting or stopping would have refused in the same way. */
  constructor(readonly isLasting: boolean) {
    super("no WebSocket was opened");
  }
}

interface Call {
  readonly timer: NodeJS.Timeout;
  resolve(reply: WholeReply): void;
  reject(error: Error): void;
}

/** A runner has one poll held while it sends the next. It sends a third only when it has given up on those two. */
const mostCalls = 2;
const passingStatuses = [502, 503, 504];
const longestPingBytes = 127;

/** The client's end of one WebSocket. `server.ts` describes the messages. */
export class Connection {
  readonly #socket: WebSocket;
  readonly #calls = new Map<number, Call>();
  #lastNumber = 0;
  #isRetired = false;

  constructor({ url, options }: SocketAddress, onClosed: () => void) {
    let isOpen = false;
    this.#socket = new WebSocket(url, { ...options, perMessageDeflate: false, maxPayload: 0 })
      .on("unexpected-response", (_request, { statusCode = 0 }) =>
        this.close(new UpgradeRefused(!passingStatuses.includes(statusCode))),
      )
      .on("error", (error) => this.close(!isOpen && codeOf(error) === "ECONNRESET" ? new UpgradeRefused(false) : error))
      .on("message", (message: Buffer) => this.#receive(message))
      .on("close", (code, reason) => {
        this.close(new Error(`the connection was closed (${reason.toString() || code})`));
        onClosed();
      })
      .on("upgrade", ({ socket }) =>
        this.#socket.once("open", () => {
          isOpen = true;
          this.#restartTimeouts();
          // On a slow link a long reply arrives piece by piece. A ping proves nothing, since a proxy may have sent it.
          socket.on("data", (piece: Buffer) => piece.length > longestPingBytes && this.#restartTimeouts());
        }),
      );
  }

  get takesCalls(): boolean {
    return !this.#isRetired && this.#socket.readyState <= WebSocket.OPEN && this.#calls.size < mostCalls;
  }

  /** Rejects after `timeoutMs` of silence. That fails this call alone, since the other may have a longer timeout. */
  call(body: string, timeoutMs: number): Promise<WholeReply> {
    const number = ++this.#lastNumber;
    const send = (): void => {
      if (this.#calls.has(number)) this.#socket.send(`${number} ${body}`);
    };
    const giveUp = (): void => {
      this.#take(number)?.reject(new Error(`no answer within ${timeoutMs / 1000} s`));
      this.retire();
    };
    return new Promise((resolve, reject) => {
      this.#calls.set(number, { resolve, reject, timer: setTimeout(giveUp, timerMs(timeoutMs)) });
      if (this.#socket.readyState === WebSocket.OPEN) send();
      else this.#socket.once("open", send);
    });
  }

  /** Takes no more calls, and closes after the last one. Closing sooner would look to the leader like a death. */
  retire(): void {
    this.#isRetired = true;
    if (this.#calls.size === 0) this.#socket.terminate();
  }

  /** Fails the calls under way. */
  close(error: Error): void {
    for (const number of this.#calls.keys()) this.#take(number)?.reject(error);
    this.retire();
  }

  #receive(message: Buffer): void {
    const [head, number, status] = /^(\d+) (\d{3}) /.exec(message.toString("latin1", 0, 24)) ?? [];
    if (head === undefined) return void this.close(new Error("what answers there is no Muster cluster agent"));
    this.#take(Number(number))?.resolve({ status: Number(status), body: message.toString("utf8", head.length) });
    this.#restartTimeouts();
    if (this.#isRetired) this.retire();
  }

  #take(number: number): Call | undefined {
    const call = this.#calls.get(number);
    clearTimeout(call?.timer);
    this.#calls.delete(number);
    return call;
  }

  #restartTimeouts(): void {
    for (const { timer } of this.#calls.values()) timer.refresh();
  }
}
