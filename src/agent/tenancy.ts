import { resolve } from "node:path";
import type { ResolverOptions, Review } from "../autodiscovery/config-resolver.js";
import { TenantPolicy } from "../autodiscovery/tenant-policy.js";
import type { EnvironmentOptions } from "../autodiscovery/variables.js";
import type { Config } from "../integration/config.js";
import type { CheckSchema } from "../integration/options.js";
import type { Problem } from "../integration/problem.js";
import type { Mapping } from "../integration/value.js";
import { urlOptions } from "../kubernetes/annotations/prometheus.js";
import { handlesOf } from "../secrets/handles.js";
import type { AgentContext } from "./context.js";
import type { Settings } from "./settings/table.js";

type SchemaOf = (check: string) => CheckSchema | undefined;

const passed: Review = { problems: [], refused: false };
const maxProblems = 10;

/** The limits on annotations, for a caller that has one check to judge: `policy.refusals(check)`. */
export function tenantPolicy({ settings }: AgentContext, schemaOf: SchemaOf, ownNamespace?: string): TenantPolicy {
  return new TenantPolicy({
    schemaOf,
    isCredential: credentialTest(settings, ownNamespace ?? settings.kube_resources_namespace),
    allowedAddresses: settings["annotations.allowed_addresses"],
    allowedEnvVars: settings["annotations.allowed_env_vars"],
    allowedPaths: settings["annotations.allowed_paths"],
    allowedCommands: settings["annotations.allowed_commands"],
    allowedSecrets: settings["annotations.allowed_secrets"],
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
  const used = handlesOf([reactions, passiveKey, headers, endpoint]);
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
  const { settings } = context;
  const policy = tenantPolicy(context, schemaOf, ownNamespace);
  const scrapes = settings["prometheus_scrape.checks"].flatMap(({ configurations }) => configurations ?? []);
  const operatorHandles = handlesOf(scrapes.map(urlsOf));

  function review(config: Config): Review {
    const { name, initConfig, origin, source, tenant } = config;
    if (tenant === "") return passed;
    // Of a Prometheus check, annotations choose only the URL.
    const isScrape = origin.kind === "prometheus";
    const found: [reason: string, what: string][] = [];
    config.instances.forEach((instance, index) => {
      const refusals = isScrape
        ? policy.optionRefusals(urlsOf(instance), tenant, operatorHandles)
        : policy.refusals({ name, instance, initConfig }, tenant);
      for (const reason of refusals) found.push([reason, `Instance ${index + 1} of ${name}`]);
    });
    // Only a cluster check can reach a stock Agent, which collects logs.
    if (config.logs !== null && config.clusterCheck) {
      for (const reason of policy.logsRefusals(config.logs, tenant)) found.push([reason, "The logs config"]);
    }
    if (found.length === 0) return passed;
    const reasons = new Map<string, string>();
    for (const [reason, what] of found) if (!reasons.has(reason)) reasons.set(reason, what);
    const problems = [...reasons]
      .slice(0, maxProblems)
      .map(([reason, what]): Problem => ({ severity: "error", source, message: `${what} is refused. ${reason}` }));
    return { problems, refused: true };
  }

  return {
    ...environmentOptions(context),
    tenantEnv: (name) => policy.allowsEnv(name),
    review,
    maxChecksPerTenant: settings["annotations.max_checks_per_namespace"],
  };
}

function urlsOf(instance: Mapping): Mapping {
  return Object.fromEntries(urlOptions.map((option) => [option, instance[option] ?? null]));
}
