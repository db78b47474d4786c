/** A stand-in for the Datadog Cluster Agent. Like the real one it serves REST and gRPC on one TLS port. */
import { once } from "node:events";
import { createSecureServer, type Http2ServerRequest, type Http2ServerResponse } from "node:http2";
import { type AddressInfo, connect, type Socket } from "node:net";
import { buffer } from "node:stream/consumers";
import { stringify } from "yaml";
import { makeCertificate } from "./certificates.js";

export interface DatadogConfig {
  readonly name: string;
  readonly instances: readonly object[];
  readonly initConfig?: object;
  /** By default `file`. */
  readonly provider?: string;
  readonly source?: string;
  readonly serviceId?: string;
}

interface Options {
  /** The token that it shares with Agents. */
  readonly token: string;
  /** The token of its own pod, which opens `GET /api/v1/clusterchecks`. */
  readonly localToken?: string;
  readonly configs?: readonly DatadogConfig[];
  readonly tls?: { readonly cert: string; readonly key: string };
  /** A plain gRPC server on loopback, which then gets every HTTP/2 connection. */
  readonly grpcPort?: number;
}

export interface SeenRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: Http2ServerRequest["headers"];
  readonly body: Buffer;
}

export const datadogVersion = { Major: 7, Minor: 81, Patch: 1, Pre: "", Meta: "", Commit: "abc1234" };
export const datadogClusterId = "0dada700-0000-4000-8000-000000000001";

/** A config as Datadog dispatches it: YAML in base64, resolved and patched. */
export function datadogJson({ name, instances, initConfig, provider, source, serviceId }: DatadogConfig): object {
  const encoded = (value: object): string => Buffer.from(stringify(value)).toString("base64");
  return {
    check_name: name,
    instances: instances.map((instance) => encoded({ ...instance, empty_default_hostname: true })),
    init_config: initConfig === undefined ? null : encoded(initConfig),
    metric_config: null,
    logs: null,
    ad_identifiers: null,
    advanced_ad_identifiers: null,
    provider: provider ?? "file",
    service_id: serviceId ?? "",
    cluster_check: false,
    node_name: "",
    source: source ?? `file:/etc/datadog-agent/conf.d/${name}.yaml`,
    ignore_autodiscovery_tags: false,
    metrics_excluded: false,
    logs_excluded: false,
  };
}

/** It gives every config to the first of its `workers`. To expire a worker, delete it there. */
export async function startDatadogClusterAgent({ token, localToken, tls, grpcPort, ...given }: Options) {
  let configs = given.configs ?? [];
  // Nanoseconds, which a double cannot hold.
  let lastChange = 1_790_000_000_000_000_001n;
  const sockets = new Set<Socket>();

  function answer({ method, url, headers, body }: SeenRequest): [status: number, body: string] {
    const isState = url === "/api/v1/clusterchecks";
    if (headers.authorization === undefined) return [401, "no session token provided"];
    if (headers.authorization !== `Bearer ${isState ? localToken : token}`) return [403, "invalid session token"];
    if (isState) return [200, JSON.stringify(state())];
    if (url === "/version") return [200, JSON.stringify(datadogVersion)];
    if (url === "/api/v1/cluster/id") return [200, JSON.stringify(datadogClusterId)];
    const [, route, id = ""] = /^\/api\/v1\/clusterchecks\/(status|configs)\/([^/]+)$/.exec(url) ?? [];
    if (route === undefined) return [200, JSON.stringify({ answeredBy: "datadog", method, url })];
    if (route === "status") agent.workers.add(id);
    if (!agent.workers.has(id)) return [500, `node ${id} is unknown`];
    const hasAll = !agent.warmingUp && [...agent.workers][0] === id;
    const own = String(hasAll ? lastChange : 0);
    if (route === "configs")
      return [200, `{"last_change":${own},"configs":${JSON.stringify(hasAll ? configs.map(datadogJson) : [])}}`];
    const sent = /"last_change":(-?\d+)/.exec(String(body))?.[1];
    return [200, JSON.stringify({ isuptodate: agent.warmingUp || sent === own || sent === "-1" })];
  }

  function state(): object {
    const all = configs.map(datadogJson);
    const nodes = [...agent.workers].map((name, index) => ({ name, configs: index === 0 ? all : [] }));
    const hasWorkers = nodes.length > 0;
    return {
      not_running: "",
      warmup: agent.warmingUp,
      nodes: hasWorkers ? nodes : null,
      dangling: hasWorkers ? [] : all,
    };
  }

  async function handle(request: Http2ServerRequest, response: Http2ServerResponse): Promise<void> {
    const seen = { method: request.method, url: request.url, headers: request.headers, body: await buffer(request) };
    agent.requests.push(seen);
    if (agent.intercept?.(seen, response)) return;
    const [status, body] = answer(seen);
    response.writeHead(status, { "content-type": "application/json" }).end(body);
  }

  const { cert, key } = tls ?? (await makeCertificate());
  const server = createSecureServer({ cert, key, allowHTTP1: true, minVersion: "TLSv1.3" }, (request, response) => {
    handle(request, response).catch(() => {});
  });
  server.on("connection", (socket: Socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  const ownListeners = server.listeners("secureConnection");
  server.removeAllListeners("secureConnection").on("secureConnection", (socket) => {
    if (grpcPort === undefined || socket.alpnProtocol !== "h2") {
      for (const listener of ownListeners) listener.call(server, socket);
      return;
    }
    const inner = connect(grpcPort, "127.0.0.1");
    socket.pipe(inner).pipe(socket);
    inner.on("error", () => {}).once("close", () => socket.destroy());
    socket.on("error", () => {}).once("close", () => inner.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;

  const agent = {
    url: `https://127.0.0.1:${port}`,
    requests: [] as SeenRequest[],
    workers: new Set<string>(),
    /** Meanwhile every worker is up to date, and every list is empty. */
    warmingUp: false,
    /** Sees each request first. It returns true to take it over, or to leave it unanswered. */
    intercept: undefined as ((request: SeenRequest, response: Http2ServerResponse) => boolean) | undefined,
    setConfigs(next: readonly DatadogConfig[]): void {
      configs = next;
      lastChange += 2n;
    },
    async stop(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
    /** Listens again after `stop`, on the same port. */
    async resume(): Promise<void> {
      await once(server.listen(port, "127.0.0.1"), "listening");
    },
  };
  return agent;
}
