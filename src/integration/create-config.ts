import { didYouMean } from "../runtime/suggest.js";
import { buildConfig, type Config, type ConfigFields } from "./config.js";
import { isMapping, type Value } from "./value.js";

/** What `createConfig` takes: a name, and any other field of a `Config`. Its `origin` follows from `source` and `tenant`. */
export interface ConfigInput extends Omit<ConfigFields, "instances" | "initConfig" | "logs" | "origin"> {
  /** One plain object of options for each instance. */
  readonly instances?: readonly object[];
  readonly initConfig?: unknown;
  readonly logs?: unknown;
}

type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];

const isText = (value: unknown): boolean => typeof value === "string";
const listOf = (accepts: Rule[1]) => (value: unknown) => Array.isArray(value) && value.every(accepts);
const oneOf = (...words: unknown[]): Rule => [`one of ${words.join(", ")}`, (value) => words.includes(value)];
const isReference = (value: unknown): boolean => isMapping(value) && isText(value.name) && isText(value.namespace);
const text: Rule = ["a string", isText];
const flag: Rule = ["true or false", (value) => typeof value === "boolean"];

const rules: Readonly<Record<keyof ConfigInput, Rule>> = {
  name: text,
  instances: ["a list of plain objects", listOf(isMapping)],
  initConfig: [
    "parsed data, and not YAML or JSON text",
    (value) => typeof value !== "string" || !/^\s*\{|:\s/.test(value),
  ],
  logs: ["plain data", () => true],
  adIdentifiers: ["a list of strings", listOf(isText)],
  advancedAdIdentifiers: [
    "a list of { kubeService: { name, namespace } } or { kubeEndpoints: { name, namespace } }",
    listOf((item) => isMapping(item) && isReference(item.kubeService ?? item.kubeEndpoints)),
  ],
  selector: [
    "that of a template which was read from a file",
    (value) => isMapping(value) && [value.labels, value.namespaceLabels, value.allow].every(Array.isArray),
  ],
  resolve: oneOf("auto", "ip"),
  clusterCheck: flag,
  ignoreAutodiscoveryTags: flag,
  checkTagCardinality: oneOf("low", "orchestrator", "high"),
  metricsExcluded: flag,
  logsExcluded: flag,
  serviceId: text,
  nodeName: text,
  zone: text,
  provider: text,
  source: text,
  tenant: text,
  part: ["a whole number", Number.isInteger],
};

/** These are worked out afresh, so that a spread config can be the input for a changed one. */
const derivedFields = ["digest", "instanceDigests", "origin"];
const maxDepth = 100;

/**
 * Makes a config. The input is checked and copied and the result frozen, so its digest stays true.
 * To change one, make another: `createConfig({ ...config, clusterCheck: true })`.
 *
 * ```ts
 * createConfig({ name: "redisdb", adIdentifiers: ["redis"], instances: [{ host: "%%host%%" }] });
 * ```
 */
export function createConfig(input: ConfigInput): Config {
  // Only a config for logs alone may have no name.
  if (typeof input?.name !== "string" || (input.name === "" && input.instances?.length))
    refuse("name must be a string, the name of the check.");
  const fields: Record<string, Value> = {};
  for (const [key, value] of Object.entries(input)) {
    if (value === undefined || derivedFields.includes(key)) continue;
    if (!Object.hasOwn(rules, key)) refuse(`"${key}" is not a field.${didYouMean(key, Object.keys(rules))}`);
    const [expected, accepts] = rules[key as keyof ConfigInput];
    if (!accepts(value)) refuse(`${key} must be ${expected}.`);
    fields[key] = frozenCopy(value, [key]);
  }
  return Object.freeze(buildConfig(fields as unknown as ConfigFields));
}

/** As in JSON, an undefined property is left out and an undefined item is null. */
function frozenCopy(value: unknown, path: readonly (string | number)[]): Value {
  if (value === undefined || value === null) return null;
  if (typeof value === "function" || typeof value === "symbol") refuseValue(path, typeof value);
  if (typeof value !== "object") return value as Value;
  if (path.length > maxDepth) refuse(`${path[0]} contains itself, or is nested deeper than ${maxDepth} levels.`);
  const copyAt = (key: string | number, item: unknown): Value => frozenCopy(item, [...path, key]);
  if (Array.isArray(value)) return Object.freeze([...value].map((item, index) => copyAt(index, item)));
  const kind = Object.prototype.toString.call(value);
  if (kind !== "[object Object]") refuseValue(path, kind.slice("[object ".length, -1));
  const members = Object.entries(value).filter(([, item]) => item !== undefined);
  return Object.freeze(Object.fromEntries(members.map(([key, item]) => [key, copyAt(key, item)])));
}

function refuseValue(path: readonly (string | number)[], kind: string): never {
  refuse(`${path.join(".")} is a ${kind}. Use strings, numbers, booleans, null, lists and plain objects.`);
}

function refuse(reason: string): never {
  throw new TypeError(`createConfig: ${reason}`);
}
