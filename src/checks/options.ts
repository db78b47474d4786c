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
  return readOptions<Schema["instance"]>(schema.instance, check.instance, shared);
}

export interface Defaulted<Type, Default> {
  readonly type: Type;
  readonly default: Default;
  readonly description: string;
}

export function seconds(
  fallback: number,
  description: string,
): Defaulted<"number", number> & { min: number; max: number } {
  return { type: "number", min: 0.001, max: 3600, default: fallback, description };
}

export function flag(fallback: boolean, description: string): Defaulted<"boolean", boolean> {
  return { type: "boolean", default: fallback, description };
}

/** An option of Datadog's that only a stock Agent can honour. */
export function unsupported(type: OptionType, description: string): OptionSpec {
  return { type, description, unsupported: true };
}

class UnsupportedError extends UserError {}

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
    return [{ kind: unsupported ? "unsupported" : "invalid", message: error.message }];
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

/** With `keys`, it may hold no others. */
export function mapIn(value: Value | undefined, option: string, keys?: readonly string[]): Mapping {
  if (value === undefined || value === null) return {};
  if (!isMapping(value)) throw new UserError(`The option "${option}" must be a map.`);
  const stray = keys && Object.keys(value).find((key) => !keys.includes(key));
  if (keys === undefined || stray === undefined) return value;
  throw new UserError(`The option "${option}" takes ${keys.join(", ")}, but not "${stray}".${didYouMean(stray, keys)}`);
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
