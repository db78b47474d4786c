import type { ClientRequest } from "node:http";
import { Agent, request } from "node:https";
import type { Duplex } from "node:stream";
import { systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type Logger, silentLogger } from "../runtime/logger.js";
import type { LeaderAddress } from "../state/leadership.js";
import { ConnectionPool, type Sent } from "./connection-pool.js";
import { connectPinned } from "./pinned.js";
import { Reachability } from "./reachability.js";
import { type ApiRequest, type Reply, type Route, text } from "./route.js";

/** Datadog's marks, on a request and on its reply. */
export const forwardedRequestHeader = "x-dca-follower-forwarded";
const forwardedReplyHeader = "x-dca-forwarded";

const hopByHop = new Set([
  "host",
  "connection",
  "proxy-connection",
  "http2-settings",
  "keep-alive",
  "transfer-encoding",
  "content-length",
  "upgrade",
  "te",
  "expect",
]);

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

interface Ways {
  readonly leader: LeaderAddress;
  readonly agent: Agent;
  readonly connections: ConnectionPool;
  readonly reachability: Reachability;
}

/** A follower's reverse proxy to the leader. */
export class Forwarder {
  readonly #log: Logger;
  #current: Ways | undefined;

  constructor(log: Logger = silentLogger) {
    this.#log = log;
  }

  /** Since when no request has got through to the present leader, on the system's monotonic clock. */
  get failingSinceMs(): number | undefined {
    return this.#current?.reachability.failingSinceMs;
  }

  /** Fails the requests that wait on anyone but `leader`, so that their clients find the successor at once. */
  follow(leader: LeaderAddress | undefined): void {
    const { url, fingerprint } = this.#current?.leader ?? {};
    if (url === leader?.url && fingerprint === leader?.fingerprint) return;
    this.#current?.agent.destroy();
    this.#current?.connections.close();
    this.#current = leader && {
      leader,
      agent: new PinnedAgent(leader),
      connections: new ConnectionPool(leader),
      reachability: new Reachability(leader.url, this.#log, systemClock),
    };
  }

  forward(leader: LeaderAddress, { method, held }: Route, path: string, incoming: ApiRequest): Promise<Reply> {
    this.follow(leader);
    const ways = this.#current as Ways;
    const { agent, connections, reachability } = ways;
    const { body, onAbandoned } = incoming;
    let abandoned = false;
    const sent: Sent = {
      body,
      onAbandoned: (listener) =>
        onAbandoned(() => {
          abandoned = true;
          listener();
        }),
    };
    const headers = endToEnd(incoming.headers);
    headers[forwardedRequestHeader] = "true";
    const reply = held
      ? connections
          .call({ ":method": method, ":path": path, ...headers }, sent)
          .then(({ headers, body }) => replyOf(Number(headers[":status"]), headers, body))
      : streamed(request(leader.url, { method, path, headers, agent }), sent);
    return reply.then(
      (given) => {
        if (given.status === 508) reachability.failed(new Error("the replica at that address does not lead"));
        else reachability.answered();
        return given;
      },
      (error: unknown) => {
        if (!abandoned && ways === this.#current) reachability.failed(error);
        return text(`The leader at ${leader.url} did not answer: ${messageOf(error)}.`, 502);
      },
    );
  }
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

function endToEnd(headers: ApiRequest["headers"]): Record<string, string> {
  const kept = Object.entries(headers).filter(([name]) => !hopByHop.has(name) && !name.startsWith(":"));
  return Object.fromEntries(kept.map(([name, value]) => [name, String(value)]));
}
