import { mask } from "../integration/scrub.js";
import type { TrustEnvironment } from "../runtime/authorities.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { type ConnectOptions, throughProxy } from "../transport/connect.js";
import { HttpClient, type HttpResponse, readBody, userHeaders } from "../transport/http-client.js";
import type { Outcome } from "./parts.js";

export interface Target extends Pick<ConnectOptions, "ca" | "cert" | "key" | "insecure" | "proxy"> {
  readonly url: URL;
  /** Their values are taken for credentials. */
  readonly headers: Readonly<Record<string, string>>;
}

export interface ReceiverOptions {
  /** Asked before each request, so that rotated credentials take effect. */
  readonly target: () => Promise<Target>;
  /** It may name further authorities of the system. */
  readonly env?: TrustEnvironment;
  readonly timeoutMs: number;
  /** Applied to what the receiver says, which may repeat a secret. The headers' values are masked in any case. */
  readonly mask?: (text: string) => string;
}

export interface Request {
  /** It is added to the path of the target's URL. */
  readonly path?: string;
  /** They win over the target's. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Without one the request is a GET. */
  readonly body?: Uint8Array;
}

export interface Reply extends Pick<HttpResponse, "status" | "headers"> {
  readonly body: Buffer;
}

const maxReplyBytes = 65_536;
/** To mask a shorter value, such as a tenant's number, would garble the message. */
const shortestCredential = 6;

/** The HTTP server to which an output sends. */
export class Receiver {
  readonly #options: ReceiverOptions;
  readonly #client = new HttpClient();

  constructor(options: ReceiverOptions) {
    this.#options = options;
  }

  /** A request that gets no reply is to be retried. Each reason comes back with the address, and without credentials. */
  async send<T>(request: Request, signal: AbortSignal, judge: (reply: Reply) => Outcome<T>): Promise<Outcome<T>> {
    const target = await this.#options.target();
    const outcome = await this.#call(target, request, signal).then(
      judge,
      (error: unknown): Outcome<T> => ({ kind: "retry", reason: messageOf(error) }),
    );
    if (!("reason" in outcome)) return outcome;
    const text = `${target.url.origin}${throughProxy(target.proxy)}: ${outcome.reason}`;
    // A receiver may repeat the token of `Bearer <token>` by itself.
    const reason = Object.values(target.headers)
      .map((value) => value.trim().replace(/^.*\s/s, ""))
      .filter((credential) => credential.length >= shortestCredential)
      .reduce((masked, credential) => masked.replaceAll(credential, mask), this.#options.mask?.(text) ?? text);
    return { ...outcome, reason: reason.slice(0, 500) };
  }

  close(): void {
    this.#client.close();
  }

  async #call({ url, headers, ...connect }: Target, request: Request, signal: AbortSignal): Promise<Reply> {
    const { env, timeoutMs } = this.#options;
    const address = new URL(url);
    if (request.path !== undefined) address.pathname = url.pathname.replace(/\/$/, "") + request.path;
    const response = await this.#client.request(address, {
      method: request.body === undefined ? "GET" : "POST",
      headers: { "user-agent": "muster", ...userHeaders(headers), ...request.headers },
      body: request.body,
      connect: { ...connect, env },
      timeoutMs,
      signal,
    });
    // The status stands even if the body is cut short.
    return { ...response, body: await readBody(response, maxReplyBytes).catch(() => Buffer.alloc(0)) };
  }
}

/** Reads the address in `setting`. The error does not quote it, as it may hold a password. */
export function receiverUrl(text: string, setting: string, example: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol === "http:" || url?.protocol === "https:") return url;
  throw new UserError(`${setting} is not an HTTP URL. Write it as ${example}.`);
}
