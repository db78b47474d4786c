import type { SecureContext } from "node:tls";
import { readOptions } from "../../integration/read-options.js";
import { bareHost } from "../../runtime/address.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { portOf, sameParty, shownUrl } from "../net/address.js";
import { smallBodyBytes } from "../net/body-budget.js";
import { trustFault } from "../net/certificate.js";
import { type Connection, type Handshake, TlsError } from "../net/connection.js";
import { Deadline, TimeoutError } from "../net/deadline.js";
import { Intermediates } from "../net/intermediates.js";
import type { NetworkCheck } from "../net/network-check.js";
import { digestAuthorization } from "./auth.js";
import { inflate, requireGzipMark } from "./body.js";
import { CookieJar } from "./cookies.js";
import { type Hop, type HttpRequest, hopOf, redirectOf, targetOf, tunnelRequest } from "./hop.js";
import { type HttpOptions, type HttpPlan, planOf, withHeaders } from "./plan.js";
import { proxyOf } from "./proxy.js";
import { type BodyUse, type RawResponse, ResponseReader } from "./response-reader.js";
import { httpOptions } from "./schema.js";

const maxRedirects = 30;
const keepIntermediatesMs = 3_600_000;

type Search = (response: RawResponse, signal: AbortSignal) => Promise<unknown>;

/** Sends one instance's request, run after run. */
export class HttpClient {
  readonly plan: HttpPlan;
  readonly first: Hop;
  /** The first hop's handshake in the latest run, even a refused one. Undefined if the run reused a connection. */
  firstHandshake: Handshake | undefined;
  /** The handshake of the connection that gave the latest run's last response. */
  lastHandshake: Handshake | undefined;
  /** From the start of the latest hop, its connection included, to its headers. Undefined if none came. */
  responseMs: number | undefined;
  readonly #owner: NetworkCheck;
  readonly #bodyUse: BodyUse;
  #maxBodyBytes: number;
  /** When the latest connection was begun. The time to read certificates or to fetch issuers is not the server's. */
  #dialledAtMs = 0;
  #kept: { readonly origin: string; readonly connection: Connection } | undefined;
  #intermediates: Intermediates | undefined;

  constructor(owner: NetworkCheck, options: HttpOptions, request: HttpRequest, bodyUse: BodyUse = "keep") {
    this.#owner = owner;
    this.#bodyUse = bodyUse;
    this.#maxBodyBytes = owner.network.shared.maxResponseBytes;
    this.plan = planOf(options, request.url, proxyOf(owner, owner.network.shared.proxy));
    this.first = hopOf(request, this.plan);
    if (this.first.tlsName !== undefined && !this.plan.verify && !options.tls_ignore_warning) {
      owner.log.warn(`The certificate of ${request.url.host} is not verified. Set tls_ignore_warning to hide this.`);
    }
  }

  /**
   * Fetches a check's intermediates through its proxy, and with none of its credentials. The issuer's server is not
   * verified, since a fetched certificate counts only if a trusted authority has signed it.
   */
  static intermediates(owner: NetworkCheck, timeoutMs: number, keepMs: number): Intermediates {
    const unverified = { timeout: timeoutMs / 1000, tls_verify: false, tls_ignore_warning: true };
    const download = async (url: URL, signal: AbortSignal): Promise<Buffer> => {
      const client = new HttpClient(owner, readOptions(httpOptions, unverified), { url, method: "GET", headers: [] });
      client.#maxBodyBytes = smallBodyBytes;
      const response = requireSuccess(await Deadline.during(signal, (deadline) => client.#follow(deadline)), "It");
      if (response.truncated) throw new Error(`It is larger than ${smallBodyBytes / 1024} KiB`);
      return response.body;
    };
    return new Intermediates({ download, warn: (text) => owner.warning(text), timeoutMs, keepMs });
  }

  /**
   * Follows redirects and challenges, and gives the last response, decompressed, whatever its status. A body that is
   * kept counts against the runner's budget until the run ends. `search` may wait long behind other checks' searches,
   * so meanwhile the budget may drop the body for another namespace's. It is then requested and searched again.
   */
  async send(signal: AbortSignal, search?: Search): Promise<RawResponse> {
    this.firstHandshake = undefined;
    this.lastHandshake = undefined;
    this.responseMs = undefined;
    if (this.#bodyUse !== "keep") {
      return requireGzipMark(await Deadline.during(signal, (deadline) => this.#follow(deadline)));
    }
    const { body } = this.#owner.network;
    return body.receive(signal, async (deadline) => {
      const response = await inflate(await this.#follow(deadline), this.#maxBodyBytes, body.claim);
      if (search === undefined) return response;
      body.searched = true;
      deadline.set(Infinity, "the search");
      await deadline.race((cut) => search(response, cut));
      // This throws if the budget had no room for the text that the search made of the body.
      body.claim(0);
      return response;
    });
  }

  close(): void {
    this.#kept?.connection.close();
    this.#kept = undefined;
  }

  async #follow(deadline: Deadline): Promise<RawResponse> {
    const { plan, first } = this;
    let hop = plan.readToken ? this.#withHeader(first, await plan.readToken()) : first;
    const cookies = new CookieJar();
    for (let redirects = 0; redirects <= maxRedirects; redirects++) {
      let response = await this.#exchange(hop, deadline);
      const answered = response.status === 401 ? this.#answerChallenge(hop, response) : undefined;
      if (answered) response = await this.#exchange(answered, deadline);
      const next = plan.options.allow_redirects ? redirectOf(hop.request, response, cookies) : undefined;
      if (next === undefined) return response;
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
    const answer = digestAuthorization(challenges, this.plan.digest, { method, uri: targetOf(url) });
    return answer && !/[\r\n\0]/.test(answer) ? this.#withHeader(hop, ["Authorization", answer]) : undefined;
  }

  async #exchange(hop: Hop, deadline: Deadline): Promise<RawResponse> {
    const { method, url } = hop.request;
    const { log_requests, persist_connections } = this.plan.options;
    if (log_requests) this.#owner.log.debug(`Sending ${method} ${shownUrl(url.href)}`);
    this.responseMs = undefined;
    const kept = this.#kept?.origin === hop.origin ? this.#kept.connection : undefined;
    if (kept) this.#kept = undefined;
    const startMs = kept ? performance.now() : undefined;
    const connection = kept ?? (await this.#open(hop, deadline));
    const reader = new ResponseReader(method, this.#bodyUse, this.#maxBodyBytes, this.#owner.network.body.claim);
    // As in Datadog, the timeout is for each read. The run's own timeout ends a response that trickles for ever.
    const awaitMore = (): undefined => void deadline.set(this.plan.readMs, "the response");
    awaitMore();
    try {
      const response = await connection.talk(hop.bytes, (chunk) => reader.read(chunk) ?? awaitMore(), deadline);
      this.lastHandshake = hop.tlsName === undefined ? undefined : connection.handshake;
      if (persist_connections && response.reusable && !this.#kept) this.#kept = { origin: hop.origin, connection };
      else connection.close();
      return response;
    } catch (error) {
      // A server may close an idle connection at any moment, which says nothing of its health.
      if (kept && !reader.started && !(error instanceof TimeoutError)) return this.#exchange(hop, deadline);
      throw error;
    } finally {
      if (reader.headersAtMs > 0) this.responseMs = reader.headersAtMs - (startMs ?? this.#dialledAtMs);
    }
  }

  /** Connects, and sends the server no request yet. */
  async #open(hop: Hop, deadline: Deadline): Promise<Connection> {
    const { tlsName } = hop;
    const { verify, connectMs } = this.plan;
    if (hop.proxy) await this.#owner.network.requireAllowedByProxy(hop.host, deadline);
    if (tlsName === undefined) return this.#dial(hop, hop.proxy && (await this.#tlsContext([])), deadline);

    const attempt = async (intermediates: readonly string[]): Promise<Connection> => {
      const context = await this.#tlsContext(intermediates);
      const connection = await this.#dial(hop, context, deadline);
      const { chainFault } = await connection.startTls(tlsName, context, deadline);
      if (chainFault !== undefined && verify) connection.close();
      return connection;
    };
    if (verify) this.#intermediates ??= HttpClient.intermediates(this.#owner, connectMs, keepIntermediatesMs);
    const connection = await (this.#intermediates?.complete(attempt, deadline.signal) ?? attempt([]));
    if (hop.origin === this.first.origin) this.firstHandshake ??= connection.handshake;
    this.#requireTrusted(connection, tlsName);
    return connection;
  }

  #tlsContext(intermediates: readonly string[]): Promise<SecureContext> {
    return this.#owner.network.shared.tls.get({ ...this.plan.tls, intermediates });
  }

  /** A hop with a proxy needs `context`. */
  #dial(hop: Hop, context: SecureContext | undefined, deadline: Deadline): Promise<Connection> {
    const { network } = this.#owner;
    this.#dialledAtMs = performance.now();
    if (hop.proxy && context) return this.#openProxy(hop, hop.proxy, context, deadline);
    if (hop.socketPath) return network.connectToSocket(hop.socketPath, this.plan.connectMs, deadline);
    return network.connect(hop.host, hop.port, this.plan.connectMs, deadline);
  }

  /** A connection to the proxy, which for HTTPS is a tunnel to the server. */
  async #openProxy(hop: Hop, proxy: URL, context: SecureContext, deadline: Deadline): Promise<Connection> {
    const { network } = this.#owner;
    const host = bareHost(proxy.hostname);
    const dialler = this.plan.proxy === network.shared.proxy ? network.asOperator() : network;
    let connection: Connection | undefined;
    try {
      connection = await dialler.connect(host, portOf(proxy), this.plan.connectMs, deadline);
      if (proxy.protocol === "https:") {
        await connection.startTls(host, context, deadline);
        this.#requireTrusted(connection, host);
      }
      if (hop.tlsName === undefined) return connection;
      const reader = new ResponseReader("CONNECT", "skip", 0);
      const request = tunnelRequest(hop, proxy);
      const { status } = await connection.talk(request, (chunk) => reader.read(chunk), deadline, "the tunnel");
      if (status >= 300) throw new Error(`It refused the tunnel with status ${status}`);
      return connection;
    } catch (error) {
      connection?.close();
      const Failure = error instanceof TimeoutError ? TimeoutError : error instanceof UserError ? UserError : Error;
      throw new Failure(`The proxy ${proxy.host} failed: ${messageOf(error)}`, { cause: error });
    }
  }

  /** Closes the connection and throws, if its latest handshake is not to be trusted. */
  #requireTrusted(connection: Connection, name: string): void {
    const { verify, options, allowedProtocols } = this.plan;
    const handshake = connection.handshake as Handshake;
    const fault = verify ? trustFault(handshake, options.tls_validate_hostname ? name : undefined) : undefined;
    if (fault) {
      connection.close();
      throw new TlsError(fault);
    }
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
