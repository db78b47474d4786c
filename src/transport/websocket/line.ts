import type { Socket } from "node:net";
import type WebSocket from "ws";
import { timerMs } from "../../runtime/clock.js";
import { Dial, type SocketAddress } from "./dial.js";
import { Frames } from "./frames.js";

export interface WholeReply {
  readonly status: number;
  readonly body: string;
}

interface Call {
  resolve(reply: WholeReply): void;
  reject(error: Error): void;
  timer: NodeJS.Timeout | undefined;
}

/** A runner has one poll held while it sends the next. It sends a third only when it has given up on those. */
const mostCalls = 2;

/** The client's end of one WebSocket. `socket-server.ts` describes the messages. */
export class Line {
  readonly #address: () => SocketAddress;
  readonly #onOverdueEnded: () => void;
  readonly #dial = new Dial({
    opened: (peer, socket) => this.#opened(peer, socket),
    failed: (error) => {
      this.#state = "doubtful";
      this.#failAll(error);
    },
  });
  #peer: WebSocket | undefined;
  readonly #calls = new Map<number, Call>();
  readonly #unsent = new Map<number, string>();
  /**
   * Calls that were sent and timed out. A slow leader may still hold one, and would take a close for the runner's death.
   * So each keeps the line busy until its reply comes, or its timeout has passed once more.
   */
  readonly #overdue = new Map<number, NodeJS.Timeout>();
  /** It is `new` once it has been dialled or has opened, and `doubtful` from a failure until the next reply. */
  #state: "new" | "answering" | "doubtful" | "ended" = "doubtful";
  #serial = 0;
  #heardAtMs = 0;

  constructor(address: () => SocketAddress, onOverdueEnded: () => void) {
    this.#address = address;
    this.#onOverdueEnded = onOverdueEnded;
  }

  get isAnswering(): boolean {
    return this.#state === "answering";
  }

  /** While it is opening, it takes any call. */
  get takesCalls(): boolean {
    return this.#isOpening || this.#hasRoom;
  }

  get #isOpening(): boolean {
    return this.#peer === undefined && this.#state !== "ended";
  }

  get #hasRoom(): boolean {
    if (this.#peer !== undefined && this.#peer.readyState !== this.#peer.OPEN) return false;
    return (this.#state === "new" || this.#state === "answering") && this.#calls.size < mostCalls;
  }

  get isIdle(): boolean {
    return this.#calls.size === 0 && this.#overdue.size === 0;
  }

  /** A timeout fails this call alone: another may be more patient. */
  call(body: string, timeoutMs: number): Promise<WholeReply> {
    if (this.#isOpening && !this.#hasRoom) {
      this.#dial.try(this.#address());
      this.#state = "new";
    }
    const number = ++this.#serial;
    if (this.#peer === undefined) this.#unsent.set(number, body);
    else this.#peer.send(`${number} ${body}`);
    return new Promise((resolve, reject) => {
      const call: Call = { resolve, reject, timer: undefined };
      const review = (): void => {
        const leftMs = this.#heardAtMs + timeoutMs - performance.now();
        if (leftMs > 0) call.timer = setTimeout(review, timerMs(leftMs));
        else {
          this.#state = "doubtful";
          const giveUp = (): void => this.#endOverdue(number);
          if (this.#peer !== undefined) this.#overdue.set(number, setTimeout(giveUp, timerMs(timeoutMs)));
          this.#take(number)?.reject(new Error(`no answer within ${timeoutMs / 1000} s`));
        }
      };
      call.timer = setTimeout(review, timerMs(timeoutMs));
      this.#calls.set(number, call);
    });
  }

  end(error: Error): void {
    if (this.#state === "ended") return;
    this.#state = "ended";
    this.#dial.stop();
    this.#peer?.terminate();
    this.#failAll(error);
    for (const number of this.#overdue.keys()) this.#endOverdue(number);
  }

  #opened(peer: WebSocket, socket: Socket): void {
    this.#peer = peer;
    this.#state = "new";
    peer.on("error", (error) => this.end(error));
    peer.on("close", (code, reason) => this.end(new Error(`the connection was closed (${reason.toString() || code})`)));
    peer.on("message", (message: Buffer) => this.#receive(message));
    // A long reply may take a while to arrive whole. A ping proves nothing, since a proxy may have sent it.
    const frames = new Frames();
    socket.on("data", (chunk: Buffer) => frames.take(chunk) && this.#noteHeard());
    this.#noteHeard();
    for (const [number, body] of this.#unsent) peer.send(`${number} ${body}`);
    this.#unsent.clear();
  }

  #failAll(error: Error): void {
    for (const number of this.#calls.keys()) this.#take(number)?.reject(error);
  }

  #receive(message: Buffer): void {
    if (this.#state === "ended") return;
    const [head, number, status] = /^(\d+) (\d{3}) /.exec(message.toString("latin1", 0, 24)) ?? [];
    if (head === undefined) return void this.end(new Error("what answers there is no Muster cluster agent"));
    this.#state = "answering";
    this.#take(Number(number))?.resolve({ status: Number(status), body: message.toString("utf8", head.length) });
    this.#endOverdue(Number(number));
  }

  #endOverdue(number: number): void {
    clearTimeout(this.#overdue.get(number));
    if (this.#overdue.delete(number)) this.#onOverdueEnded();
  }

  #take(number: number): Call | undefined {
    const call = this.#calls.get(number);
    clearTimeout(call?.timer);
    this.#calls.delete(number);
    this.#unsent.delete(number);
    return call;
  }

  #noteHeard(): void {
    this.#heardAtMs = performance.now();
  }
}
