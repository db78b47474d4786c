import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import { messageOf, UserError } from "../runtime/errors.js";
import type { LeaderAddress } from "../runtime/leadership.js";
import type { Logger } from "../runtime/logger.js";
import { tokenTest } from "../runtime/tokens.js";
import { type Forwarder, forwardedRequestHeader } from "./forwarder.js";
import type { RequestStats } from "./request-stats.js";
import { type ApiRequest, type Reply, type Route, text } from "./route.js";
import { type Match, Router } from "./router.js";
import { send } from "./send.js";

export interface HandlerOptions {
  readonly routes: readonly Route[];
  readonly log: Logger;
  /** Without them, only public routes open. */
  readonly tokens?: { readonly runner: string; readonly admin: string };
  readonly stats?: RequestStats;
  /** Without it, this process answers everything itself. */
  readonly replica?: {
    readonly forwarder: Forwarder;
    leader(): "self" | LeaderAddress | undefined;
  };
}

const defaultMaxBodyBytes = 64 * 1024;
const challenge = { "www-authenticate": 'Bearer realm="Datadog Agent"' };
const noQuery = new URLSearchParams();
/** A connection whose reply is still in the making is not idle. */
const keepOpen = (): void => {};

/** Takes a request through routing, the token check, the body limit and forwarding, in that order. */
export function createHandler({ routes, log, tokens, stats, replica }: HandlerOptions): RequestListener {
  const router = new Router(routes);
  const isRunner = tokenTest(tokens?.runner ?? "");
  const isAdmin = tokenTest(tokens?.admin ?? "");

  function refusalOf(match: Match, authorization: string | undefined): Reply | undefined {
    const access = match.kind === "found" ? match.route.access : "runner";
    if (access === "public" || (tokens === undefined && match.kind !== "found")) return undefined;
    if (authorization === undefined || !/^bearer /i.test(authorization)) {
      const reply = (match.kind === "found" && match.route.signIn?.()) || text("no session token provided");
      return { ...reply, status: 401, headers: { ...reply.headers, ...challenge } };
    }
    const token = authorization.slice(7);
    const allowed =
      typeof access === "function" ? access(token) : (access === "runner" && isRunner(token)) || isAdmin(token);
    return allowed ? undefined : text("invalid session token", 403);
  }

  function failure(route: Route, error: unknown): Reply {
    if (error instanceof UserError) return text(error.message, 400);
    log.error({ route: route.name, err: error }, "A request failed");
    return text("The request failed inside Muster. Its log has the cause.", 500);
  }

  return (incoming, response) => {
    const startedAt = performance.now();
    const { method = "GET", url: target = "/", headers } = incoming;
    const queryAt = target.indexOf("?");
    const match = router.match(method, queryAt < 0 ? target : target.slice(0, queryAt));
    const name = match.kind === "found" ? match.route.name : "unknown";
    let forwarded = false;
    const finish = (reply: Reply): void => {
      stats?.record(name, reply.status, forwarded, performance.now() - startedAt);
      send(response, reply, (error) => log.warn({ route: name, error: messageOf(error) }, "A reply was cut short"));
    };

    const refusal = refusalOf(match, headers.authorization);
    if (refusal !== undefined) return finish(refusal);
    if (match.kind === "unknown") return finish(text("404 page not found", 404));
    if (match.kind === "wrong-method") {
      return finish({ ...text("method not allowed", 405), headers: { allow: match.allowed.join(", ") } });
    }

    const { route, params } = match;
    const answer = (request: ApiRequest): Reply | Promise<Reply> => {
      const leader = route.leaderOnly && replica !== undefined ? replica.leader() : "self";
      if (leader === "self" || replica === undefined) return route.handle(request);
      const again = headers[forwardedRequestHeader] !== undefined;
      const optional = route.leaderOnly === "if-known";
      if (leader === undefined || again) {
        if (optional) return route.handle(request);
        return again
          ? text("This replica does not lead, and the request was forwarded once already.", 508)
          : text("Startup in progress", 503);
      }
      forwarded = true;
      const reply = replica.forwarder.forward(leader, route, target, request);
      return optional ? reply.then((given) => (given.status === 502 ? route.handle(request) : given)) : reply;
    };
    const limit = route.maxBodyBytes ?? defaultMaxBodyBytes;
    readBody(incoming, limit, (body) => {
      if (body === undefined) return finish(text(`The request body is over the limit of ${limit} bytes.`, 413));
      const query = queryAt < 0 ? noQuery : new URLSearchParams(target.slice(queryAt + 1));
      const fail = (error: unknown): void => finish(failure(route, error));
      try {
        const reply = answer({
          params,
          query,
          headers,
          body,
          onAbandoned: (listener) => onAbandoned(response, listener),
        });
        if (!(reply instanceof Promise)) return finish(reply);
        response.on("timeout", keepOpen);
        reply.then(finish).catch(fail);
      } catch (error) {
        fail(error);
      }
    });
  };
}

/** Gives undefined as soon as the body is known to be too long. The rest of it is then thrown away unread. */
function readBody(incoming: IncomingMessage, limit: number, done: (body: string | undefined) => void): void {
  if (incoming.method === "GET" || incoming.method === "HEAD") {
    done("");
    return;
  }
  if (Number(incoming.headers["content-length"]) > limit) {
    done(undefined);
    return;
  }
  const chunks: Buffer[] = [];
  let size = 0;
  const end = (): void => {
    // Over HTTP/2, a body that is cut off ends too.
    if (incoming.aborted) return;
    // The list is emptied, since these listeners last until the reply.
    done(String(chunks.length === 1 ? chunks.pop() : Buffer.concat(chunks.splice(0))));
  };
  const take = (chunk: Buffer): void => {
    size += chunk.length;
    chunks.push(chunk);
    if (size <= limit) return;
    incoming.off("data", take).off("end", end);
    done(undefined);
  };
  incoming.on("data", take).on("end", end);
}

function onAbandoned(response: ServerResponse, listener: () => void): void {
  if (response.destroyed) queueMicrotask(listener);
  else response.once("close", () => response.writableEnded || listener());
}
