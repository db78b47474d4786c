/**
 * Rewrites the tables of options in docs/checks.md from the checks' schemas.
 * Usage: npx tsx scripts/option-tables.ts
 */
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { builtinChecks } from "../src/checks/builtin.js";
import { httpOptions } from "../src/checks/http/schema.js";
import { legacyOptions } from "../src/checks/openmetrics/schema.js";
import { gauges, rates } from "../src/checks/redisdb/fields.js";
import type { CheckSchema, OptionSpec, OptionSpecs } from "../src/integration/options.js";

export const checksPage = fileURLToPath(new URL("../docs/checks.md", import.meta.url));

const builtins = Object.entries(builtinChecks()).map(([name, { schema }]) => [name, schema]);
const schemas: Readonly<Record<string, CheckSchema>> = Object.fromEntries(builtins);
/** Sets of options with a table of their own, which the checks' tables leave out. */
const groups: Readonly<Record<string, OptionSpecs>> = { http: httpOptions, prometheus_url: legacyOptions };

/** Fills in each `<!-- options NAME -->`, and `<!-- redis fields -->`, up to its `<!-- end -->`. */
export function withOptionTables(page: string): string {
  return page.replace(
    /(<!-- (?:options (\w+)|redis fields) -->)\n[\s\S]*?<!-- end -->/g,
    (_all, mark: string, name?: string) => `${mark}\n\n${name ? sectionOf(name) : redisFields()}\n\n<!-- end -->`,
  );
}

function redisFields(): string {
  const rows = Object.entries({ gauge: gauges, rate: rates }).flatMap(([kind, metrics]) => {
    const prefixOf = (name: string): string => name.slice(0, name.indexOf(".") + 1);
    const names = Object.values(metrics);
    return [...new Set(names.map(prefixOf))].map((prefix) => {
      const ends = names.filter((name) => prefixOf(name) === prefix).map((name) => name.slice(prefix.length));
      return `| ${code(`redis.${prefix}`)} | ${kind} | ${listOf(ends)} |`;
    });
  });
  return ["| Prefix | Kind | Names |", "|---|---|---|", ...rows].join("\n");
}

function sectionOf(name: string): string {
  const group = groups[name];
  if (group) return tableOf(Object.entries(group));
  const schema = schemas[name];
  if (!schema) throw new Error(`docs/checks.md asks for the options of "${name}", which is no built-in check.`);
  const { instance, initConfig = {}, requireOneOf = [] } = schema;
  const own = Object.entries(instance).filter(([key, spec]) => !Object.values(groups).some((set) => set[key] === spec));
  const inBoth = Object.keys(initConfig).filter((key) => key in instance);
  const initOnly = Object.entries(initConfig).filter(([key]) => !(key in instance));
  return [
    ...requireOneOf.map((keys) => `Set ${keys.map(code).join(" or ")}.`),
    tableOf([...own, ...initOnly.map(([key, spec]): [string, OptionSpec] => [`init_config.${key}`, spec])]),
    ...(inBoth.length > 0 ? [`Also under \`init_config\`: ${listOf(inBoth)}.`] : []),
  ].join("\n\n");
}

function tableOf(options: readonly (readonly [string, OptionSpec])[]): string {
  const refused = options.filter(([, spec]) => spec.unsupported === true).map(([key]) => key);
  const ignored = options.filter(([, spec]) => spec.ignored).map(([key]) => key);
  const rows = options
    .filter(([key]) => ![...refused, ...ignored].includes(key))
    .map(([key, spec]) => rowOf(key, spec));
  return [
    ["| Option | Type | Default | Meaning |", "|---|---|---|---|", ...rows].join("\n"),
    ...(refused.length > 0 ? [`Not supported: ${listOf(refused)}.`] : []),
    ...(ignored.length > 0 ? [`Ignored: ${listOf(ignored)}.`] : []),
  ].join("\n\n");
}

function rowOf(key: string, spec: OptionSpec): string {
  const { description, oneOf, aliases, unsupported, role } = spec;
  const meaning = [
    description,
    oneOf && `One of ${listOf(oneOf)}.`,
    typeof unsupported === "object" && `Not supported: ${listOf(unsupported)}.`,
    aliases && `Also written ${listOf(aliases)}.`,
  ];
  const fallback = spec.required ? "required" : spec.default === undefined ? "" : code(spec.default);
  const cells = [
    code(key) + (role === "file" || role === "command" ? " †" : ""),
    [spec.type].flat().join(" or "),
    fallback,
    meaning.filter(Boolean).join(" "),
  ];
  return `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
}

function code(value: unknown): string {
  return `\`${typeof value === "string" && value !== "" ? value : JSON.stringify(value)}\``;
}

function listOf(values: readonly unknown[]): string {
  return values.map(code).join(", ");
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(checksPage, withOptionTables(readFileSync(checksPage, "utf8")));
}
