/** The option `json_match`: conditions on the values in a JSON body. */
import { canonicalJson, isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { didYouMean } from "../../runtime/suggest.js";
import { regexIn, textIn } from "../options.js";

/** A key, an index, or null for every item of a list or a map. */
type Step = string | number | null;

interface Test {
  /** Completes "It should". */
  readonly wanted: string;
  /** `found` is undefined where the body has no such value. */
  passes(found: Value | undefined): boolean;
}

export interface Condition {
  readonly steps: readonly Step[];
  readonly tests: readonly Test[];
}

/** Parsing holds up the runner's other checks, for about 10 ms a megabyte. */
export const maxJsonBytes = 4 * 2 ** 20;
const maxConditions = 100;
/** How many values one run tests. Each 100 characters of a text count as one more. */
const maxValues = 50_000;
const example = "{ path: status, equals: UP }";

const testsByName: Readonly<Record<string, (given: Value, option: string) => Test>> = {
  equals: (given, option) => ({ wanted: `be ${shown(given)}`, passes: amongTest([given], option) }),
  not_equals(given, option) {
    const isEqual = amongTest([given], option);
    return { wanted: `be anything but ${shown(given)}`, passes: (found) => found !== undefined && !isEqual(found) };
  },
  one_of(given, option) {
    if (!isList(given)) throw new UserError(`The option "${option}" must be a list, as in [UP, DEGRADED].`);
    return { wanted: `be one of ${shown(given)}`, passes: amongTest(given, option) };
  },
  matches(given, option) {
    const regex = regexIn(textIn(given, option), option);
    return {
      wanted: `match ${shown(given)}`,
      passes: (found) => found !== undefined && typeof found !== "object" && regex.test(String(found)),
    };
  },
  min(given, option) {
    const limit = limitIn(given, option);
    return { wanted: `be at least ${limit}`, passes: (found) => numberOf(found) >= limit };
  },
  max(given, option) {
    const limit = limitIn(given, option);
    return { wanted: `be at most ${limit}`, passes: (found) => numberOf(found) <= limit };
  },
  exists(given, option) {
    if (typeof given !== "boolean") throw new UserError(`The option "${option}" must be true or false.`);
    return { wanted: given ? "be there" : "not be there", passes: (found) => (found !== undefined) === given };
  },
};

export function conditionsIn(value: Value): Condition[] {
  if (!isList(value) || !value.every(isMapping)) {
    throw new UserError(`The option "json_match" must be a list of conditions, such as ${example}.`);
  }
  if (value.length > maxConditions) throw new UserError(`"json_match" takes at most ${maxConditions} conditions.`);
  return value.map((condition, index) => conditionIn(condition, `json_match[${index}]`));
}

function conditionIn({ path, ...written }: Mapping, option: string): Condition {
  const names = Object.keys(testsByName);
  const tests = Object.entries(written).map(([name, given]) => {
    if (Object.hasOwn(testsByName, name)) return testsByName[name]?.(given, `${option}.${name}`) as Test;
    const fix = didYouMean(name, [...names, "path"]) || ` Write one of ${names.join(", ")}.`;
    throw new UserError(`"${option}" has no test ${shown(name)}.${fix}`);
  });
  if (path === undefined || tests.length === 0) {
    throw new UserError(`"${option}" needs a path and a test, as in ${example}.`);
  }
  return { steps: stepsIn(textIn(path, `${option}.path`), `${option}.path`), tests };
}

/** Reads `a.b[0]`, `a[*].b` and `a["b.c"]`, with or without JSONPath's `$`, which alone is the whole body. */
function stepsIn(path: string, option: string): Step[] {
  const rest = path.replace(/^\$(?=[.[]|$)/, "").replace(/^(?=[^.[])/, ".");
  const parts = [...rest.matchAll(/\.([^.[\]]+)|\[(\d+|\*)\]|\[(["'])(.*?)\3\]/gy)];
  if (path === "" || parts.length > 100 || parts.map(([whole]) => whole).join("") !== rest) {
    throw new UserError(`The option "${option}" is no path. Write it as in items[0].name, items[*].name or a["b.c"].`);
  }
  return parts.map(([, key, index, , quoted]) => ((key ?? index) === "*" ? null : (key ?? quoted ?? Number(index))));
}

/** Why the body fails the first condition that it fails, or undefined. */
export function jsonFault(conditions: readonly Condition[], body: Value): string | undefined {
  let tested = 0;
  for (const { steps, tests } of conditions) {
    for (const [path, found] of valuesAt(body, steps, "$")) {
      tested += 1 + (typeof found === "string" ? found.length / 100 : 0);
      if (tested > maxValues) return `json_match tests at most ${maxValues} values of a body. Use narrower paths.`;
      const failed = tests.find(({ passes }) => !passes(found));
      if (failed === undefined) continue;
      return `In the JSON body, ${path} is ${found === undefined ? "missing" : shown(found)}. It should ${failed.wanted}.`;
    }
  }
  return undefined;
}

/** A `*` that finds nothing counts as a missing value, so that an empty list does not pass for a healthy one. */
function* valuesAt(
  value: Value | undefined,
  [step, ...rest]: readonly Step[],
  path: string,
): Iterable<[path: string, found: Value | undefined]> {
  if (step === undefined) return yield [path, value];
  const keys = step === null && typeof value === "object" && value !== null ? Object.keys(value) : [];
  for (const key of keys.length > 0 ? keys : [step]) {
    const isIndex = typeof key !== "string" || (isList(value) && key !== "length");
    const name = String(key ?? "*").slice(0, 100);
    yield* valuesAt(childOf(value, key), rest, isIndex ? `${path}[${name}]` : `${path}.${name}`);
  }
}

/** A list's `length` is one of its own keys. */
function childOf(value: Value | undefined, key: Step): Value | undefined {
  const has = key !== null && typeof value === "object" && value !== null && Object.hasOwn(value, key);
  return has ? (value as Mapping)[key] : undefined;
}

/** Scalars are compared as text, since YAML and template variables make numbers of what a server may send as text. */
function amongTest(given: readonly Value[], option: string): Test["passes"] {
  const isScalar = (value: Value | undefined): boolean =>
    value === null || !["object", "undefined"].includes(typeof value);
  if (!given.every(isScalar)) throw new UserError(`"${option}" compares no lists or maps. Write a path into them.`);
  const texts = new Set(given.map(String));
  return (found) => isScalar(found) && texts.has(String(found));
}

/** Not a number, which passes no limit, unless the value is one or spells one. */
function numberOf(value: Value | undefined): number {
  const isNumeric = typeof value === "number" || (typeof value === "string" && value.trim() !== "");
  return isNumeric ? Number(value) : Number.NaN;
}

function limitIn(given: Value, option: string): number {
  if (Number.isNaN(numberOf(given))) throw new UserError(`The option "${option}" must be a number.`);
  return numberOf(given);
}

function shown(value: Value): string {
  const text = canonicalJson(value);
  return text.length > 200 ? `${text.slice(0, 200)}…` : text;
}
