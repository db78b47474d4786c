import { resolve } from "node:path";
import type { ResolverOptions } from "../autodiscovery/config-resolver.js";
import { TenantPolicy } from "../autodiscovery/tenant-policy.js";
import type { EnvironmentOptions } from "../autodiscovery/variables.js";
import type { Config } from "../integration/config.js";
import type { CheckSchema } from "../integration/options.js";
import { scrapeUrlsOf } from "../kubernetes/annotations/prometheus.js";
import { handlesOf } from "../secrets/handles.js";
import type { AgentContext } from "./context.js";
import type { Settings } from "./settings/table.js";

type SchemaOf = (check: string) => CheckSchema | undefined;

/** The limits on annotations, for a caller that has one check to judge: `policy.refusals(check)`. */
export function tenantPolicy({ settings }: AgentContext, schemaOf: SchemaOf, ownNamespace?: string): TenantPolicy {
  const scrapes = settings["prometheus_scrape.checks"].flatMap(({ configurations }) => configurations ?? []);
  return new TenantPolicy({
    schemaOf,
    scrapeHandles: handlesOf(scrapes.map(scrapeUrlsOf)),
    isCredential: credentialTest(settings, ownNamespace ?? settings.kube_resources_namespace),
    allowedAddresses: settings["annotations.allowed_addresses"],
    allowedEnvVars: settings["annotations.allowed_env_vars"],
    allowedPaths: settings["annotations.allowed_paths"],
    trustedMonitorNamespaces: settings["monitors.trusted_namespaces"],
    allowedCommands: settings["annotations.allowed_commands"],
    allowedSecrets: settings["annotations.allowed_secrets"],
    allowedPools: settings["annotations.allowed_pools"],
    minIntervalMs: settings["annotations.min_collection_interval"],
  });
}

/**
 * Muster's credentials are the Secret that its replicas share, the secrets that its settings use, and the files that
 * hold its tokens and keys. Where its namespace is not known, a Secret of that name counts in any.
 */
function credentialTest(settings: Settings, namespace: string): (handle: string) => boolean {
  const {
    reactions,
    "passive_checks.key": passiveKey,
    "outputs.otlp.headers": headers,
    "outputs.otlp.endpoint": endpoint,
  } = settings;
  const used = handlesOf([reactions, settings.event_handlers, passiveKey, headers, endpoint]);
  const files = [settings.state_dir, settings["cluster_agent.auth_token_file"], settings["cluster_agent.tls_key_file"]];
  return (handle) => {
    const [, home, name] = /^k8s_secret@([^/]*)\/([^/]*)\//.exec(handle) ?? [];
    const isShared = name === settings["cluster_agent.credentials_secret"] && (namespace === "" || home === namespace);
    const path = handle.startsWith("file@") ? `${resolve(handle.slice("file@".length))}/` : "";
    return isShared || used.includes(handle) || files.some((file) => file !== "" && path.startsWith(`${file}/`));
  };
}

/** What `%%env_NAME%%` may read in the operator's own input. */
export function environmentOptions({ settings, env }: AgentContext): EnvironmentOptions {
  const { ad_disable_env_var_resolution: disableEnvVarResolution, ad_allowed_env_vars: allowedEnvVars } = settings;
  return { env, disableEnvVarResolution, allowedEnvVars };
}

/** All of `AutoConfig`'s options about the environment and tenants. */
export function tenantOptions(
  context: AgentContext,
  schemaOf: SchemaOf,
  ownNamespace?: string,
): ResolverOptions & Required<Pick<ResolverOptions, "review">> {
  const policy = tenantPolicy(context, schemaOf, ownNamespace);
  return {
    ...environmentOptions(context),
    tenantEnv: (name) => policy.allowsEnv(name),
    review: (config: Config, written?: Config) => policy.review(config, written),
    maxChecksPerTenant: context.settings["annotations.max_checks_per_namespace"],
  };
}
