/** What each template variable stands for. */
import { toAllow } from "../integration/template-selector.js";
import { didYouMean } from "../runtime/suggest.js";
import type { Service } from "./listener.js";
import { annotationValue, labelValue, pathValue, urlValue } from "./object-variables.js";

/** Which environment variables `%%env_NAME%%` may read. */
export interface EnvironmentOptions {
  /** The variables themselves. Default: `process.env`. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** Datadog's `ad_disable_env_var_resolution`: no config may read any. */
  readonly disableEnvVarResolution?: boolean;
  /** Datadog's `ad_allowed_env_vars`: when not empty, the only names that any config may read, in any letter case. */
  readonly allowedEnvVars?: readonly string[];
  /** Whether a config that has a `tenant` may read this one. By default it may not. */
  readonly tenantEnv?: (name: string) => boolean;
}

export const environmentOptionNames = ["env", "allowedEnvVars", "disableEnvVarResolution", "tenantEnv"] as const;

export interface Scope {
  /** Undefined for a file that is not a template. */
  readonly service: Service | undefined;
  readonly tenant: string;
  readonly environment: EnvironmentOptions;
  /** The template is the operator's, and has a `tenant` because its selector picked that tenant's object. */
  readonly isSelected?: boolean;
}

/** Why a variable has no value, with the fix. */
export interface Missing {
  readonly reason: string;
  /** The value is expected later. */
  readonly pending?: boolean;
  /** It is no variable at all, so the text may be part of a password. */
  readonly unknown?: boolean;
}

/** `name` is the text between the marks, such as `port_web`. */
export function lookUp(name: string, scope: Scope): string | Missing {
  const { service } = scope;
  const split = name.indexOf("_");
  const kind = split < 0 ? name : name.slice(0, split);
  const argument = split < 0 ? undefined : name.slice(split + 1);
  if (kind === "env" && argument) return envValue(argument, scope);
  const read = argument === "" ? undefined : readers.get(kind);
  if (read === undefined) return unknownVariable(kind, argument);
  return service ? read(service, argument) : { reason: "Only a template has a service. Add ad_identifiers." };
}

type Reader = (service: Service, argument: string | undefined) => string | Missing;

const containersOnly = (what: string): Missing => ({ reason: `It has no ${what}, as only containers do.` });
const readers = new Map<string, Reader>([
  ["host", hostValue],
  ["port", portValue],
  ["pid", ({ pid }) => pid?.toString() ?? containersOnly("process ID")],
  ["hostname", ({ hostname }) => hostname ?? containersOnly("host name")],
  ["kube", extraValue],
  ["extra", extraValue],
  ["label", labelValue],
  ["annotation", annotationValue],
  ["url", urlValue],
  ["path", pathValue],
]);

function unknownVariable(kind: string, argument: string | undefined): Missing {
  if (kind === "env") return { reason: "It names no environment variable. Write %%env_NAME%%." };
  const tail = argument ? `_${argument}` : "";
  const spellings = [...readers.keys(), "env"].map((known) => known + tail);
  const hint = didYouMean(kind.trim() + tail, spellings);
  const known =
    "host, host_NETWORK, port, port_NAME, port_INDEX, hostname, pid, env_NAME, kube_KEY, extra_KEY, and with a selector url, path, label_KEY and annotation_KEY";
  return { reason: `It is an unknown variable.${hint || ` The variables are ${known}.`}`, unknown: true };
}

/** The same options, but every variable that is set has `mask` as its value. */
export function withMaskedValues(options: EnvironmentOptions, mask: string): EnvironmentOptions {
  const { env = process.env, disableEnvVarResolution, allowedEnvVars, tenantEnv } = options;
  const masked = Object.fromEntries(Object.entries(env).map(([name, value]) => [name, value && mask]));
  return { env: masked, disableEnvVarResolution, allowedEnvVars, tenantEnv };
}

function envValue(name: string, { tenant, environment, isSelected }: Scope): string | Missing {
  const { env = process.env, disableEnvVarResolution, allowedEnvVars = [], tenantEnv } = environment;
  if (disableEnvVarResolution) return { reason: "The setting ad_disable_env_var_resolution forbids it." };
  if (allowedEnvVars.length > 0 && !allowedEnvVars.some((allowed) => allowed.toUpperCase() === name.toUpperCase())) {
    return { reason: `It is not allowed. Add ${name} to the setting ad_allowed_env_vars.` };
  }
  // Before the lookup, so that a tenant cannot even learn which variables are set.
  if (tenant !== "" && !tenantEnv?.(name)) {
    if (isSelected) return { reason: `A tenant chooses what a selector picks. ${toAllow("secrets")}` };
    const fix = `An operator can add ${name} to the setting annotations.allowed_env_vars.`;
    return { reason: `An annotation may not read the agent's environment. ${fix}` };
  }
  const value = env[name];
  return typeof value === "string" ? value : { reason: `${name} is not set. Set it in the agent's environment.` };
}

function hostValue({ hosts = {}, noHostReason, hostPending }: Service, network: string | undefined): string | Missing {
  const networks = Object.keys(hosts);
  if (networks.length === 0) return { reason: noHostReason ?? "It has no address.", pending: hostPending };
  const fallback = networks.length === 1 ? networks[0] : "bridge";
  const address = hosts[networks.find((name) => name === network) ?? (fallback as string)];
  const fix = `Write %%host_${networks[0]}%%, say.`;
  return address ?? { reason: `It is on several networks: ${networks.join(", ")}. ${fix}` };
}

function portValue({ ports = [] }: Service, selector = String(ports.length - 1)): string | Missing {
  if (ports.length === 0) return { reason: "It has no ports. Declare one, or write the number itself." };
  const isIndex = /^[-+]?\d+$/.test(selector);
  const found = isIndex ? ports[Number(selector)] : ports.find(({ name }) => name === selector);
  if (found !== undefined) return String(found.port);
  const listed = ports.slice(0, 20).map(({ name, port }) => (name ? `${name} (${port})` : port));
  const choices = `Its ports are: ${listed.join(", ")}.`;
  if (isIndex) return { reason: `The number is an index, from 0 to ${ports.length - 1}, and not a port. ${choices}` };
  const names = ports.flatMap(({ name }) => name ?? []);
  return { reason: `It has no port named "${selector}".${didYouMean(selector, names)} ${choices}` };
}

function extraValue({ extra = {} }: Service, key = ""): string | Missing {
  if (Object.hasOwn(extra, key)) return String(extra[key]);
  const keys = Object.keys(extra);
  if (keys.length === 0)
    return { reason: `It has no value "${key}". Only containers have these: write the value itself.` };
  return { reason: `It has no value "${key}". It has: ${keys.join(", ")}.` };
}
