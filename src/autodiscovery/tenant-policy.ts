import { posix } from "node:path";
import { type Check, intervalMs } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import type { CheckSchema, OptionSpecs } from "../integration/options.js";
import type { Problem } from "../integration/problem.js";
import { toAllow } from "../integration/template-selector.js";
import { isList, isMapping, type Mapping, type Value } from "../integration/value.js";
import { scrapeUrlsOf } from "../kubernetes/annotations/prometheus.js";
import { durationMs } from "../runtime/duration.js";
import { TenantAddresses } from "../runtime/tenant-addresses.js";
import { handlesOf, hasHandles } from "../secrets/handles.js";
import type { Review } from "./config-resolver.js";
import { findLocalAccess, type LocalAccess } from "./local-access.js";
import { poolRefusals } from "./tenant-pools.js";

/** What annotations may ask for. In each list, `*` alone allows everything. The defaults allow nothing. */
export interface AnnotationLimits {
  /** Absolute files, sockets and folders. */
  readonly allowedPaths?: readonly string[];
  /** Programs, as they are written. */
  readonly allowedCommands?: readonly string[];
  /** Handles. `{namespace}` stands for the tenant's, and a final `*` matches any ending. */
  readonly allowedSecrets?: readonly string[];
  /** Loopback and link-local addresses, and CIDR ranges of them. */
  readonly allowedAddresses?: readonly string[];
  /** Labels of runners, as `key=value` or `key=*`. `{namespace}` stands for the tenant's. */
  readonly allowedPools?: readonly string[];
  /** The shortest interval between two runs. Default 1000. */
  readonly minIntervalMs?: number;
}

export interface TenantPolicyOptions extends AnnotationLimits {
  /** Without a schema, an option's name tells whether it names a file, a command or an address. */
  readonly schemaOf?: (check: string) => CheckSchema | undefined;
  /** Names. A final `*` matches any ending. */
  readonly allowedEnvVars?: readonly string[];
  /** Whether a handle names one of Muster's own credentials, which no list can allow. */
  readonly isCredential?: (handle: string) => boolean;
  /** The handles that the operator wrote into the URLs of `prometheus_scrape.checks`. */
  readonly scrapeHandles?: readonly string[];
  /** The namespaces whose monitors may name any file. `*` stands for all. */
  readonly trustedMonitorNamespaces?: readonly string[];
}

/** Whose check is judged. */
interface Asker {
  readonly namespace: string;
  /** Handles that the operator wrote. */
  readonly granted?: readonly string[] | undefined;
  /** The operator's template whose selector picked an object of the namespace. */
  readonly template?: Config | undefined;
  readonly mayNameFiles?: boolean;
}

const maxProblems = 10;
const ownSecret = /^k8s_secret@([a-z0-9-]+)\/[a-z0-9][a-z0-9.-]*\/(?!\.\.?$)[\w.-]+$/;
/** The variables that hold Muster's tokens, keys and reactions. A `*` in the list must not open them. */
const credentialVariable = /^(MUSTER|DD)_(.*(TOKEN|_KEY|_HEADERS)|REACTIONS|ETCD_PASSWORD)$/i;
/** A step up in a path, as a file system or a web server would read it. */
const stepUp = /(\.|%2e){2}/i;

/**
 * What someone who may only annotate an object can ask of a runner. It judges values after substitution, since
 * variables can build a path or a handle. Each refusal is a sentence that names the setting which allows it.
 */
export class TenantPolicy {
  readonly #options: TenantPolicyOptions;
  readonly #addresses: TenantAddresses;

  constructor(options: TenantPolicyOptions) {
    this.#options = options;
    this.#addresses = new TenantAddresses(options.allowedAddresses ?? []);
  }

  /** Refuses a tenant's config if any part of it asks for too much. Each reason is given once. */
  review(config: Config, written: Config = config): Review {
    const { name, instances, initConfig, logs, clusterCheck, origin, source, tenant, serviceId } = config;
    if (origin.trust === "operator") return { problems: [], refused: false };
    const template = written.origin.trust === "operator" ? written : undefined;
    const { trustedMonitorNamespaces: trusted = [] } = this.#options;
    const mayNameFiles = origin.kind === "monitor" && (trusted.includes(tenant) || trusted.includes("*"));
    const subjects = new Map<string, string>();
    const note = (subject: string, reasons: readonly string[]): void => {
      for (const reason of reasons) if (!subjects.has(reason)) subjects.set(reason, subject);
    };
    for (const [index, instance] of instances.entries()) {
      const reasons =
        origin.kind === "prometheus"
          ? this.#scrapeRefusals(instance, tenant)
          : this.#refusals({ name, instance, initConfig }, { namespace: tenant, template, mayNameFiles });
      note(`Instance ${index + 1} of ${name}${written.selector ? ` for ${serviceId}` : ""}`, reasons);
    }
    // Only a cluster check can reach a stock Agent, which collects logs.
    if (logs !== null && clusterCheck) note("The logs config", this.logsRefusals(logs, tenant, template));
    const messages = Array.from(subjects, ([reason, subject]) => `${subject} is refused. ${reason}`);
    const problems = messages.slice(0, maxProblems).map((message): Problem => ({ severity: "error", source, message }));
    return { problems, refused: problems.length > 0 };
  }

  allowsEnv(name: string): boolean {
    if (credentialVariable.test(name)) return false;
    const { allowedEnvVars = [] } = this.#options;
    return allowedEnvVars.some((allowed) => matches(allowed.toUpperCase(), name.toUpperCase()));
  }

  /** Empty when the check may run. With no `namespace`, no secret is the check's own. */
  refusals(check: Pick<Check, "name" | "instance" | "initConfig">, namespace = ""): string[] {
    return this.#refusals(check, { namespace });
  }

  #refusals(check: Pick<Check, "name" | "instance" | "initConfig">, asker: Asker): string[] {
    const { name, instance, initConfig } = check;
    const { schemaOf, allowedCommands = [], allowedPools = [], minIntervalMs = 1000 } = this.#options;
    const schema = schemaOf?.(name);
    const refusals = [
      ...this.#ofSection(instance, schema?.instance, asker, ""),
      ...this.#ofSection(initConfig, schema?.initConfig, asker, "init_config."),
      ...poolRefusals(instance, {
        allowed: allowedPools,
        namespace: asker.namespace,
        written: asker.template?.instances,
      }),
    ];
    if (name === "nagios" && schema === undefined && !allowedCommands.includes("*")) {
      refusals.push(commandRefusal("The nagios check"));
    }
    const retryMs = instance.retry_interval === undefined ? Infinity : durationMs(instance.retry_interval);
    const runsTooOften = intervalMs(check) < minIntervalMs;
    if (runsTooOften || retryMs < minIntervalMs) {
      const tooShort = runsTooOften ? "min_collection_interval" : "retry_interval";
      const floor = `${minIntervalMs / 1000} s`;
      refusals.push(
        `It would run more often than every ${floor}. Raise ${tooShort}, or lower the setting annotations.min_collection_interval.`,
      );
    }
    return refusals;
  }

  /** A logs config may tail a file. */
  logsRefusals(logs: Value, namespace: string, template?: Config): string[] {
    const paths = (isList(logs) ? logs : []).flatMap((source) => (isMapping(source) ? (source.path ?? []) : []));
    const targets = paths.map((path) => (typeof path === "string" ? path : ""));
    const asker = { namespace, template };
    const access = targets.flatMap((target) =>
      this.#ofAccess({ option: "path", kind: "file", target }, "logs.", asker),
    );
    return [...this.#ofSecrets(logs, asker), ...access];
  }

  /** Of a Prometheus check, annotations choose only the URL. The other options are the operator's. */
  #scrapeRefusals(instance: Mapping, namespace: string): string[] {
    return this.#ofSection(scrapeUrlsOf(instance), undefined, { namespace, granted: this.#options.scrapeHandles }, "");
  }

  #ofSection(section: Value, specs: OptionSpecs | undefined, asker: Asker, prefix: string): string[] {
    const accesses = isMapping(section) ? findLocalAccess(section, specs) : [];
    return [...this.#ofSecrets(section, asker), ...accesses.flatMap((access) => this.#ofAccess(access, prefix, asker))];
  }

  #ofSecrets(value: Value, { namespace, granted = [], template }: Asker): string[] {
    // No variable can put in a handle, so each one here is the template's own.
    if (!hasHandles(value) || template?.selector?.allow.includes("secrets")) return [];
    const fix =
      namespace === "" ? "Add" : `Use ENC[k8s_secret@${namespace}/<name>/<key>], from its own namespace, or add`;
    return handlesOf(value).flatMap((handle) => {
      const subject = `The secret ENC[${handle.slice(0, 200)}]`;
      if (granted.includes(handle)) return [];
      const isCredential = namespace !== "" && this.#options.isCredential?.(handle);
      if (!isCredential && this.#allowsSecret(handle, namespace)) return [];
      if (template !== undefined) return `${subject} would go where a tenant chooses. ${toAllow("secrets")}`;
      if (isCredential) {
        return `${subject} is one of Muster's own credentials, which no annotation may use. Move the check to a file.`;
      }
      return `${subject} is not allowed. ${fix} it to the setting annotations.allowed_secrets.`;
    });
  }

  #ofAccess(access: LocalAccess, prefix: string, { namespace, template, mayNameFiles }: Asker): string[] {
    const { option, kind, target } = access;
    const { allowedCommands = [], allowedPaths = [] } = this.#options;
    const subject = `The option ${JSON.stringify(prefix + option.slice(0, 200))}`;
    if (kind === "address") {
      // A Muster runner judges the address that it really dials. This finds it sooner, and covers stock Agents too.
      const refusal = namespace === "" ? undefined : this.#addresses.refusal(target);
      return refusal === undefined ? [] : [`${subject} is not allowed. ${refusal}`];
    }
    const isAllowed =
      kind === "command"
        ? allowedCommands.includes("*") || allowedCommands.includes(target)
        : mayNameFiles || allowedPaths.some((allowed) => allowed === "*" || isWithin(allowed, target));
    if (isAllowed) return [];
    if (template !== undefined) return this.#ofTemplateAccess(access, subject, template);
    if (kind === "command") return [commandRefusal(subject)];
    const named = option === "bearer_token_auth" ? `reads ${target}` : "names a file or a socket";
    return [
      `${subject} ${named} on the runner, which is not allowed. Remove it, or add the path to the setting annotations.allowed_paths.`,
    ];
  }

  /** A selector can allow only the files and programs that its template writes out. With a variable, a tenant chooses. */
  #ofTemplateAccess({ kind, target }: LocalAccess, subject: string, template: Config): string[] {
    const [permission, does] =
      kind === "command" ? (["commands", "runs a program"] as const) : (["files", "names a file"] as const);
    if (!template.selector?.allow.includes(permission)) {
      return [`${subject} ${does} on the runner, for a target that a tenant chooses. ${toAllow(permission)}`];
    }
    const schema = this.#options.schemaOf?.(template.name);
    const written = [
      ...template.instances.flatMap((instance) => findLocalAccess(instance, schema?.instance)),
      ...(isMapping(template.initConfig) ? findLocalAccess(template.initConfig, schema?.initConfig) : []),
    ];
    if (written.some((access) => access.kind === kind && access.target === target)) return [];
    return [`${subject} ${does} that a variable chooses, which no selector can allow. Write it out.`];
  }

  #allowsSecret(handle: string, namespace: string): boolean {
    if (ownSecret.exec(handle)?.[1] === namespace) return true;
    const { allowedSecrets = [] } = this.#options;
    return allowedSecrets.some((allowed) => {
      if (allowed === "*" || allowed === handle) return true;
      if (stepUp.test(handle) || (namespace === "" && allowed.includes("{namespace}"))) return false;
      return matches(allowed.replaceAll("{namespace}", namespace), handle);
    });
  }
}

function commandRefusal(subject: string): string {
  return `${subject} runs a program on the runner, which is not allowed. Move the check to a file, or add the program to the setting annotations.allowed_commands.`;
}

function matches(pattern: string, text: string): boolean {
  return pattern.endsWith("*") ? text.startsWith(pattern.slice(0, -1)) : text === pattern;
}

/** A secret's value could lead anywhere, and so could `..` after a link. */
function isWithin(allowed: string, path: string): boolean {
  if (hasHandles(path) || /(^|[\\/])\.\.([\\/]|$)/.test(path) || !posix.isAbsolute(path)) return false;
  return posix.join(path, "/").startsWith(posix.join(allowed || "\0", "/"));
}
