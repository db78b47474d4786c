import type { IncomingMessage, ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { messageOf, UserError } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import type { LeaderAddress } from "../state/leadership.js";
import { type Caller, ForbiddenError, otherCaller } from "./caller.js";
import { previousTokenHeader } from "./client.js";
import { type Forwarder, forwardedRequestHeader } from "./forwarder.js";
import { Gate, isRefusal, type Tokens, type Verdict } from "./gate.js";
import { connectionHeader, watchConnection } from "./hang-ups.js";
import type { RequestStats } from "./request-stats.js";
import { type ApiRequest, type Reply, type Route, text } from "./route.js";
import { type Match, Router } from "./router.js";
import { send } from "./send.js";
import { toUpstreamHeader, type Upstream } from "./upstream.js";
import type { Exchange, Handler } from "./websocket/server.js";

export interface HandlerOptions {
  readonly routes: readonly Route[];
  readonly log: Logger;
  /** Without them, only public routes open. */
  readonly tokens?: Tokens;
  /** Who calls the public routes. By default it is someone with no rights. */
  readonly anonymous?: Caller;
  readonly stats?: RequestStats;
  /** It gets the requests with a runner's token that match no route. */
  readonly upstream?: Upstream | undefined;
  /** Without it, this process answers everything itself. */
  readonly replica?: {
    readonly forwarder: Forwarder;
    leader(): "self" | LeaderAddress | undefined;
  };
}

type Headers = ApiRequest["headers"];
type Found = Match & { readonly kind: "found" };
type Finish = (reply: Reply, forwarded: boolean) => void;

const defaultMaxBodyBytes = 64 * 1024;
/** Agents post compressed metrics to the upstream, of a few megabytes at most. */
const passedOnMaxBodyBytes = 16 * 1024 * 1024;
const tokenHeaders = ["authorization", previousTokenHeader];
const noQuery = new URLSearchParams();
const noBody = Buffer.alloc(0);
const noLeader = text("Startup in progress", 503);
const forwardedTwice = text("This replica does not lead, and the request was forwarded once already.", 508);
const ownUpstream = text("This request comes from a Muster whose cluster_agent.upstream_url leads to Muster.", 508);
const leaderlessStatuses = [502, 503, 508];
/** Each new connection costs some replica a handshake, and during an election no replica has a leader. */
const disconnectEveryMs = 4;
/** Listening for `timeout` keeps Node from closing a connection as idle while its reply is still being made. */
const keepOpen = (): void => {};

/** Takes a request through routing, the token check, the body limit and forwarding, in that order. */
export function createHandler(options: HandlerOptions): Handler {
  const { routes, log, tokens, anonymous, stats, upstream, replica } = options;
  const router = new Router(routes);
  const gate = new Gate(tokens, anonymous);
  let disconnectedAtMs = -Infinity;

  /** Calls `go` at once, unless Kubernetes must be asked about the token. */
  function admit(match: Match, headers: Headers, go: (verdict: Verdict) => void): void {
    const route = match.kind === "found" ? match.route : undefined;
    const verdict = tokens === undefined && route === undefined ? otherCaller : gate.admit(route, headers);
    if (verdict instanceof Promise) void verdict.catch((error: unknown) => failure(route as Route, error)).then(go);
    else go(verdict);
  }

  function failure(route: Route, error: unknown): Reply {
    if (error instanceof UserError) return text(error.message, 400);
    if (error instanceof ForbiddenError) return text(error.message, 403);
    log.error({ route: route.name, err: error }, "A request failed");
    return text("The request failed inside Muster. Its log has the cause.", 500);
  }

  /** A Service moves no open connection. So one that finds no leader is closed, and the next may reach a better replica. */
  function shouldDisconnect({ leaderOnly }: Route, { status }: Reply): boolean {
    if (replica === undefined || leaderOnly !== true || !leaderlessStatuses.includes(status)) return false;
    if (performance.now() - disconnectedAtMs < disconnectEveryMs) return false;
    disconnectedAtMs = performance.now();
    return true;
  }

  /** Answers here or through the leader. Returns true if that will take a while. */
  function answer(route: Route, target: string, request: ApiRequest, finish: Finish): boolean {
    const leader = route.leaderOnly && replica !== undefined ? replica.leader() : "self";
    const again = request.headers[forwardedRequestHeader] !== undefined;
    const optional = route.leaderOnly === "if-known";
    const forwarded = typeof leader === "object" && !again;
    const fail = (error: unknown): void => finish(failure(route, error), forwarded);
    try {
      let reply: Reply | Promise<Reply>;
      if (forwarded && replica !== undefined) {
        reply = replica.forwarder.forward(leader, route, target, request);
        if (optional) reply = orOwnReply(reply, route, request);
      } else if (leader === "self" || optional) reply = route.handle(request);
      else reply = again ? forwardedTwice : noLeader;
      if (reply instanceof Promise) reply.then((given) => finish(given, forwarded)).catch(fail);
      else finish(reply, forwarded);
      return reply instanceof Promise;
    } catch (error) {
      fail(error);
      return false;
    }
  }

  /** The WebSocket's token is checked again for each request, since it may have been revoked. */
  function exchangeOf(match: Found, path: string, opening: Headers): Exchange {
    const { route, params } = match;
    const headers = Object.fromEntries(Object.entries(opening).filter(([name]) => tokenHeaders.includes(name)));
    return (body, onAbandoned, respond) =>
      admit(match, headers, (caller) => {
        if (isRefusal(caller)) return respond(caller, true);
        const startedAt = performance.now();
        answer(route, path, { caller, params, query: noQuery, headers, body, onAbandoned }, (reply, forwarded) => {
          stats?.record(route.name, reply.status, forwarded, performance.now() - startedAt);
          respond(reply, shouldDisconnect(route, reply));
        });
      });
  }

  /** The replica that has the client's connection tells the leader of its end, as if the client had. */
  function reportHangUp(incoming: IncomingMessage, route: Route, params: ApiRequest["params"]): void {
    const { headers } = incoming;
    if (headers[forwardedRequestHeader] !== undefined) return;
    const { authorization } = headers;
    headers[connectionHeader] =
      watchConnection(incoming, (id) => {
        const target = route.path.replace(/:(\w+)/g, (_, name: string) => encodeURIComponent(params[name] ?? ""));
        const request = { params, query: noQuery, headers: { authorization, [connectionHeader]: id }, body: "" };
        answer(route, target, { ...request, caller: otherCaller, onAbandoned() {} }, discard);
      }) ?? "";
  }

  function heldRouteAt(path: string): Found | undefined {
    const match = router.match("POST", path);
    return match.kind === "found" && match.route.held ? match : undefined;
  }

  const handle: Handler = (incoming, response, accept) => {
    const startedAt = performance.now();
    const { method = "GET", url: target = "/", headers } = incoming;
    const queryAt = target.indexOf("?");
    const path = queryAt < 0 ? target : target.slice(0, queryAt);
    const held = accept && heldRouteAt(path);
    const match = held ?? router.match(method, path);
    const passesOn = match.kind === "unknown" && upstream?.takes(target) && gate.mayPassOn(headers);
    const name = match.kind === "found" ? match.route.name : passesOn ? "upstream" : "unknown";
    const finish = (reply: Reply, forwarded = false): void => {
      stats?.record(name, reply.status, forwarded, performance.now() - startedAt);
      // A follower would only connect to this replica again, and only followers send such requests over HTTP/2.
      const hasChoice = incoming.httpVersionMajor === 1 && headers[forwardedRequestHeader] === undefined;
      if (hasChoice && match.kind === "found" && shouldDisconnect(match.route, reply))
        response.setHeader("connection", "close");
      send(response, reply, (error) => log.warn({ route: name, error: messageOf(error) }, "A reply was cut short"));
    };

    admit(match, headers, (caller) => {
      if (isRefusal(caller)) return finish(caller);
      if (headers[toUpstreamHeader] !== undefined) return finish(ownUpstream);
      if (passesOn && upstream !== undefined) {
        return readBody(incoming, passedOnMaxBodyBytes, finish, (body) => {
          void upstream.pass(method, target, headers, body.length > 0 ? body : undefined).then(finish);
        });
      }
      if (match.kind === "unknown") return finish(text("404 page not found", 404));
      if (match.kind === "wrong-method") {
        return finish({ ...text("method not allowed", 405), headers: { allow: match.allowed.join(", ") } });
      }

      const { route, params } = match;
      const limit = route.maxBodyBytes ?? defaultMaxBodyBytes;
      if (held !== undefined) return accept?.(limit, exchangeOf(held, path, headers));
      if (route.onHangUp !== undefined) reportHangUp(incoming, route.onHangUp, params);
      readBody(incoming, limit, finish, (body) => {
        const request: ApiRequest = {
          caller,
          params,
          query: queryAt < 0 ? noQuery : new URLSearchParams(target.slice(queryAt + 1)),
          headers,
          body: String(body),
          onAbandoned: (listener) => onAbandoned(response, listener),
        };
        if (answer(route, target, request, finish)) response.on("timeout", keepOpen);
      });
    });
  };
  const opensGrpc = (headers: Headers): boolean => (upstream ? gate.mayPassOn(headers) : gate.isRunner(headers));
  return Object.assign(handle, { opensGrpc });
}

/** A forwarded reply keeps its stream open until its body has been read. */
function discard({ body }: Reply): void {
  if (typeof body === "object" && Symbol.asyncIterator in body) buffer(body).catch(() => {});
}

/** Answers here after all if the leader cannot be reached. */
async function orOwnReply(forwarded: Promise<Reply>, route: Route, request: ApiRequest): Promise<Reply> {
  const reply = await forwarded;
  return reply.status === 502 ? route.handle(request) : reply;
}

/** Refuses a body as soon as it is known to be too long. The rest of it is then thrown away unread. */
function readBody(
  incoming: IncomingMessage,
  limit: number,
  refuse: (reply: Reply) => void,
  done: (body: Buffer) => void,
): void {
  const refuseAsTooLong = (): void => refuse(text(`The request body is over the limit of ${limit} bytes.`, 413));
  if (incoming.method === "GET" || incoming.method === "HEAD") {
    done(noBody);
    return;
  }
  if (Number(incoming.headers["content-length"]) > limit) {
    refuseAsTooLong();
    return;
  }
  const chunks: Buffer[] = [];
  let size = 0;
  const end = (): void => {
    // Over HTTP/2, a body that is cut off ends too.
    if (incoming.aborted) return;
    // `splice` frees the chunks, which these listeners would otherwise keep until the reply.
    done(Buffer.concat(chunks.splice(0)));
  };
  const take = (chunk: Buffer): void => {
    size += chunk.length;
    chunks.push(chunk);
    if (size <= limit) return;
    incoming.off("data", take).off("end", end);
    refuseAsTooLong();
  };
  incoming.on("data", take).on("end", end);
}

function onAbandoned(response: ServerResponse, listener: () => void): void {
  if (response.destroyed) queueMicrotask(listener);
  else response.once("close", () => response.writableEnded || listener());
}
