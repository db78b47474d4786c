// From settings to the options of the outputs that send over HTTP. Each function gives undefined for one that is off.
import { proxyFor } from "../checks/http/proxy.js";
import type { SecretAccess } from "../collector/host.js";
import { intakeUrl } from "../outputs/datadog/intake.js";
import { metricsUrl, type OtlpOptions } from "../outputs/otlp/destination.js";
import type { ReceiverOptions, Target } from "../outputs/receiver.js";
import type { RemoteWriteOptions } from "../outputs/remote-write/output.js";
import { writeUrl } from "../outputs/remote-write/sender.js";
import { UserError } from "../runtime/errors.js";
import { readProxy } from "../transport/connect.js";
import { connectionReader, readOptionalFile, revealing } from "./connection-settings.js";
import type { AgentContext } from "./context.js";
import { OtlpVariables } from "./otlp-variables.js";
import { variableFor } from "./settings/variables.js";

type Secrets = Pick<SecretAccess, "reveal" | "mask">;

/** The settings that OTLP and remote write have in common. Where one is unset, the variables count. */
function connectionOf(
  { settings }: AgentContext,
  secrets: Secrets,
  group: "outputs.otlp" | "outputs.remote_write",
  variables = new OtlpVariables({}),
): () => Promise<Omit<Target, "url">> {
  const written = settings[`${group}.headers`];
  const proxy = revealing(secrets, `${group}.proxy`, settings[`${group}.proxy`], (text) =>
    readProxy(`${group}.proxy`, text),
  );
  const connection = connectionReader(secrets, group, {
    headers: Object.keys(written).length > 0 ? written : variables.headers(),
    ca_file: settings[`${group}.ca_file`] || variables.path("CERTIFICATE"),
    cert_file: settings[`${group}.cert_file`] || variables.path("CLIENT_CERTIFICATE"),
    key_file: settings[`${group}.key_file`] || variables.path("CLIENT_KEY"),
  });
  return async () => ({ ...(await connection()), proxy: await proxy() });
}

export function otlpOptions(
  context: AgentContext,
  secrets: Secrets,
): (OtlpOptions & { readonly leadsToDatadog: boolean }) | undefined {
  const { settings, env, log } = context;
  const [enabled, endpoint] = [settings["outputs.otlp.enabled"], settings["outputs.otlp.endpoint"]];
  if (!(enabled ?? endpoint !== "")) return undefined;
  // Platforms put these variables into every pod. Their credentials must not go to a receiver that they were not meant for.
  const variables = new OtlpVariables(enabled ? env : {});
  const found = endpoint === "" ? variables.endpoint() : undefined;
  if (found) log.info({}, `OTLP goes to ${found.url.origin}, which is from ${found.origin}`);
  const url = revealing(secrets, "outputs.otlp.endpoint", endpoint, (text) => found?.url ?? metricsUrl(text.trim()));
  const connection = connectionOf(context, secrets, "outputs.otlp", variables);
  const hints = [found?.url.host ?? endpoint, ...Object.keys(settings["outputs.otlp.headers"])];
  return {
    target: async () => ({ url: await url(), ...(await connection()) }),
    protocol: settings["outputs.otlp.protocol"] ?? variables.protocol() ?? "http/protobuf",
    compression: settings["outputs.otlp.compression"] ?? variables.compression() ?? "gzip",
    temporality: settings["outputs.otlp.temporality"] ?? variables.temporality() ?? "cumulative",
    timeoutMs: settings["outputs.otlp.timeout"] ?? variables.timeoutMs() ?? 10_000,
    env,
    mask: (text) => secrets.mask(text),
    // OTLP may lead anywhere, so it counts only if it names Datadog.
    leadsToDatadog: hints.some((text) => /datadog|ddog|dd-api-key/i.test(text)),
  };
}

export function remoteWriteOptions(context: AgentContext, secrets: Secrets): RemoteWriteOptions | undefined {
  const { settings, env } = context;
  if (settings["outputs.remote_write.url"] === "") return undefined;
  const url = revealing(secrets, "outputs.remote_write.url", settings["outputs.remote_write.url"], writeUrl);
  const connection = connectionOf(context, secrets, "outputs.remote_write");
  return {
    async target() {
      const { headers, ...rest } = await connection();
      const token = await readOptionalFile(settings["outputs.remote_write.bearer_token_file"]);
      const bearer = token === undefined ? undefined : { authorization: `Bearer ${token.trim()}` };
      return { url: await url(), headers: { ...headers, ...bearer }, ...rest };
    },
    labels: settings["outputs.remote_write.labels"],
    timeoutMs: settings["outputs.remote_write.timeout"],
    env,
    mask: (text) => secrets.mask(text),
  };
}

export function datadogOptions(context: AgentContext, secrets: Secrets): ReceiverOptions | undefined {
  const { settings, env } = context;
  if (!settings["outputs.datadog.enabled"]) return undefined;
  const key = revealing(secrets, "api_key", settings.api_key, (text) => {
    if (/^[!-~]+$/.test(text.trim())) return text.trim();
    throw new UserError("outputs.datadog.enabled needs Datadog's API key, as one word. Set api_key, or DD_API_KEY.");
  });
  const written = { url: settings.dd_url || (env["DD_URL"] ?? ""), proxy: agentProxies(context) };
  const route = revealing(secrets, "dd_url", written, ({ url: ddUrl, proxy }) => {
    const url = intakeUrl(settings.site.trim(), ddUrl.trim());
    return { url, proxy: proxyFor(url, proxy)?.href };
  });
  return {
    target: async () => ({
      ...(await route()),
      headers: { "dd-api-key": await key() },
      insecure: settings.skip_ssl_validation,
    }),
    timeoutMs: settings.forwarder_timeout,
    env,
    mask: (text) => secrets.mask(text),
  };
}

/** As in an Agent, `HTTPS_PROXY` and its likes beat the settings file, and Datadog's own variables beat them. */
function agentProxies({ settings, env }: AgentContext): { http: string; https: string; noProxy: readonly string[] } {
  const standard = (key: string, name: string): string | undefined =>
    variableFor(key, env) ? undefined : env[name] || env[name.toLowerCase()] || undefined;
  return {
    http: standard("proxy.http", "HTTP_PROXY") ?? settings["proxy.http"],
    https: standard("proxy.https", "HTTPS_PROXY") ?? settings["proxy.https"],
    noProxy: standard("proxy.no_proxy", "NO_PROXY")?.split(",") ?? settings["proxy.no_proxy"],
  };
}
