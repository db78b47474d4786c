/** Carries over how secrets are read, and what annotations may use. */
import type { SettingKey } from "../../agent/settings/table.js";
import { isList, type Mapping, type Value } from "../../integration/value.js";
import type { Input } from "./input.js";
import type { Installation, Variable } from "./installation.js";
import type { AnnotationUse } from "./needs.js";
import { isMounted, type Mounts } from "./pod-fields.js";

/**
 * - `none`: Datadog resolves no handle.
 * - `built-in`: it reads `file@` and `k8s_secret@`, as Muster does by itself.
 * - `mounted`: its program is on a volume, which Muster's pods mount too.
 * - `foreign`: its program is in Datadog's image.
 */
export interface Backend {
  readonly kind: "none" | "built-in" | "mounted" | "foreign";
  readonly path: string;
}

const builtInScript = "/readsecret_multiple_providers.sh";
const kubeSecret = /^k8s_secret@([a-z\d][a-z\d-]*\/[a-z\d][a-z\d.-]*)\//;

export function backendOf({ clusterAgent }: Installation, mounts: Mounts): Backend {
  const find = (name: string): Variable | undefined => clusterAgent.variables.findLast((each) => each.name === name);
  const { path, value } = find("DD_SECRET_BACKEND_COMMAND") ?? find("DD_SECRET_BACKEND_TYPE") ?? {};
  if (path === undefined) return { kind: "none", path: "" };
  if (value === builtInScript) return { kind: "built-in", path };
  return { kind: isMounted(String(value), mounts) ? "mounted" : "foreign", path };
}

/** Mends the `secret_backend_*` settings that were carried over as they were. */
export function applyBackend(input: Input, { kind, path }: Backend, settings: Map<SettingKey, Value>): void {
  if (kind === "mounted") {
    // The chart's fsGroup lets the group read every mounted file.
    settings.set("secret_backend_command_allow_group_exec_perm", true);
    input.warnings.push({ path, message: "See that this program runs in Muster's image, as user 1000." });
    return;
  }
  for (const part of ["command", "arguments", "timeout"] as const) settings.delete(`secret_backend_${part}`);
  if (kind !== "foreign") return;
  settings.set("secret_backend_skip_checks", true);
  const message =
    "Muster's image lacks this backend. Datadog's Agents will resolve the handles of annotations, so see that they have it, with the Cluster Agent's volumes and permissions. Before you add Muster's runners, give them secret_backend_command.";
  input.notCarried.push({ path, message });
}

/** The Secrets that Datadog was granted by name, as `<namespace>/<name>`. */
function grantedSecrets(roles: readonly Mapping[]): string[] {
  return roles.flatMap(({ namespace, secrets }) =>
    isList(secrets) ? secrets.map((name) => `${namespace}/${name}`) : [],
  );
}

/** The chart's values that let Muster read Secrets. Datadog may read all of the cluster's, and Muster only those in use. */
export function secretGrants({ secretRoles }: Installation, handles: readonly string[]): Mapping {
  const used = handles.flatMap((handle) => kubeSecret.exec(handle)?.[1] ?? []);
  const whole = secretRoles.filter(({ secrets }) => !isList(secrets) || secrets.length === 0);
  return {
    secretNames: distinct([...grantedSecrets(secretRoles), ...used]),
    secretNamespaces: distinct(whole.map(({ namespace }) => String(namespace))),
  };
}

/** An annotation that names another namespace's Secret in vain today must not get that Secret by an import. */
export function withoutDeniedSecrets(input: Input, datadog: Installation, use: AnnotationUse): AnnotationUse {
  if (datadog.readsAllSecrets) return use;
  const granted = grantedSecrets(datadog.secretRoles);
  const handles = use.handles.filter((handle) => {
    const secret = kubeSecret.exec(handle)?.[1];
    if (secret === undefined || secret.startsWith(`${use.namespace}/`) || granted.includes(secret)) return true;
    const message = `It names the Secret ${secret}, which the input does not grant by name. If it may read that, add it to secretNames and annotations.allowed_secrets.`;
    input.notCarried.push({ path: use.source, message });
    return false;
  });
  return { ...use, handles };
}

interface Offered {
  readonly variables: readonly string[];
  readonly mounts: Mounts;
}

/** Without the Services, annotations are allowed what the input gives to Datadog's pods on purpose. */
export function guessedLimits(input: Input, { secretRoles }: Installation, { variables, mounts }: Offered): Mapping {
  const message =
    "Annotations are allowed the variables, volumes and Secrets that the input names. To allow exactly what they use, and grant the Secrets that they read, add --manifests.";
  input.warnings.push({ path: "annotations", message });
  return {
    allowed_env_vars: distinct(variables),
    allowed_paths: distinct(mounts.volumeMounts.map(({ mountPath }) => String(mountPath))),
    allowed_secrets: distinct(grantedSecrets(secretRoles).map((name) => `k8s_secret@${name}/*`)),
  };
}

/** Allows what annotations use today. Programs and local addresses are left to the user, since they reach further. */
export function limitsFor(input: Input, uses: readonly AnnotationUse[]): Mapping {
  const allowed = uses.map(({ source, namespace, variables, handles, accesses }) => {
    const paths = accesses.flatMap(({ kind, target }) => (kind === "file" ? target : []));
    const secrets = handles.filter((handle) => !handle.startsWith(`k8s_secret@${namespace}/`));
    const opened = distinct([...variables, ...paths, ...secrets]);
    if (opened.length > 0) {
      input.warnings.push({ path: source, message: `For its sake, every annotation may use ${opened.join(", ")}.` });
    }
    if (accesses.some(({ kind }) => kind === "command")) {
      input.notCarried.push({ path: source, message: "It runs a program. Add that to annotations.allowed_commands." });
    }
    return { variables, paths, secrets };
  });
  return {
    allowed_env_vars: distinct(allowed.flatMap(({ variables }) => variables)),
    allowed_paths: distinct(allowed.flatMap(({ paths }) => paths)),
    allowed_secrets: distinct(allowed.flatMap(({ secrets }) => secrets)),
  };
}

function distinct(items: readonly string[]): string[] {
  return [...new Set(items)].sort();
}
