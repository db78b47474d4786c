import type { SecureContext } from "node:tls";
import type { AgentCheck } from "../../collector/agent-check.js";
import { readOptions } from "../../integration/read-options.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { bareHost, portOf, sameParty, shownUrl } from "../net/address.js";
import { smallBodyBytes } from "../net/body-budget.js";
import { trustFault } from "../net/certificate.js";
import { type Connection, type Handshake, TlsError } from "../net/connection.js";
import { Deadline, TimeoutError } from "../net/deadline.js";
import { Intermediates } from "../net/intermediates.js";
import type { Network } from "../net/network.js";
import { digestAuthorization } from "./auth.js";
import { inflate, requireGzipMark } from "./body.js";
import { CookieJar } from "./cookies.js";
import { type Hop, type HttpRequest, hopOf, redirectOf, targetOf, tunnelRequest } from "./hop.js";
import { type HttpOptions, type HttpPlan, planOf, readTokenHeader, withHeaders } from "./plan.js";
import { type BodyUse, type RawResponse, ResponseReader } from "./response-reader.js";
import { httpOptions } from "./schema.js";

const maxRedirects = 30;
const keepIntermediatesMs = 3_600_000;

type Owner = Pick<AgentCheck, "log" | "warning" | "instance" | "initConfig">;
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
  readonly #owner: Owner;
  readonly #network: Network;
  readonly #bodyUse: BodyUse;
  #maxBodyBytes: number;
  /** When the latest connection was begun. The time to read certificates or to fetch issuers is not the server's. */
  #dialledAtMs = 0;
  #kept: { readonly origin: string; readonly connection: Connection } | undefined;
  #intermediates: Intermediates | undefined;

  constructor(owner: Owner, network: Network, options: HttpOptions, request: HttpRequest, bodyUse: BodyUse) {
    this.#owner = owner;
    this.#network = network;
    this.#bodyUse = bodyUse;
    this.#maxBodyBytes = network.maxResponseBytes;
    this.plan = planOf(options, request.url, owner, network);
    this.first = hopOf(request, this.plan);
    if (this.first.tlsName !== undefined && !this.plan.verify && !options.tls_ignore_warning) {
      owner.log.warn(`The certificate of ${request.url.host} is not verified. Set tls_ignore_warning to hide this.`);
    }
  }

  /**
   * Fetches a check's intermediates through its proxy, and with none of its credentials. The issuer's server is not
   * verified, since a fetched certificate counts only if a trusted authority has signed it.
   */
  static intermediates(owner: Owner, network: Network, timeoutMs: number, keepMs: number): Intermediates {
    const options = readOptions(httpOptions, {
      timeout: timeoutMs / 1000,
      tls_verify: false,
      tls_ignore_warning: true,
    });
    const download = async (url: URL, signal: AbortSignal): Promise<Buffer> => {
      const client = new HttpClient(owner, network, options, { url, method: "GET", headers: [] }, "keep");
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
    const { body } = this.#network;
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
    let hop = plan.token ? this.#withHeader(first, await readTokenHeader(plan.token)) : first;
    const cookies = new CookieJar();
    for (let redirects = 0; redirects <= maxRedirects; redirects++) {
      let response = await this.#exchange(hop, deadline);
      const answered = response.status === 401 ? this.#answerChallenge(hop, response) : undefined;
      if (answered) response = await this.#exchange(answered, deadline);
      const next = plan.followRedirects ? redirectOf(hop.request, response, cookies) : undefined;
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
    if (this.plan.logRequests) this.#owner.log.debug(`Sending ${method} ${shownUrl(url.href)}`);
    this.responseMs = undefined;
    const kept = this.#kept?.origin === hop.origin ? this.#kept.connection : undefined;
    if (kept) this.#kept = undefined;
    const startMs = kept ? performance.now() : undefined;
    const connection = kept ?? (await this.#open(hop, deadline));
    const reader = new ResponseReader(method, this.#bodyUse, this.#maxBodyBytes, this.#network.body.claim);
    // As in Datadog, the timeout is for each read. The run's own timeout ends a response that trickles for ever.
    const awaitMore = (): undefined => void deadline.set(this.plan.readMs, "the response");
    awaitMore();
    try {
      const response = await connection.talk(hop.bytes, (chunk) => reader.read(chunk) ?? awaitMore(), deadline);
      this.lastHandshake = hop.tlsName === undefined ? undefined : connection.handshake;
      if (this.plan.persist && response.reusable && !this.#kept) this.#kept = { origin: hop.origin, connection };
      else connection.close();
      return response;
    } catch (error) {
      connection.close();
      // A server may close an idle connection at any moment, which says nothing of its health.
      if (kept && !reader.started && !(error instanceof TimeoutError)) return this.#exchange(hop, deadline);
      throw error;
    } finally {
      if (reader.headersAtMs > 0) this.responseMs = reader.headersAtMs - (startMs ?? this.#dialledAtMs);
    }
  }

  #open(hop: Hop, deadline: Deadline): Promise<Connection> {
    if (hop.proxy || hop.tlsName !== undefined) return this.#openWithTlsOrProxy(hop, deadline);
    this.#dialledAtMs = performance.now();
    if (hop.socketPath) return this.#network.connectToSocket(hop.socketPath, this.plan.connectMs, deadline);
    return this.#network.connect(hop.host, hop.port, this.plan.connectMs, deadline);
  }

  async #openWithTlsOrProxy(hop: Hop, deadline: Deadline): Promise<Connection> {
    const { tlsName } = hop;
    if (hop.proxy) await this.#network.requireAllowedByProxy(hop.host, deadline);
    const attempt = (intermediates: readonly string[]): Promise<Connection> => this.#dial(hop, intermediates, deadline);
    if (tlsName === undefined) return attempt([]);
    const connection = await (this.plan.verify
      ? this.#fetchedIssuers().complete(attempt, deadline.signal)
      : attempt([]));
    if (hop.origin === this.first.origin) this.firstHandshake ??= connection.handshake;
    this.#requireTrusted(connection, tlsName);
    return connection;
  }

  #fetchedIssuers(): Intermediates {
    const { connectMs } = this.plan;
    this.#intermediates ??= HttpClient.intermediates(this.#owner, this.#network, connectMs, keepIntermediatesMs);
    return this.#intermediates;
  }

  /** Connects, and sends the server no request yet. A connection whose chain is refused comes back closed. */
  async #dial(hop: Hop, intermediates: readonly string[], deadline: Deadline): Promise<Connection> {
    const { proxy, tlsName } = hop;
    const context = await this.#network.tls.get({ ...this.plan.tls, intermediates });
    this.#dialledAtMs = performance.now();
    const connection = proxy
      ? await this.#openProxy(hop, proxy, context, deadline)
      : await this.#network.connect(hop.host, hop.port, this.plan.connectMs, deadline);
    if (tlsName === undefined) return connection;
    try {
      const { chainFault } = await connection.startTls(tlsName, context, deadline);
      if (chainFault !== undefined && this.plan.verify) connection.close();
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  /** A connection to the proxy, which for HTTPS is a tunnel to the server. */
  async #openProxy(hop: Hop, proxy: URL, context: SecureContext, deadline: Deadline): Promise<Connection> {
    const network = this.#network;
    const host = bareHost(proxy.hostname);
    const how = this.plan.proxy === network.proxy ? "connectAsOperator" : "connect";
    let connection: Connection | undefined;
    try {
      connection = await network[how](host, portOf(proxy), this.plan.connectMs, deadline);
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
    const { verify, validateName, allowedProtocols } = this.plan;
    const handshake = connection.handshake as Handshake;
    const fault = verify ? trustFault(handshake, validateName ? name : undefined) : undefined;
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
