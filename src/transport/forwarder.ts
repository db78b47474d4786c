import { type Clock, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type Logger, silentLogger } from "../runtime/logger.js";
import type { LeaderAddress } from "../state/leadership.js";
import { ConnectionPool, type Sent } from "./connection-pool.js";
import { endToEnd } from "./headers.js";
import { readBody } from "./http-client.js";
import { type ApiRequest, type Reply, type Route, text } from "./route.js";

/** The headers with which Datadog's cluster agent marks a forwarded request and its reply. */
export const forwardedRequestHeader = "x-dca-follower-forwarded";
const forwardedReplyHeader = "x-dca-forwarded";

const warnEveryMs = 10_000;

/** What a follower keeps for one leader. */
interface LeaderLink {
  readonly leader: LeaderAddress;
  readonly pool: ConnectionPool;
  warnedAtMs: number;
  failuresSinceWarning: number;
}

/** A follower's reverse proxy to the leader. */
export class Forwarder {
  readonly #log: Logger;
  readonly #clock: Clock;
  #link: LeaderLink | undefined;

  constructor(log: Logger = silentLogger, clock: Clock = systemClock) {
    this.#log = log;
    this.#clock = clock;
  }

  /** Fails the requests that wait on anyone but `leader`, so that their clients find the successor at once. */
  follow(leader: LeaderAddress | undefined): void {
    const { url, fingerprint } = this.#link?.leader ?? {};
    if (url === leader?.url && fingerprint === leader?.fingerprint) return;
    this.#link?.pool.close();
    this.#link = leader && {
      leader,
      pool: new ConnectionPool(leader),
      warnedAtMs: -Infinity,
      failuresSinceWarning: 0,
    };
  }

  /** Resolves to the leader's reply, or to a 502 that says why there is none. */
  async forward(leader: LeaderAddress, { method, held }: Route, path: string, incoming: ApiRequest): Promise<Reply> {
    this.follow(leader);
    const link = this.#link as LeaderLink;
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
      const answer = await link.pool.call({ ":method": method, ":path": path, ...headers }, sent);
      // A held route's reply may go on a WebSocket, in one piece.
      const reply = replyOf(answer.headers, held ? await readBody(answer) : answer.body);
      if (reply.status === 508) this.#noteFailure(link, "the replica at that address does not lead");
      return reply;
    } catch (error) {
      if (!isAbandoned && link === this.#link) this.#noteFailure(link, messageOf(error));
      return text(`The leader at ${leader.url} did not answer: ${messageOf(error)}.`, 502);
    }
  }

  #noteFailure(link: LeaderLink, error: string): void {
    const now = this.#clock.now();
    link.failuresSinceWarning++;
    if (now - link.warnedAtMs < warnEveryMs) return;
    const fields = { leader: link.leader.url, error, requests: link.failuresSinceWarning };
    this.#log.warn(fields, "Cannot pass requests on to the leader");
    link.warnedAtMs = now;
    link.failuresSinceWarning = 0;
  }
}

function replyOf(given: ApiRequest["headers"], body: Reply["body"]): Reply {
  const { "content-type": type = "text/plain", ...headers } = endToEnd(given);
  headers[forwardedReplyHeader] = "true";
  return { status: Number(given[":status"]), type, headers, body };
}
