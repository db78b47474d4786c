/** Replaces the `%%variables%%` in a config's strings. */
import type { Config } from "../integration/config.js";
import { isSecretKey } from "../integration/scrub.js";
import { mapStrings, type Value } from "../integration/value.js";
import { parseGoInteger } from "../integration/yaml-scalar.js";
import { UserError } from "../runtime/errors.js";
import { lookUp, type Missing, type Scope } from "./variables.js";

/** A template that gives no config for a service. The message names the place, the cause and the fix. */
export class ResolveError extends UserError {
  override readonly name = "ResolveError";
  /** The variable that failed, without its marks, if one did. */
  readonly variable: string | undefined;
  /** Nothing is wrong with the template: the service is not ready, or has no address yet. */
  readonly waiting: boolean;

  constructor(message: string, variable: string | undefined, waiting: boolean) {
    super(message);
    this.variable = variable;
    this.waiting = waiting;
  }
}

/** A tenant writes its objects' annotations, and a template could repeat a large one thousands of times. */
const maxInserted = 8192;
const ipv6 = /^[\da-f]*:[\da-f]*:[\da-f:.]*$/i;

/**
 * Returns the function that substitutes one section of `config`, or throws a `ResolveError`.
 * `inserted` may change what each variable puts in.
 */
export function substituter(
  config: Config,
  scope: Scope,
  inserted = (value: string): string => value,
): (section: Value) => Value {
  let room = scope.service?.object === undefined ? Infinity : maxInserted * Math.max(config.instances.length, 1);
  const read = (name: string): string => {
    const value = lookUp(name, scope);
    if (typeof value !== "string") throw failure(config, scope, name, value);
    if (!name.startsWith("env_")) room -= value.length;
    if (room < 0) {
      const reason = `Variables may put ${maxInserted} characters into each instance. Use fewer, or shorter ones.`;
      throw failure(config, scope, name, { reason });
    }
    return inserted(value);
  };
  const change = (text: string): Value => (text.includes("%%") ? substituteText(text, read) : text);
  return (section) => mapStrings(section, change);
}

/** Returns plain text and variables' names in turn. `%%` marks pair up from the left, and never across a line break. */
function split(text: string): string[] {
  return text.split(/%%((?:%%|(?!%%)[^\n])[^\n]*?)%%/);
}

function substituteText(text: string, read: (name: string) => string): Value {
  const parts = split(text);
  if (parts.length === 3 && parts[0] === "" && parts[2] === "") {
    const name = parts[1] as string;
    // A value from the environment stays a string, as in Datadog's newer releases, so that the password 0123 survives.
    // So does a label or an annotation.
    return /^(env|label|annotation)_/.test(name) ? read(name) : convert(read(name));
  }
  const addresses: number[] = [];
  for (let index = 1; index < parts.length; index += 2) {
    const name = parts[index] as string;
    const value = read(name);
    parts[index] = value;
    if ((name === "host" || name.startsWith("host_")) && ipv6.test(value)) addresses.push(index);
  }
  if (addresses.length > 0) bracket(parts, addresses);
  return parts.join("");
}

/** An integer or a boolean as Go spells it, else the text. */
function convert(text: string): Value {
  if (/^(t|T|true|True|TRUE)$/.test(text)) return true;
  if (/^(f|F|false|False|FALSE)$/.test(text)) return false;
  return parseGoInteger(text.replace(/(?<=[\da-fox])_(?=[\da-f])/gi, ""), 2n ** 63n) ?? text;
}

/**
 * An IPv6 address is bare only in the head of a text (before any `/`, `?` or `#`) that has no colon of its own.
 * Datadog leaves `%%host%%:9000` unsubstituted, and doubles brackets that were written by hand.
 */
function bracket(parts: string[], addresses: readonly number[]): void {
  const others = [...parts];
  for (const index of addresses) others[index] = "";
  const headHasColon = /^[^/?#]*:/.test(others.join(""));
  const headEnd = others.findIndex((part) => /[/?#]/.test(part));
  for (const index of addresses) {
    const isBare = !headHasColon && (headEnd < 0 || index < headEnd);
    const isBracketed = parts[index - 1]?.endsWith("[") && parts[index + 1]?.startsWith("]");
    if (!isBare && !isBracketed) parts[index] = `[${parts[index]}]`;
  }
}

/** One use of a variable. */
interface Use {
  readonly name: string;
  /** Such as `instances[0].url`. */
  readonly path: string;
  /** It stands under a key such as `password`. */
  readonly inSecret: boolean;
}

export function* usesOf({ initConfig, instances, logs }: Config): Iterable<Use> {
  yield* usesIn(initConfig, "init_config", false);
  yield* usesIn(instances, "instances", false);
  yield* usesIn(logs, "logs", false);
}

function* usesIn(value: Value, path: string, inSecret: boolean): Iterable<Use> {
  if (typeof value === "string") {
    for (const [index, name] of split(value).entries()) if (index % 2 === 1) yield { name, path, inSecret };
  } else if (typeof value === "object" && value !== null) {
    for (const [key, item] of Object.entries(value)) {
      yield* usesIn(item, Array.isArray(value) ? `${path}[${key}]` : `${path}.${key}`, inSecret || isSecretKey(key));
    }
  }
}

/** How to show a variable and its fault without quoting what may be part of a password. */
export function describeMissing({ name, inSecret }: Use, missing: Missing): { variable: string; reason: string } {
  if (!(missing.unknown && inSecret)) return { variable: `%%${name.slice(0, 80)}%%`, reason: missing.reason };
  const reason = "It is an unknown variable. To keep a pair of %% in a secret, use %%env_NAME%% or ENC[...].";
  return { variable: "%%...%%", reason };
}

function failure(config: Config, { service }: Scope, name: string, missing: Missing): ResolveError {
  let use: Use = { name, path: "", inSecret: true };
  for (use of usesOf(config)) if (use.name === name) break;
  const { variable, reason } = describeMissing(use, missing);
  const subject = `${variable} in ${use.path} of ${config.name || "the logs config"}`;
  const message = `Cannot resolve ${subject}${service ? ` for ${service.id}` : ""}. ${reason}`;
  return new ResolveError(message, name, missing.pending === true);
}
