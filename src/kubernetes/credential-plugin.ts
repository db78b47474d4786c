import { type SpawnOptions, spawn } from "node:child_process";
import { resolve } from "node:path";
import { AzureAuth } from "@kubernetes/client-node/dist/azure_auth.js";
import { ExecAuth } from "@kubernetes/client-node/dist/exec_auth.js";
import { FileAuth } from "@kubernetes/client-node/dist/file_auth.js";
import { GoogleCloudPlatformAuth } from "@kubernetes/client-node/dist/gcp_auth.js";
import { OpenIDConnectAuth } from "@kubernetes/client-node/dist/oidc_auth.js";
import { systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { CurrentContext } from "./kubeconfig.js";

interface PluginCredentials {
  readonly authorization?: string;
  readonly cert?: string;
  readonly key?: string;
}

/** The library would run a plugin for every request when its answer names no expiry. */
const reuseMs = 60_000;

/** Gets credentials from the user's `exec` or `auth-provider` plugin. `ca` is the cluster's authority, in PEM. */
export function credentialPlugin(
  current: CurrentContext,
  ca: string | undefined,
  timeoutMs: number,
): () => Promise<PluginCredentials> {
  const user = { ...current.user, exec: asKubectlRunsIt(current, ca) };
  const authenticator = [
    new AzureAuth(),
    new GoogleCloudPlatformAuth(),
    Object.assign(new ExecAuth(), { execFn: spawnWithin(timeoutMs) }) as unknown as ExecAuth,
    new FileAuth(),
    new OpenIDConnectAuth(),
  ].find((candidate) => candidate.isAuthProvider(user));

  let latest: { readonly askedAtMs: number; readonly answer: Promise<PluginCredentials> } | undefined;
  async function ask(): Promise<PluginCredentials> {
    const request: { headers: Record<string, string>; cert?: string; key?: string } = { headers: {} };
    await authenticator?.applyAuthentication(user, request).catch((error: unknown) => {
      latest = undefined;
      throw new Error(`the kubeconfig's credential plugin failed: ${messageOf(error).trim()}`, { cause: error });
    });
    return { authorization: request.headers["Authorization"], cert: request.cert, key: request.key };
  }
  return () => {
    const nowMs = systemClock.now();
    if (latest === undefined || nowMs - latest.askedAtMs > reuseMs) latest = { askedAtMs: nowMs, answer: ask() };
    return latest.answer;
  };
}

/** kubectl finds a command with a slash from the kubeconfig's folder, and passes it `KUBERNETES_EXEC_INFO`. */
function asKubectlRunsIt({ user: { exec }, cluster, execConfig, folder }: CurrentContext, ca?: string): unknown {
  if (typeof exec?.command !== "string") return exec;
  const clusterInfo = {
    server: cluster.server,
    "tls-server-name": cluster.tlsServerName,
    "insecure-skip-tls-verify": cluster.skipTLSVerify || undefined,
    "certificate-authority-data": ca && Buffer.from(ca).toString("base64"),
    "proxy-url": cluster.proxyUrl,
    config: execConfig,
  };
  const spec = { interactive: false, cluster: exec.provideClusterInfo === true ? clusterInfo : undefined };
  const info = JSON.stringify({ kind: "ExecCredential", apiVersion: exec.apiVersion, spec });
  return {
    ...exec,
    command: exec.command.includes("/") ? resolve(folder, exec.command) : exec.command,
    env: [...(exec.env ?? []), { name: "KUBERNETES_EXEC_INFO", value: info }],
  };
}

/** The library leaves a plugin's input open and waits for it without end. It has no option for either. */
function spawnWithin(timeoutMs: number) {
  return (command: string, args: string[] | null | undefined, options: SpawnOptions) => {
    const child = spawn(command, args ?? [], { ...options, stdio: ["ignore", "pipe", "pipe"] });
    const timer = setTimeout(() => {
      child.emit("error", new Error(`${command} did not finish within ${timeoutMs / 1000} s`));
      child.kill("SIGKILL");
      // A program that the plugin has started may still hold these.
      for (const stream of [child.stdout, child.stderr]) stream.destroy();
    }, timeoutMs);
    return child.on("close", () => clearTimeout(timer));
  };
}
