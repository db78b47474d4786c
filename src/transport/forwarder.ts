import type { ClientRequest, OutgoingHttpHeaders } from "node:http";
import { Agent, request } from "node:https";
import type { Duplex } from "node:stream";
import { type Clock, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type Logger, silentLogger } from "../runtime/logger.js";
import type { LeaderAddress } from "../state/leadership.js";
import { ConnectionPool, type Sent } from "./connection-pool.js";
import { endToEnd } from "./headers.js";
import { connectPinned } from "./pinned.js";
import { type ApiRequest, type Reply, type Route, text } from "./route.js";

/** The headers with which Datadog's cluster agent marks a forwarded request and its reply. */
export const forwardedRequestHeader = "x-dca-follower-forwarded";
const forwardedReplyHeader = "x-dca-forwarded";

const warnEveryMs = 10_000;

/** Connects only to a server that shows the certificate which the Lease names. */
class PinnedAgent extends Agent {
  readonly #leader: LeaderAddress;

  constructor(leader: LeaderAddress) {
    // After a burst, the next one needs its connections again. The leader closes the idle ones.
    super({ keepAlive: true, maxFreeSockets: Infinity });
    this.#leader = leader;
  }

  override createConnection(_options: object, done?: (error: Error | null, stream: Duplex) => void): undefined {
    connectPinned(this.#leader).then((socket) => done?.(null, socket), done as (error: Error) => void);
    return undefined;
  }
}

/** What a follower keeps for one leader. */
interface Upstream {
  readonly leader: LeaderAddress;
  readonly agent: Agent;
  /** For `held` routes. */
  readonly pool: ConnectionPool;
  warnedAtMs: number;
  failuresSinceWarning: number;
}

/** A follower's reverse proxy to the leader. */
export class Forwarder {
  readonly #log: Logger;
  readonly #clock: Clock;
  #upstream: Upstream | undefined;

  constructor(log: Logger = silentLogger, clock: Clock = systemClock) {
    this.#log = log;
    this.#clock = clock;
  }

  /** Fails the requests that wait on anyone but `leader`, so that their clients find the successor at once. */
  follow(leader: LeaderAddress | undefined): void {
    const { url, fingerprint } = this.#upstream?.leader ?? {};
    if (url === leader?.url && fingerprint === leader?.fingerprint) return;
    this.#upstream?.agent.destroy();
    this.#upstream?.pool.close();
    this.#upstream = leader && {
      leader,
      agent: new PinnedAgent(leader),
      pool: new ConnectionPool(leader),
      warnedAtMs: -Infinity,
      failuresSinceWarning: 0,
    };
  }

  /** Resolves to the leader's reply, or to a 502 that says why there is none. */
  async forward(leader: LeaderAddress, { method, held }: Route, path: string, incoming: ApiRequest): Promise<Reply> {
    this.follow(leader);
    const upstream = this.#upstream as Upstream;
    const headers = { ...endToEnd(incoming.headers), [forwardedRequestHeader]: "true" };
    let isAbandoned = false;
    const sent: Sent = {
      body: incoming.body,
      onAbandoned: (listener) =>
        incoming.onAbandoned(() => {
          isAbandoned = true;
          listener();
        }),
    };
    try {
      const reply = await (held
        ? pooled(upstream.pool, { ":method": method, ":path": path, ...headers }, sent)
        : streamed(request(leader.url, { method, path, headers, agent: upstream.agent }), sent));
      if (reply.status === 508) this.#noteFailure(upstream, "the replica at that address does not lead");
      return reply;
    } catch (error) {
      if (!isAbandoned && upstream === this.#upstream) this.#noteFailure(upstream, messageOf(error));
      return text(`The leader at ${leader.url} did not answer: ${messageOf(error)}.`, 502);
    }
  }

  #noteFailure(upstream: Upstream, error: string): void {
    const now = this.#clock.now();
    upstream.failuresSinceWarning++;
    if (now - upstream.warnedAtMs < warnEveryMs) return;
    const fields = { leader: upstream.leader.url, error, requests: upstream.failuresSinceWarning };
    this.#log.warn(fields, "Cannot pass requests on to the leader");
    upstream.warnedAtMs = now;
    upstream.failuresSinceWarning = 0;
  }
}

async function pooled(pool: ConnectionPool, headers: OutgoingHttpHeaders, sent: Sent): Promise<Reply> {
  const reply = await pool.call(headers, sent);
  return replyOf(Number(reply.headers[":status"]), reply.headers, reply.body);
}

function streamed(call: ClientRequest, incoming: Sent): Promise<Reply> {
  return new Promise((resolve, reject) => {
    call.on("error", reject).on("response", (response) => {
      // A broken body is noticed by whoever reads it.
      response.on("error", () => {});
      resolve(replyOf(response.statusCode ?? 502, response.headers, response));
    });
    incoming.onAbandoned(() => call.destroy());
    call.end(incoming.body);
  });
}

function replyOf(status: number, given: ApiRequest["headers"], body: Reply["body"]): Reply {
  const { "content-type": type = "text/plain", ...headers } = endToEnd(given);
  headers[forwardedReplyHeader] = "true";
  return { status, type, headers, body };
}
