import type { OptionSpec, OptionSpecs, OptionType } from "./options.js";
import { isList, isMapping, type Mapping, setKey, type Value } from "./value.js";

interface Types {
  string: string;
  number: number;
  integer: number;
  boolean: boolean;
  list: readonly Value[];
  map: Mapping;
}

type TypeOf<Spec extends OptionSpec> = Spec extends { readonly oneOf: readonly (infer Choice)[] }
  ? Choice
  : Types[Spec["type"] extends readonly (infer Type extends OptionType)[] ? Type : Extract<Spec["type"], OptionType>];

/** What `readOptions` gives for specs that are written `as const`. */
export type OptionsOf<Specs extends OptionSpecs> = {
  readonly [Name in keyof Specs]: Specs[Name] extends { readonly required: true } | { readonly default: Value }
    ? TypeOf<Specs[Name]>
    : TypeOf<Specs[Name]> | undefined;
};

/**
 * Reads validated options in their declared types: by name, else by an alias, else likewise from `fallback`
 * (usually `init_config`), else the default. Null counts as not set.
 */
export function readOptions<const Specs extends OptionSpecs>(
  specs: Specs,
  given: Value,
  fallback: Value = null,
): OptionsOf<Specs> {
  const options: Record<string, Value> = {};
  for (const [name, spec] of Object.entries<OptionSpec>(specs)) {
    const written = writtenValue(name, spec, given) ?? writtenValue(name, spec, fallback);
    const value = (written === undefined ? undefined : convert(spec, written)) ?? spec.default;
    if (value !== undefined) setKey(options, name, (spec.oneOf && findChoice(spec.oneOf, value)) ?? value);
  }
  return options as OptionsOf<Specs>;
}

export function writtenValue(name: string, spec: OptionSpec | undefined, options: Value): Value | undefined {
  if (!isMapping(options)) return undefined;
  const isSet = (key: string): boolean => Object.hasOwn(options, key) && (options[key] ?? null) !== null;
  const key = isSet(name) ? name : spec?.aliases?.find(isSet);
  return key === undefined ? undefined : options[key];
}

/** The value in one of the option's types, or undefined. A type that it already has comes before a conversion. */
export function convert({ type }: OptionSpec, value: Value): Value | undefined {
  if (typeof type === "string") return convertTo(type, value);
  const results = type.map((one) => convertTo(one, value));
  return results.includes(value) ? value : results.find((result) => result !== undefined);
}

export function findChoice(choices: readonly Value[], value: Value): Value | undefined {
  if (choices.includes(value)) return value;
  if (typeof value !== "string") return undefined;
  const lower = value.toLowerCase();
  return choices.find((choice) => typeof choice === "string" && choice.toLowerCase() === lower);
}

const booleans = new Map([
  ...["yes", "true", "1", "y", "on"].map((word) => [word, true] as const),
  ...["no", "false", "0", "n", "off", ""].map((word) => [word, false] as const),
]);

function convertTo(type: OptionType, value: Value): Value | undefined {
  if (type === "list") return isList(value) ? value : undefined;
  if (type === "map") return isMapping(value) ? value : undefined;
  if (typeof value === "object") return undefined;
  if (type === "boolean") return typeof value === "boolean" ? value : booleans.get(String(value).trim().toLowerCase());
  if (typeof value === "boolean") return undefined;
  if (type === "string") return String(value);
  if (typeof value === "string" && !/^\s*[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?\s*$/i.test(value)) return undefined;
  const number = Number(value);
  return (type === "integer" ? Number.isInteger(number) : Number.isFinite(number)) ? number : undefined;
}
