import { networkInterfaces } from "node:os";
import { healthRoutes, metricsRoute, type RenderMetrics } from "../api/routes/probes.js";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";
import { closeOnAbort, type Loop } from "../runtime/loops.js";
import { createHandler } from "../transport/handler.js";
import type { Route } from "../transport/route.js";
import { ApiServer } from "../transport/server.js";
import { givenRunnerToken } from "./connection.js";
import type { AgentContext } from "./context.js";
import { isAgentAlive } from "./local-server.js";
import type { Settings } from "./settings/table.js";
import { storedUrl } from "./state-folder.js";

export const defaultPort = 5005;

interface Hosts {
  /** Undefined for every address. */
  readonly bind: string | undefined;
  /** For this machine's own clients. */
  readonly local: string;
  /** For other machines. */
  readonly advertised: string;
}

/** Without etcd, a token that Muster made is known on this machine only, so nobody else has reason to connect. */
export function hostsOf(settings: Settings): Hosts {
  const isAlone = (): boolean => settings["etcd.endpoints"].length === 0 && givenRunnerToken(settings) === undefined;
  const written = settings.bind_host || (isAlone() ? "127.0.0.1" : "::");
  const everywhere = written === "::" || written === "0.0.0.0";
  return {
    // Left to itself, Node takes both families where there is IPv6, and IPv4 where there is not.
    bind: written === "::" ? undefined : written,
    local: everywhere ? "127.0.0.1" : written,
    advertised: settings["cluster_agent.advertise_host"] || (everywhere ? firstAddress() : written),
  };
}

function firstAddress(): string {
  const all = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
  const usable = all.filter(({ internal, address }) => !internal && !/^(fe80|169\.254\.)/i.test(address));
  return (usable.find(({ family }) => family === "IPv4") ?? usable[0])?.address ?? "127.0.0.1";
}

export function preferredPort(settings: Settings): number {
  const given = settings["cluster_agent.cmd_port"];
  const last = storedUrl(settings.state_dir);
  return given || (last === undefined ? (given ?? defaultPort) : portOf(last));
}

function portOf(url: string): number {
  return Number(new URL(url).port || 443);
}

export async function listenOnMainPort(
  server: ApiServer,
  settings: Settings,
  host: string | undefined,
): Promise<number> {
  const [port, url] = [preferredPort(settings), storedUrl(settings.state_dir)];
  try {
    return await server.listen({ port, host });
  } catch (error) {
    if (settings["cluster_agent.cmd_port"] === 0 && codeOf(error) === "EADDRINUSE")
      return server.listen({ port: 0, host });
    const isOwnPort = codeOf(error) === "EADDRINUSE" && url !== undefined && portOf(url) === port;
    if (isOwnPort && (await isAgentAlive(settings.state_dir, url))) {
      throw new UserError(
        `Muster is already running at ${url}, on this state folder. To run a second one, give it its own --state-dir and --port.`,
      );
    }
    throw cannotListen(port, "--port", error);
  }
}

/** Opens `metrics_port` and `health_port`, where they are set. Each loop closes one. */
export async function openPlainPorts(
  { settings, log }: AgentContext,
  unready: () => string | undefined,
  renderMetrics: RenderMetrics,
): Promise<Loop[]> {
  const health = healthRoutes(unready);
  const ports = new Map<number, [key: string, routes: Route[]]>([
    [settings.health_port, ["health_port", health]],
    [settings.metrics_port, ["metrics_port (a runner's --port)", [...health, metricsRoute(renderMetrics)]]],
  ]);
  ports.delete(0);
  const loops: Loop[] = [];
  for (const [port, [key, routes]] of ports) {
    const server = new ApiServer();
    server.serve(createHandler({ routes, log }));
    await server.listen({ port, host: hostsOf(settings).bind }).catch((error: unknown) => {
      throw cannotListen(port, key, error);
    });
    loops.push(closeOnAbort(server));
  }
  return loops;
}

function cannotListen(port: number, key: string, cause: unknown): UserError {
  const known: Record<string, string> = {
    EADDRINUSE: `it is in use, perhaps by another Muster. Choose another with ${key}`,
    EACCES: `this user may not. Choose one above 1023 with ${key}`,
  };
  const why = known[codeOf(cause) ?? ""] ?? `${messageOf(cause)}. Set bind_host to an address of this machine`;
  return new UserError(`Cannot listen on port ${port}: ${why}.`, { cause });
}
