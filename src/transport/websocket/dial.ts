import type { RequestOptions } from "node:https";
import type { Socket } from "node:net";
import WebSocket from "ws";
import { codeOf } from "../../runtime/errors.js";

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

interface Hooks {
  /** One try has succeeded, and the others are over. */
  opened(peer: WebSocket, socket: Socket): void;
  /** The newest try has failed. Older ones go on. */
  failed(error: Error): void;
}

const passingStatuses = [502, 503, 504];
/** It must outlast the queue: 2,500 runners take a leader with a quarter of a core 90 s. */
const longestTryMs = 300_000;

/**
 * Opens one WebSocket. A server that is silent may be dead, or have thousands of handshakes to do first. So a further
 * try leaves older ones their places in its queue. If clients gave those up, a queue longer than their patience
 * would hold only connections that have been closed, and would never drain.
 */
export class Dial {
  readonly #hooks: Hooks;
  /** Oldest first. */
  readonly #tries = new Map<WebSocket, NodeJS.Timeout>();
  #newest: WebSocket | undefined;
  #displaced = 0;

  constructor(hooks: Hooks) {
    this.#hooks = hooks;
  }

  try({ url, options }: SocketAddress): void {
    const peer = new WebSocket(url, { ...options, perMessageDeflate: false, maxPayload: 0 });
    this.#makeRoom();
    const fail = (error: Error): void => {
      if (this.#drop(peer) && peer === this.#newest) this.#hooks.failed(error);
    };
    this.#newest = peer;
    const expire = (): void => fail(new Error(`no answer within ${longestTryMs / 1000} s`));
    this.#tries.set(peer, setTimeout(expire, longestTryMs));
    peer.on("unexpected-response", (_request, { statusCode = 0 }) =>
      fail(new Declined(!passingStatuses.includes(statusCode))),
    );
    peer.on("error", (error) => fail(codeOf(error) === "ECONNRESET" ? new Declined(false) : error));
    peer.once("upgrade", ({ socket }) =>
      peer.once("open", () => {
        this.#forget(peer);
        this.stop();
        this.#hooks.opened(peer, socket);
      }),
    );
  }

  stop(): void {
    for (const peer of this.#tries.keys()) this.#drop(peer);
    this.#newest = undefined;
  }

  /**
   * Of three tries the oldest stays, and mostly the second too. But both may have gone to a dead server, so the second
   * gives way at intervals that double.
   */
  #makeRoom(): void {
    const [, second, third] = this.#tries.keys();
    if (second === undefined || third === undefined) return;
    this.#drop(Number.isInteger(Math.log2(++this.#displaced)) ? second : third);
  }

  /** Whether it was under way. */
  #drop(peer: WebSocket): boolean {
    if (!this.#forget(peer)) return false;
    peer.terminate();
    return true;
  }

  #forget(peer: WebSocket): boolean {
    clearTimeout(this.#tries.get(peer));
    return this.#tries.delete(peer);
  }
}
