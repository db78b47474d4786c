import { posix } from "node:path";
import { type Check, intervalMs } from "../integration/check.js";
import type { CheckSchema, OptionSpecs } from "../integration/options.js";
import { isList, isMapping, type Mapping, type Value } from "../integration/value.js";
import { durationMs } from "../runtime/duration.js";
import { TenantAddresses } from "../runtime/tenant-addresses.js";
import { handlesOf, hasHandles } from "../secrets/handles.js";
import { findLocalAccess, type LocalAccess } from "./local-access.js";

/** In each list, `*` alone allows everything. The defaults allow nothing. */
export interface TenantPolicyOptions {
  readonly schemaOf: (check: string) => CheckSchema | undefined;
  /** Names. A final `*` matches any ending. */
  readonly allowedEnvVars?: readonly string[];
  /** Absolute files, sockets and folders. */
  readonly allowedPaths?: readonly string[];
  /** Programs, as they are written. */
  readonly allowedCommands?: readonly string[];
  /** Handles. `{namespace}` stands for the tenant's, and a final `*` matches any ending. */
  readonly allowedSecrets?: readonly string[];
  /** Addresses and CIDR ranges. */
  readonly allowedAddresses?: readonly string[];
  /** Whether a handle names one of Muster's own credentials, which no list can allow. */
  readonly isCredential?: (handle: string) => boolean;
  /** Default 1000. */
  readonly minIntervalMs?: number;
}

const ownSecret = /^k8s_secret@([a-z0-9-]+)\/[a-z0-9][a-z0-9.-]*\/(?!\.\.?$)[\w.-]+$/;
/** The variables that hold Muster's tokens, keys and reactions. A `*` in the list must not open them. */
const credentialVariable = /^(MUSTER|DD)_(.*(TOKEN|_KEY|_HEADERS)|REACTIONS)$/i;
/** A step up in a path, as a file system or a web server would read it. */
const stepUp = /(\.|%2e){2}/i;

/**
 * What someone who may only annotate an object can ask of a runner. It judges values after substitution, since
 * variables can build a path or a handle. Each refusal is a sentence that names the setting which allows it.
 */
export class TenantPolicy {
  readonly #options: Required<TenantPolicyOptions>;
  readonly #addresses: TenantAddresses;

  constructor(options: TenantPolicyOptions) {
    const nothing = {
      allowedEnvVars: [],
      allowedPaths: [],
      allowedCommands: [],
      allowedSecrets: [],
      allowedAddresses: [],
    };
    this.#options = { ...nothing, minIntervalMs: 1000, isCredential: () => false, ...options };
    this.#addresses = new TenantAddresses(this.#options.allowedAddresses);
  }

  allowsEnv(name: string): boolean {
    if (credentialVariable.test(name)) return false;
    return this.#options.allowedEnvVars.some((allowed) => matches(allowed.toUpperCase(), name.toUpperCase()));
  }

  /** Empty when the check may run. With no `namespace`, no secret is the check's own. */
  refusals(check: Pick<Check, "name" | "instance" | "initConfig">, namespace = ""): string[] {
    const { name, instance, initConfig } = check;
    const schema = this.#options.schemaOf(name);
    const refusals: string[] = [];
    this.#judgeSection(instance, schema?.instance, namespace, "", refusals);
    this.#judgeSection(initConfig, schema?.initConfig, namespace, "init_config.", refusals);
    if (name === "nagios" && schema === undefined && !this.#options.allowedCommands.includes("*")) {
      refusals.push(commandRefusal("The nagios check"));
    }
    const { minIntervalMs } = this.#options;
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

  /** For a part of an instance whose rest is the operator's, as are the handles in `granted`. */
  optionRefusals(options: Mapping, namespace: string, granted: readonly string[]): string[] {
    const access = findLocalAccess(options, undefined).flatMap((one) => this.#ofAccess(one, "", namespace));
    return [...this.#ofSecrets(options, namespace, granted), ...access];
  }

  /** A logs config may tail a file. */
  logsRefusals(logs: Value, namespace: string): string[] {
    const paths = (isList(logs) ? logs : []).flatMap((source) => (isMapping(source) ? (source.path ?? []) : []));
    const access = paths.flatMap((path) =>
      this.#ofAccess(
        { option: "path", kind: "file", target: typeof path === "string" ? path : "" },
        "logs.",
        namespace,
      ),
    );
    return [...this.#ofSecrets(logs, namespace), ...access];
  }

  #judgeSection(
    section: Value,
    specs: OptionSpecs | undefined,
    namespace: string,
    prefix: string,
    refusals: string[],
  ): void {
    for (const refusal of this.#ofSecrets(section, namespace)) refusals.push(refusal);
    if (!isMapping(section)) return;
    for (const access of findLocalAccess(section, specs)) refusals.push(...this.#ofAccess(access, prefix, namespace));
  }

  #ofSecrets(value: Value, namespace: string, granted: readonly string[] = []): string[] {
    if (!hasHandles(value)) return [];
    const fix =
      namespace === "" ? "Add" : `Use ENC[k8s_secret@${namespace}/<name>/<key>], from its own namespace, or add`;
    return handlesOf(value).flatMap((handle) => {
      const subject = `The secret ENC[${handle.slice(0, 200)}]`;
      if (granted.includes(handle)) return [];
      if (namespace !== "" && this.#options.isCredential(handle)) {
        return `${subject} is one of Muster's own credentials, which no annotation may use. Move the check to a file.`;
      }
      if (this.#allowsSecret(handle, namespace)) return [];
      return `${subject} is not allowed. ${fix} it to the setting annotations.allowed_secrets.`;
    });
  }

  #ofAccess({ option, kind, target }: LocalAccess, prefix: string, namespace: string): string[] {
    const { allowedCommands, allowedPaths } = this.#options;
    const subject = `The option ${JSON.stringify(prefix + option.slice(0, 200))}`;
    if (kind === "address") {
      // A Muster runner judges the address that it really dials. This finds it sooner, and covers stock Agents too.
      const refusal = namespace === "" ? undefined : this.#addresses.refusal(target);
      return refusal === undefined ? [] : [`${subject} is not allowed. ${refusal}`];
    }
    if (kind === "command") {
      return allowedCommands.includes("*") || allowedCommands.includes(target) ? [] : [commandRefusal(subject)];
    }
    if (allowedPaths.some((allowed) => allowed === "*" || isWithin(allowed, target))) return [];
    const named = option === "bearer_token_auth" ? `reads ${target}` : "names a file or a socket";
    return [
      `${subject} ${named} on the runner, which is not allowed. Remove it, or add the path to the setting annotations.allowed_paths.`,
    ];
  }

  #allowsSecret(handle: string, namespace: string): boolean {
    if (ownSecret.exec(handle)?.[1] === namespace) return true;
    return this.#options.allowedSecrets.some((allowed) => {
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
