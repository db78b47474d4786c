import { type ConnectionSettings, connectionKeys } from "../agent/connection.js";
import type { SettingSources } from "../agent/settings/load.js";
import { absolutePath, defaultStateDir, variableFor } from "../agent/settings/variables.js";
import { UserError } from "../runtime/errors.js";
import { proxyFailure } from "../transport/failure.js";
import { type AdminCall, WrongToken } from "./command.js";
import { callReplicas } from "./replicas.js";

/** It reads the settings and the credentials at the first call. */
export function adminCaller(sources: SettingSources, signal: AbortSignal): AdminCall {
  let settings: ConnectionSettings | undefined;
  let call: ReturnType<typeof callReplicas> | undefined;
  return async (method, path, body) => {
    settings ??= await connectionSettings(sources);
    call ??= callReplicas(settings, sources.env);
    const timeoutMs = method === "GET" ? 30_000 : 90_000;
    const options = { body: body === undefined ? undefined : JSON.stringify(body), timeoutMs, signal };
    const { url, ...reply } = await call(method, path, options);
    // Any web server has a page for 404, so that one more likely means a wrong address.
    const ofProxy = reply.status >= 400 && reply.status !== 404 && proxyFailure(reply.status, reply.body);
    if (ofProxy) throw new UserError(`Cannot reach the cluster agent at ${url} (${reply.status}): ${ofProxy}`);
    // A token that is right, but lacks a right, is refused with a sentence that says which.
    if (reply.status === 403 && /^[^<].*\.$/.test(reply.body.trim())) throw new WrongToken(reply.body.trim());
    if (reply.status === 401 || reply.status === 403) {
      const fix = settings["cluster_agent.token"]
        ? "Give cluster_agent.token anew. A Kubernetes token may have expired, and needs kubernetes_tokens.enabled there."
        : "Give its --state-dir, or set cluster_agent.admin_token to its admin token.";
      throw new WrongToken(`Wrong token: the cluster agent at ${url} refused it. ${fix}`);
    }
    const said = reply.body.trim();
    if (reply.status === 503) throw new UserError(`The cluster agent at ${url} is not ready: ${said}`);
    const notMuster = `${url} does not answer as this version of Muster does. Give the cluster agent's address, with no path but a proxy's prefix.`;
    if (reply.status >= 300) throw new UserError(/^$|^404 page not found|^</.test(said) ? notMuster : said);
    try {
      return JSON.parse(reply.body);
    } catch {
      throw new UserError(notMuster);
    }
  };
}

/** Without a file it reads only these few settings, so that a bad value in some other variable does not stop a command. */
export async function connectionSettings(sources: SettingSources): Promise<ConnectionSettings> {
  if (sources.file !== undefined)
    return (await (await import("../agent/settings/load.js")).loadSettings(sources)).settings;
  const textOf = (key: string): string =>
    String(sources.flags.find((flag) => flag.key === key)?.value ?? variableFor(key, sources.env)?.text ?? "");
  const given = Object.fromEntries(connectionKeys.map((key) => [key, textOf(key)])) as ConnectionSettings;
  return { ...given, state_dir: absolutePath(".", given.state_dir || defaultStateDir(sources.env), sources.env) };
}
