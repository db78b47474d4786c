import { didYouMean } from "../runtime/suggest.js";
import { memoized } from "./memoized.js";
import type { CheckSchema, OptionFault, OptionSpec, OptionSpecs, OptionType } from "./options.js";
import { convert, findChoice, writtenValue } from "./read-options.js";
import { compileRegex, RegexError } from "./regex.js";
import { isList, isMapping, type Mapping, toJson, type Value } from "./value.js";

/** Appends the faults of one instance. No message holds a value, since that may be a secret. */
export type OptionValidator = (instance: Mapping, initConfig: Value, faults: OptionFault[]) => void;

/** Prepares for many instances. With `open`, options that the schema does not list pass in silence. */
export function optionValidator(schema: Omit<CheckSchema, "description">, open = false): OptionValidator {
  const checkInstance = sectionValidator(schema.instance, "", open);
  const checkInitConfig = sectionValidator(schema.initConfig ?? {}, "init_config.", open);
  const groups = schema.requireOneOf ?? [];
  return (instance, initConfig, faults) => {
    checkInstance(instance, faults);
    if (initConfig === null || isMapping(initConfig)) checkInitConfig(initConfig ?? {}, faults);
    else if (!open) faults.push({ kind: "unknown", message: '"init_config" is not a map, so it is ignored.' });
    for (const names of groups) {
      if (names.some((name) => writtenValue(name, schema.instance[name], instance) !== undefined)) continue;
      faults.push({ kind: "invalid", message: `Set one of ${names.map((name) => `"${name}"`).join(", ")}.` });
    }
  };
}

type SectionValidator = (options: Mapping, faults: OptionFault[]) => void;

function sectionValidator(specs: OptionSpecs, prefix: string, open: boolean): SectionValidator {
  const entries = Object.entries(specs);
  const required = entries.filter(([, spec]) => spec.required);
  const aliases = entries.flatMap(([, spec]) => (spec.aliases ?? []).map((alias) => [alias, spec] as const));
  const byName = new Map([...aliases, ...entries]);
  // Finding a suggestion is slow, and one misspelling tends to be repeated in thousands of instances.
  const unknownFault = memoized(1000, (name: string): OptionFault => {
    const hint = didYouMean(name, byName.keys());
    return { kind: "unknown", message: `Unknown option "${prefix}${name.slice(0, 100)}" is ignored.${hint}` };
  });
  return (options, faults) => {
    for (const name in options) {
      const spec = byName.get(name);
      if (spec === undefined && open) continue;
      const fault = spec ? valueFault(prefix + name, spec, options[name] ?? null) : unknownFault(name);
      if (fault) faults.push(fault);
    }
    for (const [name, spec] of required) {
      if (writtenValue(name, spec, options) !== undefined) continue;
      const example = spec.example === undefined ? "" : `, as in ${name}: ${toJson(spec.example)}`;
      faults.push({ kind: "invalid", message: `The option "${prefix}${name}" is required. Add it${example}.` });
    }
  };
}

const typeNames: Readonly<Record<OptionType, string>> = {
  string: "text",
  number: "a number",
  integer: "a whole number",
  boolean: "true or false",
  list: "a list",
  map: "a map",
};

function valueFault(name: string, spec: OptionSpec, written: Value): OptionFault | undefined {
  if (written === null) return undefined;
  const { oneOf, min = -Infinity, max = Infinity, unsupported } = spec;
  const value = convert(spec, written);
  if (unsupported === true || spec.ignored) {
    if (value !== undefined && toJson(value) === toJson(spec.default)) return undefined;
    if (!spec.ignored) return unsupportedFault(`"${name}"`);
    return { kind: "unknown", message: `Muster ignores the option "${name}", which only a Datadog Agent has.` };
  }
  if (isHandle(written)) return undefined;
  if (value === undefined) {
    const wanted = [spec.type].flat().map((type) => typeNames[type]);
    const hint = typeof written === "boolean" && wanted.includes("text") ? " Put it in quotes." : "";
    return invalid(name, `${wanted.join(" or ")}, not ${kindOf(written)}.${hint}`);
  }
  const refused = unsupported && findChoice(unsupported, value);
  if (refused !== undefined) return unsupportedFault(`"${name}: ${refused}"`);
  if (oneOf && findChoice(oneOf, value) === undefined) return invalid(name, `one of ${oneOf.join(", ")}.`);
  if (typeof value === "number" && (value < min || value > max)) {
    const range = max === Infinity ? `${min} or more` : min === -Infinity ? `${max} or less` : `from ${min} to ${max}`;
    return invalid(name, `${range}.`);
  }
  if (spec.role !== "regex") return undefined;
  for (const pattern of isList(value) ? value : [value]) {
    const fault = typeof pattern === "string" ? regexFault(`"${name}"`, pattern) : undefined;
    if (fault) return fault;
  }
  return undefined;
}

/** For a regex that lies deeper than a schema reaches. `label` names the option, in quotes. */
export function regexFault(label: string, pattern: string): OptionFault | undefined {
  if (isHandle(pattern)) return undefined;
  try {
    compileRegex(pattern);
    return undefined;
  } catch (error) {
    if (!(error instanceof RegexError)) throw error;
    return { kind: error.kind, message: `The regex in ${label} ${error.reason}` };
  }
}

function isHandle(value: Value): boolean {
  return typeof value === "string" && value.includes("ENC[");
}

function kindOf(value: Value): string {
  if (typeof value === "object") return isList(value) ? "a list" : "a map";
  if (typeof value === "number") return Number.isInteger(value) ? "this number" : "a fraction";
  return typeof value === "string" ? "this text" : typeof value === "boolean" ? String(value) : "this number";
}

function invalid(name: string, wanted: string): OptionFault {
  return { kind: "invalid", message: `The option "${name}" must be ${wanted}` };
}

function unsupportedFault(what: string): OptionFault {
  const fix = "Remove it, or run this check on a Datadog Agent.";
  return { kind: "unsupported", message: `Muster does not support the option ${what}. ${fix}` };
}
