// What the built-in checks share for declaring, reading and validating their options.
import type { CheckSchema, OptionFault, OptionSpec, OptionType } from "../integration/options.js";
import { type OptionsOf, readOptions } from "../integration/read-options.js";
import { compileLineRegex, type Regex, RegexError } from "../integration/regex.js";
import { isList, isMapping, type Mapping, toJson, type Value } from "../integration/value.js";
import { UserError } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";

/** An instance's options in their types, with those of `init_config` as defaults where the schema has both. */
export function optionsOf<const Schema extends CheckSchema>(
  schema: Schema,
  check: { readonly instance: Mapping; readonly initConfig: Mapping },
): OptionsOf<Schema["instance"]> {
  const shared = readOptions(schema.initConfig ?? {}, check.initConfig) as Mapping;
  // Only exact names carry over. In http_check, `ca_certs` of `init_config` is not the instance's alias of that name.
  const defaults = Object.fromEntries(Object.entries(shared).filter(([name]) => Object.hasOwn(schema.instance, name)));
  return readOptions<Schema["instance"]>(schema.instance, check.instance, defaults);
}

/** An option's spec that keeps its type, and the fields in `More`, for `OptionsOf`. */
export type Spec<Type, More = unknown> = { readonly type: Type; readonly description: string } & More;

export function map(description: string): Spec<"map"> {
  return { type: "map", description };
}

export function file(description: string): Spec<"string", { role: "file" }> {
  return { type: "string", role: "file", description };
}

export function requiredText(
  example: string,
  description: string,
): Spec<"string", { required: true; example: string }> {
  return { type: "string", required: true, example, description };
}

export function seconds(fallback: number, description: string): Spec<"number", { default: number; min: number }> {
  return { type: "number", min: 0.001, default: fallback, description };
}

export function flag(fallback: boolean, description: string): Spec<"boolean", { default: boolean }> {
  return { type: "boolean", default: fallback, description };
}

/** An option of Datadog's without which the check would connect or authenticate wrongly. */
export function unsupported(type: OptionType, description: string): OptionSpec {
  return { type, description, unsupported: true };
}

/** An option of Datadog's that the check can run without. */
export function ignored(type: OptionType, description: string): OptionSpec {
  return { type, description, ignored: true };
}

class UnsupportedError extends UserError {}
/** For `faultsIn`, about a part of an option that the check can run without. */
export class IgnoredError extends UserError {}

/** For a part of an option that only a stock Agent can honour. */
export function unsupportedError(what: string): UserError {
  return new UnsupportedError(`Muster does not support ${what}. Remove it, or run this check on a Datadog Agent.`);
}

/**
 * Validates an option with the code that reads it at run time. One that is not set passes, and so does one
 * that still holds a secret's handle or a template variable.
 */
export function faultsIn(value: Value | undefined, read: (value: Value) => unknown): OptionFault[] {
  if (value === undefined || value === null) return [];
  try {
    read(value);
    return [];
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    const unsupported = error instanceof UnsupportedError;
    if (!unsupported && /ENC\[|%%/.test(toJson(value))) return [];
    const kind = unsupported ? "unsupported" : error instanceof IgnoredError ? "unknown" : "invalid";
    return [{ kind, message: error.message }];
  }
}

/** `option` is the path to the value, for the error. */
export function textIn(value: Value | undefined, option: string): string {
  if (value !== undefined && typeof value !== "object") return String(value);
  throw new UserError(`The option "${option}" must be text.`);
}

export function textsIn(value: Value | undefined, option: string): string[] {
  if (value === undefined || value === null) return [];
  if (isList(value) && value.every((item) => typeof item !== "object")) return value.map(String);
  throw new UserError(`The option "${option}" must be a list of texts.`);
}

export function mapIn(value: Value | undefined, option: string): Mapping {
  if (value === undefined || value === null) return {};
  if (isMapping(value)) return value;
  throw new UserError(`The option "${option}" must be a map.`);
}

/** Datadog passes over the keys of a map that it does not know, so they are no reason to refuse the instance. */
export function strayKeyFaults(value: Value | undefined, option: string, keys: readonly string[]): OptionFault[] {
  if (!isMapping(value)) return [];
  const stray = Object.keys(value).find((key) => !keys.includes(key));
  if (stray === undefined) return [];
  const message = `Unknown option "${option}.${stray.slice(0, 100)}" is ignored.${didYouMean(stray, keys)}`;
  return [{ kind: "unknown", message }];
}

export function regexIn(pattern: string, option: string, use: "test" | "exec" = "test"): Regex {
  try {
    const regex = compileLineRegex(pattern);
    // Not every pattern can give its groups, and validation must find that out.
    regex[use]("");
    return regex;
  } catch (error) {
    if (!(error instanceof RegexError)) throw error;
    throw new (error.kind === "unsupported" ? UnsupportedError : UserError)(`The regex in "${option}" ${error.reason}`);
  }
}
