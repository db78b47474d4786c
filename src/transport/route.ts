import type { IncomingHttpHeaders } from "node:http";
import * as v from "valibot";
import { toJson } from "../integration/value.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { hasMoreCollections } from "../runtime/json-size.js";
import type { Caller } from "./caller.js";

export interface ApiRequest {
  readonly caller: Caller;
  /** The decoded `:name` segments of the path. */
  readonly params: Readonly<Record<string, string>>;
  readonly query: URLSearchParams;
  readonly headers: IncomingHttpHeaders;
  /** Empty for a GET. */
  readonly body: string;
  /** Calls `listener` if the client goes away before the reply is complete. */
  onAbandoned(listener: () => void): void;
}

export interface Reply {
  readonly status: number;
  readonly type: string;
  /** An iterable is sent piece by piece, with back-pressure, and lets other work run in between. */
  readonly body: string | Uint8Array | Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;
  readonly headers?: Readonly<Record<string, string>>;
}

export interface Route {
  /** The `handler` label of the request metrics. */
  readonly name: string;
  readonly method: "GET" | "POST" | "DELETE";
  /** Such as `/api/v1/tags/node/:node`. */
  readonly path: string;
  /**
   * The token that opens it, or the route's own test of the bearer token. The admin token opens runner routes too.
   * `admin` routes also take the read-only token and people's own, as far as their rights go.
   */
  readonly access: "public" | "runner" | "admin" | ((token: string) => boolean);
  /**
   * The handler shows and changes only what `request.caller` may, in its errors and counts too. Without this, an admin
   * route's GET is for callers who may read everything, and its other methods are for those who administer.
   */
  readonly honoursNamespaces?: boolean;
  /** A GET that is only for those who administer. */
  readonly adminOnly?: boolean;
  /** A follower passes the request on to the leader. With `if-known` it answers by itself when there is none. */
  readonly leaderOnly?: boolean | "if-known";
  /**
   * The leader may hold one for each of thousands of clients. So a client may send them on a WebSocket.
   * Its replies' bodies are strings.
   */
  readonly held?: boolean;
  /**
   * A route that is called for the client when it closes the connection of its last request here. Its path has the same
   * parameters, and both requests name the connection in the header `connectionHeader`.
   */
  readonly onHangUp?: Route;
  /** What a browser sees in place of the plain refusal. It must hold no data. */
  readonly signIn?: () => Reply;
  /** Default 64 KiB. */
  readonly maxBodyBytes?: number;
  /** A thrown `UserError` is answered 400 with its message, and a `ForbiddenError` 403. */
  handle(request: ApiRequest): Reply | Promise<Reply>;
}

export function json(data: unknown, status = 200): Reply {
  return { status, type: "application/json", body: toJson(data) };
}

export function text(message: string, status = 200): Reply {
  return { status, type: "text/plain; charset=utf-8", body: `${message}\n` };
}

const mostCollections = 2_000_000;

/** Reads a JSON body, or throws a `UserError` that names the field at fault. An empty body is `{}`. */
export function parseBody<S extends v.GenericSchema>(request: ApiRequest, schema: S): v.InferOutput<S> {
  if (hasMoreCollections(request.body, mostCollections)) {
    throw new UserError(`The request body holds more than the limit of ${mostCollections} maps and lists.`);
  }
  let data: unknown;
  try {
    data = request.body === "" ? {} : JSON.parse(request.body.replace(/^\uFEFF/, ""));
  } catch (error) {
    if (request.body.slice(0, 4).includes("\0")) throw new UserError("The request body looks like UTF-16. Send UTF-8.");
    throw new UserError(`The request body is not JSON: ${messageOf(error).replace(/, .*/s, "")}.`);
  }
  const result = v.safeParse(schema, data, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw new UserError(`Bad request body at ${v.getDotPath(issue) ?? "the top level"}: ${issue.message}.`);
}

/** A JSON object whose last member is a list too long to build at once. */
export function jsonWithList(head: object, key: string, items: Iterable<unknown>): Reply {
  function* body(): Iterable<string> {
    yield toJson({ ...head, [key]: [] }).slice(0, -"]}".length);
    let separator = "";
    for (const item of items) {
      yield separator + toJson(item);
      separator = ",";
    }
    yield "]}";
  }
  return { status: 200, type: "application/json", body: body() };
}
