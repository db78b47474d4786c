import { setMaxListeners } from "node:events";
import { isDeepStrictEqual } from "node:util";
import type { Dispatcher } from "undici";
import { timerMs } from "../runtime/clock.js";
import { childController, yieldToEventLoop } from "../runtime/loops.js";
import { basicAuthorization, type ConnectOptions, createDispatcher } from "./connect.js";

export interface HttpRequest {
  readonly method?: string;
  /** By lower-case name. A user and password in the URL count only if there is no `authorization` here. */
  readonly headers?: Readonly<Record<string, string | string[]>>;
  readonly body?: string | Uint8Array;
  readonly connect?: ConnectOptions;
  /** Without it, only `signal` ends the wait. */
  readonly timeoutMs?: number;
  /** By default `timeoutMs` covers the whole call. With `silence`, each piece of the response starts it anew. */
  readonly timeoutOf?: "call" | "silence";
  readonly signal?: AbortSignal;
}

export interface HttpResponse {
  readonly status: number;
  readonly statusText: string;
  /** By lower-case name. A header that came more than once has its first value. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  /** The caller must read it, or the connection stays in use. To leave the loop early closes the connection. */
  readonly body: AsyncIterable<Buffer>;
}

/** Each renewed certificate or changed proxy makes a pool, so the oldest must go. There may be 100 reactions. */
const maxPools = 128;

/**
 * The client for all of Muster's own HTTP requests: to the cluster agent, Kubernetes, outputs and reactions. It keeps
 * connections open, follows no redirects, and takes no proxy from the environment. Checks have their own client.
 */
export class HttpClient {
  /** Requests share connections only if their `ConnectOptions` are equal. */
  readonly #pools = new Map<ConnectOptions, Promise<Dispatcher>>();
  #closing = newController();

  /** Resolves at the response's headers, whatever the status. Rejects when no response comes. */
  async request(url: URL, request: HttpRequest): Promise<HttpResponse> {
    const { method = "GET", body, connect = {}, timeoutMs, timeoutOf, signal } = request;
    signal?.throwIfAborted();
    const call = childController(this.#closing.signal);
    const abort = (): void => call.abort(signal?.reason);
    signal?.addEventListener("abort", abort);
    const giveUp = (): void => call.abort(new Error(`no answer within ${Number(timeoutMs) / 1000} s`));
    const timer = timeoutMs === undefined ? undefined : setTimeout(giveUp, timerMs(timeoutMs));
    const onProgress = (): void => void (timeoutOf === "silence" && timer?.refresh());

    const pool = this.#poolFor(connect);
    const finish = (error?: unknown): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
      call.abort();
      // The pool's idle connections took the same path, and each of them would cost another failure.
      if (error && !signal?.aborted) this.#retire(pool);
    };

    try {
      const authorization = basicAuthorization(url);
      const headers = { ...(authorization && { authorization }), ...request.headers };
      const options = { origin: url.origin, path: url.pathname + url.search, method, headers, body };
      const sent = pool.then((dispatcher) => dispatcher.request({ ...options, signal: call.signal }));
      // undici notices an abort only once it has a connection, so a host that drops packets would outlast the timeout.
      const response = await new Promise<Dispatcher.ResponseData>((resolve, reject) => {
        call.signal.addEventListener("abort", () => reject(call.signal.reason));
        sent.then(resolve, reject);
      });
      onProgress();
      response.body.on("error", () => {}).once("close", () => finish(call.signal.reason));
      return {
        status: response.statusCode,
        statusText: response.statusText,
        headers: Object.fromEntries(Object.entries(response.headers).map(([name, value]) => [name, [value].flat()[0]])),
        body: chunksOf(response.body, onProgress),
      };
    } catch (error) {
      finish(error);
      throw error;
    }
  }

  /** Closes every connection, and fails the calls under way. The client can be used again. */
  close(): void {
    this.#closing.abort(new Error("the connection was closed"));
    this.#closing = newController();
    for (const pool of this.#pools.values()) this.#retire(pool);
  }

  #poolFor(connect: ConnectOptions): Promise<Dispatcher> {
    for (const [known, pool] of this.#pools) if (isDeepStrictEqual(known, connect)) return pool;
    const [oldest] = this.#pools.values();
    if (oldest !== undefined && this.#pools.size === maxPools) this.#retire(oldest);
    const pool = createDispatcher(connect, this.#closing.signal);
    this.#pools.set(connect, pool);
    return pool;
  }

  /** The pool takes no more calls, and closes after its last. */
  #retire(pool: Promise<Dispatcher>): void {
    for (const [connect, known] of this.#pools) if (known === pool) this.#pools.delete(connect);
    pool.then((dispatcher) => dispatcher.close()).catch(() => {});
  }
}

/** Reads to the end, or until there is more than `maxBytes`. The caller tells the two apart by the length. */
export async function readBody({ body }: Pick<HttpResponse, "body">, maxBytes = Infinity): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of body) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > maxBytes) break;
  }
  return Buffer.concat(chunks);
}

/** The wait that `Retry-After` asks for, in seconds or as a date. Undefined if it asks for none. */
export function retryAfterMs({ headers }: Pick<HttpResponse, "headers">): number | undefined {
  const value = headers["retry-after"] ?? "";
  const waitMs = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return waitMs > 0 ? waitMs : undefined;
}

/** Headers that the user has set. Values are trimmed, since one from a file usually ends in a line break. */
export function userHeaders(given: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries(Object.entries(given).map(([name, value]) => [name.toLowerCase(), value.trim()]));
}

async function* chunksOf(stream: AsyncIterable<Buffer>, onChunk: () => void): AsyncIterable<Buffer> {
  for await (const chunk of stream) {
    onChunk();
    yield chunk;
  }
  // undici frees the connection one turn after a response ends. A call that came sooner would open another.
  await yieldToEventLoop();
}

function newController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
