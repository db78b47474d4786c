import { randomUUID } from "node:crypto";
import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { createServer, type Server } from "node:https";
import type { Socket } from "node:net";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import type { Backend, BackendOptions } from "./kube-cluster.js";
import { ApiFailure, type Change, FakeStore, type Manifest, mergePatch } from "./kube-store.js";

export interface FakeRequest {
  readonly verb: string;
  /** Such as `services`. */
  readonly plural: string;
  readonly namespace?: string;
  readonly name?: string;
  readonly query: URLSearchParams;
  readonly token: string;
  readonly atMs: number;
}

/** Answers a request in the server's place and returns true, or returns false to let it through. */
type Fault = (request: FakeRequest, response: ServerResponse) => boolean;

interface Watch {
  readonly plural: string;
  readonly response: ServerResponse;
  readonly listener: (change: Change) => void;
}

const pathPattern = /^\/(?:api|apis\/[^/]+)\/v1\w*(?:\/namespaces\/([^/]+)(?=\/))?\/([^/]+)(?:\/([^/]+))?(?:\/(\w+))?$/;
const customPlurals = ["checks", "httproutes", "gateways", "servicemonitors", "podmonitors", "probes"];
const ownAudience = "https://kubernetes.default.svc";
const verbs: Record<string, string> = { POST: "create", PUT: "update", PATCH: "patch", DELETE: "delete" };

/** A small API server: paged lists, watches, compare-and-swap, RBAC, and faults on demand. */
export class FakeApiServer implements Backend {
  /** Every request but the harness's own. */
  readonly requests: FakeRequest[] = [];
  readonly faults = new Set<Fault>();
  readonly #options: BackendOptions;
  readonly #store = new FakeStore();
  readonly #watches = new Set<Watch>();
  readonly #pages = new Map<string, { items: Manifest[]; version: number }>();
  readonly #accounts = new Map<string, Manifest>();
  readonly #sockets = new Set<Socket>();
  #server: Server | undefined;

  constructor(options: BackendOptions) {
    this.#options = options;
    for (const name of ["default", "kube-system"]) this.#store.create("namespaces", undefined, { metadata: { name } });
    const spec = { clusterIP: "10.96.0.1", ports: [{ name: "https", port: 443 }] };
    this.#store.create("services", "default", { metadata: { name: "kubernetes" }, spec });
  }

  async up() {
    this.#server = createServer({ ...this.#options.tls, keepAliveTimeout: 90_000 }, (request, response) => {
      this.#serve(request, response).catch((error) => sendStatus(response, error.code ?? 500, error.message));
    });
    this.#server.on("connection", (socket: Socket) => {
      this.#sockets.add(socket.on("close", () => this.#sockets.delete(socket)));
    });
    await once(this.#server.listen(this.#options.port, "127.0.0.1"), "listening");
  }

  async down() {
    const closed = new Promise((resolve) => this.#server?.close(resolve));
    this.dropConnections();
    await closed;
    this.compact();
  }

  backUp() {
    return this.#store.backUp();
  }

  stop = () => this.down();
  log = () => "";

  /** Answers matching requests with `status`, `times` times or until the returned function is called. */
  fail(
    match: { verb?: string; plural?: string; status: number; retryAfterS?: number; times?: number },
    when: (request: FakeRequest) => boolean = () => true,
  ) {
    let left = match.times ?? Infinity;
    const fault: Fault = (request, response) => {
      const { verb = request.verb, plural = request.plural } = match;
      if (verb !== request.verb || plural !== request.plural || !when(request) || left-- <= 0) return false;
      if (match.retryAfterS) response.setHeader("retry-after", match.retryAfterS);
      sendStatus(response, match.status, "injected fault");
      return true;
    };
    this.faults.add(fault);
    return () => void this.faults.delete(fault);
  }

  /** Watches and lists that resume from before now get 410. */
  compact() {
    this.#store.compact();
    this.#pages.clear();
  }

  openWatches(plural: string) {
    return [...this.#watches].filter((watch) => watch.plural === plural).length;
  }

  /** Open watches stay open and send nothing more. */
  silenceWatches() {
    for (const watch of this.#watches) this.#store.listeners.delete(watch.listener);
    this.#watches.clear();
  }

  dropConnections() {
    for (const socket of this.#sockets) socket.destroy();
  }

  endWatches() {
    for (const watch of this.#watches) this.#end(watch);
  }

  /** Sends raw text, or else a bookmark, on the open watches. */
  writeToWatches(raw = this.#bookmark()) {
    for (const { response } of this.#watches) response.write(raw);
  }

  #bookmark() {
    return line("BOOKMARK", { metadata: { resourceVersion: String(this.#store.version) } });
  }

  async #serve(incoming: IncomingMessage, response: ServerResponse) {
    const { pathname, searchParams: query } = new URL(incoming.url!, "https://fake");
    if (pathname === "/readyz") return send(response, 200, {});
    const [, group, rest] = /^\/apis\/([^/]+)\/[^/]+(.*)$/.exec(pathname) ?? [];
    const definitions = this.#store.list("customresourcedefinitions").filter(({ spec }) => spec.group === group);
    const resources = definitions.map(({ spec }) => ({ name: spec.names.plural }));
    if (rest === "") return resources.length > 0 ? send(response, 200, { resources }) : sendNoPage(response);
    const [, namespace, plural, name, subresource] = pathPattern.exec(pathname) ?? [];
    if (!plural) throw new ApiFailure(404, "the server could not find the requested resource");
    const verb = verbs[incoming.method!] ?? (name ? "get" : query.has("watch") ? "watch" : "list");
    const token = incoming.headers.authorization?.replace("Bearer ", "") ?? "";
    const request = { verb, plural, namespace, name, query, token, atMs: performance.now() };
    const body = JSON.parse((await text(incoming)) || "{}");
    if (incoming.headers["user-agent"] !== "harness") {
      this.requests.push(request);
      for (const fault of this.faults) if (fault(request, response)) return;
    }
    this.#authorize({ ...request, plural: subresource === "status" ? `${plural}/status` : plural });
    if (customPlurals.includes(plural) && !resources.some((resource) => resource.name === plural)) {
      return sendNoPage(response);
    }

    const store = this.#store;
    const trim = (object: Manifest) =>
      incoming.headers.accept?.includes("PartialObjectMetadata") ? { metadata: object.metadata } : object;
    if (verb === "list") return send(response, 200, this.#list(request, trim));
    if (verb === "watch") return this.#watch(request, response, trim);
    if (plural.endsWith("reviews")) return send(response, 201, { metadata: {}, status: this.#review(body.spec) });
    if (!name) return send(response, 201, store.create(plural, namespace, body));
    const object = store.get(plural, namespace, name);
    if (subresource === "token") {
      const issued = randomUUID();
      this.#accounts.set(issued, { ...object.metadata, audiences: body.spec.audiences ?? [ownAudience] });
      return send(response, 201, { status: { token: issued } });
    }
    if (verb === "get") return send(response, 200, trim(object));
    if (verb === "delete" && plural === "customresourcedefinitions") this.#uninstall(object.spec.names.plural);
    if (verb === "delete") return send(response, 200, store.delete(plural, object));
    send(response, 200, store.update(plural, object, verb === "patch" ? mergePatch(object, body) : body));
  }

  #uninstall(plural: string) {
    for (const object of this.#store.list(plural)) this.#store.delete(plural, object);
    for (const watch of this.#watches) if (watch.plural === plural) this.#end(watch);
  }

  #authorize({ token, verb, plural, namespace, name, query }: FakeRequest) {
    if (token === this.#options.token) return;
    const account = this.#accountOf(token, [ownAudience]);
    if (!account) throw new ApiFailure(401, "Unauthorized");
    const named = name ?? /^metadata\.name=(.*)/.exec(query.get("fieldSelector") ?? "")?.[1];
    if (!this.#allows(account.name, { verb, resource: plural, namespace, name: named }))
      throw new ApiFailure(
        403,
        `${plural} is forbidden: User "${userOf(account)}" cannot ${verb} resource "${plural}"`,
      );
  }

  #accountOf(token: string, audiences: readonly string[]) {
    const account = this.#accounts.get(token);
    const exists = this.#store.list("serviceaccounts").some(({ metadata }) => metadata.uid === account?.uid);
    return exists && account?.audiences.some((each: string) => audiences.includes(each)) ? account : undefined;
  }

  /** Answers a TokenReview or a SubjectAccessReview. */
  #review({ token, audiences, user, resourceAttributes }: Manifest) {
    if (resourceAttributes)
      return { allowed: user === "admin" || this.#allows(user.split(":").at(-1), resourceAttributes) };
    if (token === this.#options.token) return { authenticated: true, user: { username: "admin" } };
    const account = this.#accountOf(token, audiences?.length > 0 ? audiences : [ownAudience]);
    return account ? { authenticated: true, user: { username: userOf(account) }, audiences: account.audiences } : {};
  }

  #allows(accountName: string, { verb, resource, namespace, name }: Manifest) {
    const allows = (rule: Manifest) =>
      rule.resources.includes(resource) && rule.verbs.includes(verb) && (rule.resourceNames?.includes(name) ?? true);
    return [...this.#store.list("clusterrolebindings"), ...this.#store.list("rolebindings")].some(
      ({ metadata, subjects, roleRef }) =>
        (metadata.namespace ?? namespace) === namespace &&
        subjects.some((subject: Manifest) => subject.name === accountName) &&
        this.#store.get(`${roleRef.kind.toLowerCase()}s`, metadata.namespace, roleRef.name).rules.some(allows),
    );
  }

  #list(request: FakeRequest, trim: (object: Manifest) => Manifest) {
    const resumed = request.query.get("continue");
    const page = resumed
      ? this.#pages.get(resumed)
      : { items: this.#store.list(request.plural).filter(selector(request)), version: this.#store.version };
    if (!page) throw new ApiFailure(410, "The provided continue parameter is too old");
    const limit = Number(request.query.get("limit")) || Infinity;
    const next = page.items.length > limit ? randomUUID() : undefined;
    if (next) this.#pages.set(next, { ...page, items: page.items.slice(limit) });
    const items = page.items.slice(0, limit).map(({ kind: _kind, apiVersion: _version, ...item }) => trim(item));
    return { metadata: { resourceVersion: String(page.version), continue: next }, items };
  }

  #watch(request: FakeRequest, response: ServerResponse, trim: (object: Manifest) => Manifest) {
    const { plural, query } = request;
    const from = Number(query.get("resourceVersion"));
    response.writeHead(200, { "content-type": "application/json" }).flushHeaders();
    if (from < this.#store.oldest) {
      return void response.end(line("ERROR", { kind: "Status", code: 410, message: "too old resource version" }));
    }
    const selects = selector(request);
    const listener = ({ before, after, ...change }: Change) => {
      if (change.plural !== plural || change.version <= from) return;
      const was = before && selects(before);
      if (after && selects(after)) response.write(line(was ? "MODIFIED" : "ADDED", trim(after)));
      else if (was) {
        response.write(
          line("DELETED", trim(mergePatch(before, { metadata: { resourceVersion: `${change.version}` } }))),
        );
      }
    };
    for (const change of this.#store.history) listener(change);
    const watch = { plural, response, listener };
    this.#watches.add(watch);
    this.#store.listeners.add(listener);
    const timeoutMs = Number(query.get("timeoutSeconds") ?? 1800) * 1000;
    const timer = setTimeout(() => {
      if (!this.#watches.has(watch)) return;
      if (query.get("allowWatchBookmarks") === "true") response.write(this.#bookmark());
      this.#end(watch);
    }, timeoutMs);
    response.on("close", () => {
      clearTimeout(timer);
      this.#end(watch);
    });
  }

  #end(watch: Watch) {
    this.#watches.delete(watch);
    this.#store.listeners.delete(watch.listener);
    watch.response.end();
  }
}

function userOf({ namespace, name }: Manifest) {
  return `system:serviceaccount:${namespace}:${name}`;
}

function selector({ namespace, query }: FakeRequest) {
  const terms = (query.get("fieldSelector")?.split(",") ?? []).map((term) => term.split("="));
  return (object: Manifest) =>
    (namespace === undefined || object.metadata.namespace === namespace) &&
    terms.every(([path, value]) => (path!.split(".").reduce((part, key) => part?.[key], object) as unknown) === value);
}

function line(type: string, object: Manifest) {
  return `${JSON.stringify({ type, object })}\n`;
}

function send(response: ServerResponse, status: number, body: Manifest) {
  const json = JSON.stringify(body);
  const compress = Buffer.byteLength(json) > 128 * 1024 && response.req.headers["accept-encoding"] === "gzip";
  response.writeHead(status, { "content-type": "application/json", ...(compress && { "content-encoding": "gzip" }) });
  response.end(compress ? gzipSync(json, { level: 1 }) : json);
}

function sendNoPage(response: ServerResponse) {
  response.writeHead(404, { "content-type": "text/plain" }).end("404 page not found\n");
}

function sendStatus(response: ServerResponse, code: number, message: string) {
  const status = Number.isInteger(code) ? code : 500;
  send(response, status, { kind: "Status", metadata: {}, status: "Failure", message, code: status });
}
