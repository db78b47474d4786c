import { type SpawnOptions, spawn } from "node:child_process";
import type { RequestOptions } from "node:https";
import { resolve } from "node:path";
import { KubeConfig } from "@kubernetes/client-node";
import { isMapping } from "../integration/value.js";
import { systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { ClusterAccess, Credentials } from "./access.js";

/** The library would run a plugin for every request when its answer names no expiry. */
const reuseMs = 60_000;

/**
 * Credentials from an `exec` or `auth-provider` plugin, and the way through a `proxy-url`. The library behind
 * them takes about 80 MB, so this file is loaded only for a kubeconfig that has one of the three.
 */
export function pluginCredentials(
  cluster: Readonly<Record<string, unknown>>,
  user: Readonly<Record<string, unknown>>,
  folder: string,
  plain: () => Credentials,
  timeoutMs: number,
): ClusterAccess["credentials"] {
  const clusterInfo = (): object => {
    const { ca } = plain();
    const extensions = Array.isArray(cluster["extensions"]) ? cluster["extensions"].filter(isMapping) : [];
    return {
      server: cluster["server"],
      "tls-server-name": cluster["tls-server-name"],
      "insecure-skip-tls-verify": cluster["insecure-skip-tls-verify"],
      "certificate-authority-data": ca && Buffer.from(String(ca)).toString("base64"),
      "proxy-url": cluster["proxy-url"],
      config: extensions.find(({ name }) => name === "client.authentication.k8s.io/exec")?.["extension"],
    };
  };
  const load = (): KubeConfig => {
    const config = new KubeConfig();
    limitPlugin(config, timeoutMs);
    config.loadFromString(
      JSON.stringify({
        "current-context": "current",
        contexts: [{ name: "current", context: { cluster: "current", user: "current" } }],
        clusters: [{ name: "current", cluster }],
        users: [{ name: "current", user: { ...user, exec: asKubectlRunsIt(user["exec"], folder, clusterInfo()) } }],
      }),
    );
    config.makePathsAbsolute(folder);
    return config;
  };

  let config = load();
  let pending: Promise<RequestOptions> | undefined;
  let askedAt = 0;
  const ask = async (): Promise<RequestOptions> => {
    const options: RequestOptions = {};
    askedAt = systemClock.now();
    await config.applyToHTTPSOptions(options);
    return options;
  };

  return async (renew) => {
    // Only a new KubeConfig forgets a token that was revoked before its expiry.
    if (renew) config = load();
    if (renew || pending === undefined || systemClock.now() - askedAt > reuseMs) pending = ask();
    const { cert, key, agent, headers } = await pending.catch((error: unknown) => {
      pending = undefined;
      throw new Error(`the kubeconfig's credential plugin failed: ${messageOf(error).trim()}`, { cause: error });
    });
    const base = plain();
    const authorization = isMapping(headers) ? headers["Authorization"] : undefined;
    return {
      ...base,
      ...(cert !== undefined && { cert, key }),
      ...(Boolean(cluster["proxy-url"]) && { agent }),
      headers: typeof authorization === "string" ? { ...base.headers, authorization } : base.headers,
    };
  };
}

/** A command with a slash counts from the kubeconfig's folder, and a variable tells it what is asked of it. */
function asKubectlRunsIt(exec: unknown, folder: string, cluster: object): unknown {
  if (!isMapping(exec) || typeof exec["command"] !== "string") return exec;
  const { apiVersion, provideClusterInfo, env } = exec;
  const command = exec["command"];
  const spec = { interactive: false, ...(provideClusterInfo === true && { cluster }) };
  const info = { name: "KUBERNETES_EXEC_INFO", value: JSON.stringify({ kind: "ExecCredential", apiVersion, spec }) };
  return {
    ...exec,
    command: command.includes("/") ? resolve(folder, command) : command,
    env: [...(Array.isArray(env) ? env : []), info],
  };
}

/** The library leaves a plugin's input open and waits for it without end. It has no option for either. */
function limitPlugin(config: KubeConfig, timeoutMs: number): void {
  const { authenticators } = config as unknown as { authenticators: { execFn?: unknown }[] };
  const runner = authenticators.find(({ execFn }) => execFn === spawn);
  if (runner === undefined) return;
  runner.execFn = (command: string, args: string[] | null | undefined, options: SpawnOptions) => {
    const child = spawn(command, args ?? [], { ...options, stdio: ["ignore", "pipe", "pipe"] });
    const timer = setTimeout(() => {
      child.emit("error", new Error(`${command} did not finish within ${timeoutMs / 1000} s`));
      child.kill("SIGKILL");
      // A program that it started may still hold these.
      for (const stream of [child.stdout, child.stderr]) stream.destroy();
    }, timeoutMs);
    return child.on("close", () => clearTimeout(timer));
  };
}
