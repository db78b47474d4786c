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
): ClusterAccess["credentials"] {
  const load = (): KubeConfig => {
    const config = new KubeConfig();
    config.loadFromString(
      JSON.stringify({
        "current-context": "current",
        contexts: [{ name: "current", context: { cluster: "current", user: "current" } }],
        clusters: [{ name: "current", cluster }],
        users: [{ name: "current", user: { ...user, exec: withAbsoluteCommand(user["exec"], folder) } }],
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

/** As in kubectl, a command with a slash counts from the kubeconfig's folder. */
function withAbsoluteCommand(exec: unknown, folder: string): unknown {
  if (!isMapping(exec) || typeof exec["command"] !== "string" || !exec["command"].includes("/")) return exec;
  return { ...exec, command: resolve(folder, exec["command"]) };
}
