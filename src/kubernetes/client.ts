import { StringDecoder } from "node:string_decoder";
import { promisify } from "node:util";
import { gunzip } from "node:zlib";
import { isMapping } from "../integration/value.js";
import { codeOf, messageOf } from "../runtime/errors.js";
import { HttpClient, type HttpResponse, readBody, retryAfterMs } from "../transport/http-client.js";
import type { ClusterAccess } from "./access.js";
import type { KubeObject } from "./object-source.js";
import {
  apiVersionOf,
  describeRule,
  describeTarget,
  groupPathOf,
  pathOf,
  resourceOf,
  type Target,
} from "./resources.js";

const methods = { get: "GET", list: "GET", watch: "GET", create: "POST", update: "PUT", patch: "PATCH" } as const;
type Verb = keyof typeof methods;

/** The codes of a connection that the server closed before it answered. */
const closedCodes = new Set<string | undefined>(["UND_ERR_SOCKET", "ECONNRESET", "EPIPE"]);

interface CallOptions {
  /** In place of the target's own. */
  readonly path?: string;
  readonly query?: Readonly<Record<string, string | undefined>>;
  /** Asks the server to leave out everything but `metadata`. */
  readonly metadataOnly?: boolean | undefined;
  /** How long the connection may stay silent. By default the client's. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal | undefined;
}

export interface KubeList {
  readonly metadata: { readonly resourceVersion: string; readonly continue?: string };
  readonly items: KubeObject[];
}

/** A failed call. The message names the call and the cause, and for a refusal the RBAC rule that is missing. */
export class KubeError extends Error {
  override readonly name = "KubeError";

  constructor(
    message: string,
    /** The HTTP status, or 0 when no whole answer came: the server may then have carried the call out. */
    readonly status: number,
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}

export function statusOf(error: unknown): number {
  return error instanceof KubeError ? error.status : 0;
}

/** Calls the API server on connections of its own, which it keeps open. */
export class KubeClient {
  readonly #access: ClusterAccess;
  readonly #timeoutMs: number;
  readonly #http = new HttpClient();

  constructor(access: ClusterAccess, timeoutMs = 10_000) {
    this.#access = access;
    this.#timeoutMs = timeoutMs;
  }

  /** A client for the same cluster, whose calls never share a connection with this one's. */
  fork(): KubeClient {
    return new KubeClient(this.#access, this.#timeoutMs);
  }

  /** Undefined when there is no such object. */
  async get<T = KubeObject>(target: Target, options?: CallOptions): Promise<T | undefined> {
    try {
      return await this.#call<T>("get", target, options);
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      throw error;
    }
  }

  async list(target: Target, options?: CallOptions): Promise<KubeList> {
    const { metadata, items } = await this.#call<KubeList>("list", target, options);
    if (items === null || Array.isArray(items)) return { metadata, items: items ?? [] };
    throw failure("list", target, "the answer is not a list");
  }

  /** Whether the server says that it has no such kind. Every account may ask, so this tells a missing CRD from a 403. */
  async lacksKind(target: Target, options?: CallOptions): Promise<boolean> {
    const response = await this.#send("get", target, { ...options, path: groupPathOf(target) });
    const text = await textOf(response);
    const { kind, resources } = parseAnswer(text);
    // The first is the server's own page for an unknown group. A proxy's 404 says nothing.
    if (response.status === 404) return text.trim() === "404 page not found" || kind === "Status";
    return Array.isArray(resources) && !resources.some(({ name }) => name === resourceOf(target.kind).plural);
  }

  /**
   * Compare-and-swap: replaces the object that has the body's resource version, or without one creates it.
   * Undefined means that another writer came first.
   */
  async swap<T extends KubeObject>(target: Target, object: T, options?: CallOptions): Promise<T | undefined> {
    const verb = object.metadata.resourceVersion === undefined ? "create" : "update";
    const body = { apiVersion: apiVersionOf(target), kind: target.kind, ...object };
    try {
      return await this.#call<T>(verb, target, options, body);
    } catch (error) {
      if (statusOf(error) === 409 || (statusOf(error) === 404 && verb === "update")) return undefined;
      throw error;
    }
  }

  /** Asks the server a question, and gives the `status` of its answer. Nothing is stored. */
  async review<Status>(kind: "TokenReview" | "SubjectAccessReview", spec: object): Promise<Partial<Status>> {
    const body = { apiVersion: apiVersionOf({ kind }), kind, spec };
    return (await this.#call<{ status?: Status }>("create", { kind }, {}, body)).status ?? {};
  }

  async patch(target: Target, changes: object, options?: CallOptions): Promise<void> {
    await this.#call("patch", target, options, changes);
  }

  /** Resolves when the server has accepted the watch. Each item holds the lines, one event each, that came together. */
  async watch(target: Target, options: CallOptions): Promise<AsyncIterable<readonly string[]>> {
    return linesOf(await this.#open("watch", target, { ...options, query: { ...options.query, watch: "1" } }), target);
  }

  /** Closes every connection, and fails the calls under way. The client can be used again. */
  close(): void {
    this.#http.close();
  }

  async #call<T>(verb: Verb, target: Target, options: CallOptions = {}, body?: object): Promise<T> {
    const response = await this.#open(verb, target, options, body && JSON.stringify(body));
    const text = await textOf(response).catch((error: unknown) => {
      throw failure(verb, target, `the answer was cut short (${messageOf(error)})`);
    });
    const answer = parseAnswer(text);
    if (isMapping(answer["metadata"])) return answer as T;
    throw failure(verb, target, `${this.#access.server} did not answer with a Kubernetes object`);
  }

  /** Resolves with a successful response. After a 401 it renews the credentials, and tries once more. */
  async #open(verb: Verb, target: Target, options: CallOptions, body?: string): Promise<HttpResponse> {
    let response: HttpResponse;
    try {
      response = await this.#send(verb, target, options, body);
      if (response.status === 401) {
        await textOf(response).catch(() => "");
        response = await this.#send(verb, target, options, body, true);
      }
    } catch (error) {
      throw failure(verb, target, `${messageOf(error)} (API server ${this.#access.server})`);
    }
    if (response.status >= 200 && response.status < 300) return response;
    throw refusal(verb, target, response, await textOf(response).catch(() => ""));
  }

  async #send(verb: Verb, target: Target, options: CallOptions, body?: string, renew = false): Promise<HttpResponse> {
    const { headers: identity, ...connect } = await this.#access.credentials(renew);
    const { query = {}, metadataOnly, timeoutMs = this.#timeoutMs, signal } = options;
    const path = options.path ?? pathOf(verb === "create" ? { ...target, name: undefined } : target);
    const url = new URL(this.#access.server + path);
    for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, value);
    const partial = `application/json;as=PartialObjectMetadata${verb === "list" ? "List" : ""};g=meta.k8s.io;v=v1,`;
    const headers = {
      ...identity,
      "user-agent": "muster",
      accept: `${metadataOnly ? partial : ""}application/json`,
      // The server sends a plain list in many small pieces, which cost more to receive than gzip does to undo.
      ...(verb === "list" && { "accept-encoding": "gzip" }),
      ...(body && { "content-type": verb === "patch" ? "application/merge-patch+json" : "application/json" }),
    };
    const request = { method: methods[verb], headers, body, connect, timeoutMs, timeoutOf: "silence", signal } as const;
    return this.#http.request(url, request).catch((error: unknown) => {
      // The server may close an idle connection just as a call takes it. The second try gets a new one.
      if (closedCodes.has(codeOf(error))) return this.#http.request(url, request);
      throw error;
    });
  }
}

function failure(verb: Verb, target: Target, cause: string, status = 0, waitMs = 0): KubeError {
  return new KubeError(`Cannot ${verb} ${describeTarget(target)}: ${cause.replace(/\.$/, "")}.`, status, waitMs);
}

function refusal(verb: Verb, target: Target, response: HttpResponse, text: string): KubeError {
  const { status } = response;
  const { kind, message } = parseAnswer(text);
  const detail = (typeof message === "string" ? message : text).trim().slice(0, 500) || response.statusText;
  let cause = `the API server answered ${status} (${detail})`;
  // A proxy's 404 says nothing of whether the object exists.
  if (status === 404 && kind !== "Status")
    return failure(verb, target, `${cause}. Check its URL, and any proxy in front of it`);
  if (status === 401) cause += ". It does not accept Muster's token or certificate: renew it";
  // A quota, an admission rule and a namespace under deletion answer 403 too.
  if (status === 403 && !/quota|denied|terminat/i.test(detail.replace(/"[^"]*"/g, ""))) {
    cause += `. ${describeRule(target, verb === "list" || verb === "watch" ? ["list", "watch"] : [verb])}`;
  }
  return failure(verb, target, cause, status, retryAfterMs(response));
}

function parseAnswer(text: string): Readonly<Record<string, unknown>> {
  try {
    const answer: unknown = JSON.parse(text);
    return isMapping(answer) ? answer : {};
  } catch {
    return {};
  }
}

async function textOf(response: HttpResponse): Promise<string> {
  const bytes = await readBody(response);
  if (response.headers["content-encoding"] !== "gzip") return bytes.toString();
  return (await promisify(gunzip)(bytes, { chunkSize: Math.max(bytes.length * 16, 1024) })).toString();
}

async function* linesOf(response: HttpResponse, target: Target): AsyncIterable<readonly string[]> {
  const decoder = new StringDecoder();
  let rest = "";
  try {
    for await (const chunk of response.body) {
      const lines = decoder.write(chunk).split("\n");
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? "";
      if (lines.length > 0) yield lines;
    }
  } catch (error) {
    throw failure("watch", target, `the connection was lost (${messageOf(error)})`);
  }
}
