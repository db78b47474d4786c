import type { SecureContext } from "node:tls";
import type { AgentCheck } from "../../collector/agent-check.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { bareHost, portOf, shownUrl } from "../net/address.js";
import { trustFault } from "../net/certificate.js";
import type { Connection, Handshake } from "../net/connection.js";
import { Deadline, TimeoutError } from "../net/deadline.js";
import type { Network } from "../net/network.js";
import { digestAuthorization } from "./auth.js";
import { inflate } from "./body.js";
import { type Hop, type HttpRequest, hopOf, redirectOf, sameParty, tunnelRequest } from "./hop.js";
import { type HttpOptions, type HttpPlan, planOf, readTokenHeader, withHeaders } from "./plan.js";
import { type BodyUse, type RawResponse, ResponseReader } from "./response-reader.js";

/** A run may be stopped 5 s after the time for one connection and one response, and would then submit nothing. */
const redirectsMs = 3000;
const maxRedirects = 30;

type Owner = Pick<AgentCheck, "log" | "warning">;

/** Sends one instance's request, run after run. */
export class HttpClient {
  readonly plan: HttpPlan;
  readonly first: Hop;
  /** Of the latest run: the first hop's handshake if it was a new one, even a refused one, and the last hop's. */
  firstHandshake: Handshake | undefined;
  lastHandshake: Handshake | undefined;
  readonly #owner: Owner;
  readonly #network: Network;
  readonly #bodyUse: BodyUse;
  #kept: { readonly origin: string; readonly connection: Connection } | undefined;

  constructor(owner: Owner, network: Network, options: HttpOptions, request: HttpRequest, bodyUse: BodyUse) {
    this.#owner = owner;
    this.#network = network;
    this.#bodyUse = bodyUse;
    this.plan = planOf(options, request.url, network);
    this.first = hopOf(request, this.plan);
    if (this.first.tlsName !== undefined && !this.plan.verify && !options.tls_ignore_warning) {
      owner.log.warn(`The certificate of ${request.url.host} is not verified. Set tls_ignore_warning to hide this.`);
    }
  }

  /** Follows redirects and challenges, and gives the last response, decompressed, whatever its status. */
  send(signal: AbortSignal): Promise<RawResponse> {
    this.firstHandshake = undefined;
    this.lastHandshake = undefined;
    return Deadline.during(signal, (deadline) => this.#follow(deadline));
  }

  close(): void {
    this.#kept?.connection.close();
    this.#kept = undefined;
  }

  async #follow(deadline: Deadline): Promise<RawResponse> {
    const { plan, first } = this;
    deadline.cap(plan.connectMs + plan.readMs + redirectsMs, "the request and its redirects");
    let hop = plan.token ? this.#withHeader(first, await readTokenHeader(plan.token)) : first;
    for (let redirects = 0; redirects <= maxRedirects; redirects++) {
      let response = await this.#exchange(hop, deadline);
      const answered = response.status === 401 ? this.#answerChallenge(hop, response) : undefined;
      if (answered) response = await this.#exchange(answered, deadline);
      const next = plan.followRedirects ? redirectOf(hop.request, response) : undefined;
      if (next === undefined) {
        return this.#bodyUse === "keep" ? inflate(response, this.#network.maxResponseBytes) : response;
      }
      hop = hopOf(next, plan);
    }
    throw new Error(`Too many redirects: more than ${maxRedirects}`);
  }

  #withHeader({ request }: Hop, header: readonly [string, string]): Hop {
    return hopOf({ ...request, headers: withHeaders(request.headers, [header]) }, this.plan);
  }

  #answerChallenge(hop: Hop, response: RawResponse): Hop | undefined {
    const { url, method } = hop.request;
    if (!this.plan.digest || !sameParty(this.first.request.url, url)) return undefined;
    const challenges = response.headers.get("www-authenticate") ?? [];
    const answer = digestAuthorization(challenges, this.plan.digest, { method, uri: url.pathname + url.search });
    return answer && !/[\r\n\0]/.test(answer) ? this.#withHeader(hop, ["Authorization", answer]) : undefined;
  }

  async #exchange(hop: Hop, deadline: Deadline): Promise<RawResponse> {
    const { method, url } = hop.request;
    if (this.plan.logRequests) this.#owner.log.debug(`Sending ${method} ${shownUrl(url.href)}`);
    const kept = this.#kept?.origin === hop.origin ? this.#kept.connection : undefined;
    if (kept) this.#kept = undefined;
    const connection = kept ?? (await this.#open(hop, deadline));
    const reader = new ResponseReader(method, this.#bodyUse, this.#network.maxResponseBytes);
    this.lastHandshake = hop.tlsName === undefined ? undefined : connection.handshake;
    deadline.set(this.plan.readMs, "the response");
    try {
      const response = await connection.talk(hop.bytes, (chunk) => reader.read(chunk), deadline);
      if (this.plan.persist && response.reusable && !this.#kept) this.#kept = { origin: hop.origin, connection };
      else connection.close();
      return response;
    } catch (error) {
      connection.close();
      // A server may close an idle connection at any moment, which says nothing of its health.
      if (kept && !reader.started && !(error instanceof TimeoutError)) return this.#exchange(hop, deadline);
      throw error;
    }
  }

  #open(hop: Hop, deadline: Deadline): Promise<Connection> {
    if (hop.proxy || hop.tlsName !== undefined) return this.#openLayered(hop, deadline);
    return this.#network.connect(hop.host, hop.port, this.plan.connectMs, deadline);
  }

  async #openLayered(hop: Hop, deadline: Deadline): Promise<Connection> {
    const { proxy, tlsName } = hop;
    const context = await this.#network.tls.get(this.plan.tls);
    const connection = proxy
      ? await this.#openProxy(hop, proxy, context, deadline)
      : await this.#network.connect(hop.host, hop.port, this.plan.connectMs, deadline);
    if (tlsName === undefined) return connection;
    try {
      const handshake = await connection.startTls(tlsName, context, deadline);
      if (hop.origin === this.first.origin) this.firstHandshake ??= handshake;
      this.#judge(handshake, tlsName);
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  /** A connection to the proxy, which for HTTPS is a tunnel to the server. */
  async #openProxy(hop: Hop, proxy: URL, context: SecureContext, deadline: Deadline): Promise<Connection> {
    const host = bareHost(proxy.hostname);
    let connection: Connection | undefined;
    try {
      connection = await this.#network.connect(host, portOf(proxy), this.plan.connectMs, deadline);
      if (proxy.protocol === "https:") this.#judge(await connection.startTls(host, context, deadline), host);
      if (hop.tlsName === undefined) return connection;
      const reader = new ResponseReader("CONNECT", "skip", 0);
      const request = tunnelRequest(hop, proxy);
      const { status } = await connection.talk(request, (chunk) => reader.read(chunk), deadline, "the tunnel");
      if (status >= 300) throw new Error(`It refused the tunnel with status ${status}`);
      return connection;
    } catch (error) {
      connection?.close();
      const Failure = error instanceof TimeoutError ? TimeoutError : Error;
      throw new Failure(`The proxy ${proxy.host} failed: ${messageOf(error)}`, { cause: error });
    }
  }

  #judge(handshake: Handshake, name: string): void {
    const { verify, validateName, allowedProtocols } = this.plan;
    const fault = verify ? trustFault(handshake, validateName ? name : undefined) : undefined;
    if (fault) throw new Error(fault);
    if (allowedProtocols?.includes(handshake.protocol) === false) {
      this.#owner.warning(`${name} spoke ${handshake.protocol}, which tls_protocols_allowed does not list.`);
    }
  }
}

/** Fails on a 4xx or 5xx status. */
export function requireSuccess(response: RawResponse, shown: string): RawResponse {
  if (response.status >= 400) throw new UserError(`${shown} answered with status ${response.status}`);
  return response;
}
