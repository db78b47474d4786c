import type { IncomingHttpHeaders } from "node:http";
import { unescape as percentDecode } from "node:querystring";
import type { Problem } from "../integration/problem.js";
import { sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { childController } from "../runtime/loops.js";
import { type MetricFamily, single } from "../runtime/telemetry.js";
import { previousTokenHeader } from "./client.js";
import type { ConnectOptions } from "./connect.js";
import { isCertificateError } from "./failure.js";
import { endToEnd } from "./headers.js";
import { HttpClient, type HttpRequest, readBody } from "./http-client.js";
import { type Reply, text } from "./route.js";

/** Marks what Muster sends to its upstream, so that it notices when that is Muster itself. */
export const toUpstreamHeader = "x-muster-to-upstream";
export const upstreamSource = "setting:cluster_agent.upstream_url";

interface UpstreamOptions {
  readonly url: URL;
  /** Asked again now and then, so that a renewed authority takes effect. */
  readonly trust: () => ConnectOptions;
  /** The runners' token, for Muster's own calls. */
  readonly token: () => string;
  readonly log: Logger;
}

type WholeReply = Reply & { readonly body: Buffer };

/** An Agent waits 3 s for a reply, on the one connection that also carries its heartbeats. */
const patienceMs = 2000;
const slowRoutePauseMs = 5000;
const probeEveryMs = { up: 10_000, down: 1000 };
const longestReplyBytes = 256 * 1024 * 1024;
/** The routes for checks never go to the upstream, or checks would run twice. */
const ownPaths = /^\/+(muster|api\/+v1\/+(cluster|endpoints)checks)(\/|$)/;

/** The Datadog Cluster Agent that Muster stands in front of: its REST routes, and whether it answers. */
export class Upstream {
  readonly url: URL;
  trust: ConnectOptions;
  readonly #options: UpstreamOptions;
  readonly #http = new HttpClient();
  /** The routes whose last request timed out. */
  readonly #slowRoutes = new Set<string>();
  /** Why requests are refused at once, until the next probe is answered. */
  #outage: string | undefined;
  /** What the last probe found wrong, with the fix. */
  #fault: string | undefined;
  #version: Reply | undefined;
  #probeNow = (): void => {};

  constructor(options: UpstreamOptions) {
    this.#options = options;
    this.url = options.url;
    this.trust = options.trust();
  }

  /** Whether a request that no route of Muster's matches is the upstream's to answer. */
  takes(target: string): boolean {
    return target.startsWith("/") && !ownPaths.test(percentDecode(this.#urlOf(target).pathname));
  }

  /** Resolves within 2 s: to the upstream's reply, or to a 502 or a 504 that says why there is none. */
  async pass(method: string, target: string, given: IncomingHttpHeaders, body?: Buffer): Promise<Reply> {
    const route = this.#urlOf(target).pathname.split("/", 5).join("/");
    if (this.#outage !== undefined) return this.#refusal(this.#outage, 502);
    if (this.#slowRoutes.has(route)) return this.#refusal("this route timed out a moment ago", 504);
    const signal = AbortSignal.timeout(patienceMs);
    try {
      return await this.#send(target, { method, headers: upstreamHeaders(given), body, signal });
    } catch (error) {
      const cause = signal.aborted ? `no answer within ${patienceMs / 1000} s` : messageOf(error);
      if (signal.aborted) {
        this.#slowRoutes.add(route);
        setTimeout(() => this.#slowRoutes.delete(route), slowRoutePauseMs).unref();
      }
      this.#outage = cause;
      this.#probeNow();
      return this.#refusal(cause, signal.aborted ? 504 : 502);
    }
  }

  /** The upstream's version, or the last one that it gave. An Agent asks for nothing else until it has one. */
  async version(): Promise<Reply | undefined> {
    const reply = await this.pass("GET", "/version", this.#ownHeaders());
    if (reply.status === 200) this.#version = reply;
    return this.#version;
  }

  /** A call of Muster's own, made as an Agent would. It rejects when no whole reply comes. */
  call(path: string, request: Pick<HttpRequest, "method" | "body" | "timeoutMs" | "signal">): Promise<WholeReply> {
    return this.#send(path, { timeoutMs: patienceMs, ...request, headers: upstreamHeaders(this.#ownHeaders()) });
  }

  /** Probes the upstream, so that no Agent's request has to wait to find out whether it is back. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.#probe(signal);
      const pause = childController(signal);
      this.#probeNow = () => this.#fault === undefined && pause.abort();
      await sleep(this.#fault === undefined ? probeEveryMs.up : probeEveryMs.down, pause.signal);
      pause.abort();
    }
    this.#http.close();
  }

  problems(): Problem[] {
    return this.#fault === undefined ? [] : [{ severity: "error", source: upstreamSource, message: this.#fault }];
  }

  metrics(): MetricFamily[] {
    const help = "Whether the Datadog Cluster Agent behind Muster answers, and accepts the runners' token.";
    return [single("gauge", "muster_upstream_up", Number(this.#fault === undefined), help)];
  }

  async #probe(signal: AbortSignal): Promise<void> {
    const { log, trust } = this.#options;
    let fault: string | undefined;
    try {
      this.trust = trust();
      const reply = await this.call("/version", { signal });
      if (reply.status === 200) this.#version = reply;
      this.#outage = undefined;
      fault = faultOfStatus(reply.status);
    } catch (error) {
      if (signal.aborted) return;
      this.#outage = messageOf(error);
      fault = faultOfError(error);
    }
    const effect = "Meanwhile checks keep running, but Agents get no tags or other answers from it.";
    const message = fault && `The Datadog Cluster Agent at ${this.url.origin} ${fault} ${effect}`;
    if (message !== undefined && this.#fault === undefined) log.error({ source: upstreamSource }, message);
    if (message === undefined && this.#fault !== undefined) log.info({}, "The Datadog Cluster Agent answers again");
    this.#fault = message;
  }

  async #send(target: string, request: HttpRequest): Promise<WholeReply> {
    const response = await this.#http.request(this.#urlOf(target), { ...request, connect: this.trust });
    const body = await readBody(response, longestReplyBytes);
    if (body.length > longestReplyBytes) throw new Error("its reply is too long");
    const { "content-type": type = "application/octet-stream", ...headers } = endToEnd(response.headers);
    return { status: response.status, type, headers, body };
  }

  /** Joined as text, since resolving `//host/path` against the URL would lead to another host. */
  #urlOf(target: string): URL {
    return new URL(this.url.origin + target);
  }

  #ownHeaders(): IncomingHttpHeaders {
    return { authorization: `Bearer ${this.#options.token()}` };
  }

  #refusal(cause: string, status: number): Reply {
    return text(`The Datadog Cluster Agent at ${this.url.origin} did not answer: ${cause}.`, status);
  }
}

/** A request's headers as the upstream gets them. */
export function upstreamHeaders(given: IncomingHttpHeaders): Record<string, string> {
  const { [previousTokenHeader]: _previousToken, ...headers } = endToEnd(given);
  return { ...headers, [toUpstreamHeader]: "true" };
}

function faultOfStatus(status: number): string | undefined {
  if (status === 200) return undefined;
  if (status === 401 || status === 403)
    return "refuses the runners' token. Set cluster_agent.auth_token to the token that it shares with its Agents.";
  if (status === 508) return "is Muster itself. Set cluster_agent.upstream_url to Datadog's own Service.";
  return `answers ${status} to GET /version. Check its log, and that cluster_agent.upstream_url names its port 5005.`;
}

function faultOfError(error: unknown): string {
  const cause = messageOf(error).split("\n")[0]?.replace(/\.$/, "");
  return isCertificateError(error)
    ? `is not trusted: ${cause}. Check cluster_agent.upstream_ca_file, and set cluster_agent.upstream_server_name to a name in its certificate.`
    : `cannot be reached: ${cause}. Check that it runs, and that its NetworkPolicy admits Muster.`;
}
