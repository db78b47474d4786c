import { hostname } from "node:os";
import { dirname } from "node:path";
import * as v from "valibot";
import type { Problem } from "../../integration/problem.js";
import { durationMs } from "../../runtime/duration.js";
import { UserError } from "../../runtime/errors.js";
import { closest } from "../../runtime/suggest.js";
import type { Environment } from "../context.js";
import { readSettingsFile } from "./file.js";
import type { Setting } from "./setting.js";
import { defaultSettings, type Settings, settingTable } from "./table.js";
import { absolutePath, defaultStateDir, variableFor, variableSuffix } from "./variables.js";

export interface SettingSources {
  readonly file: string | undefined;
  readonly env: Environment;
  readonly flags: readonly { readonly key: string; readonly flag: string; readonly value: unknown }[];
}

/** A value as it was written, where, and the folder from which its relative paths count. */
interface Written {
  readonly value: unknown;
  readonly origin: string;
  /** The source under which a problem with the value is shown. */
  readonly source: string;
  readonly folder: string;
}

const table = new Map<string, Setting<unknown>>(Object.entries(settingTable));

/** A flag beats a variable, which beats the file. A bad value throws; an unknown key is only a warning. */
export async function loadSettings({
  file,
  env,
  flags,
}: SettingSources): Promise<{ settings: Settings; problems: Problem[] }> {
  const written = new Map<string, Written>();
  const problems = misspeltVariables(env);
  if (file !== undefined) {
    const source = `file:${file}`;
    const { values, warnings } = await readSettingsFile(file, table, env);
    for (const message of warnings) problems.push({ severity: "warning", source, message });
    for (const [key, value] of values)
      written.set(key, { value, origin: `${key} in ${file}`, source, folder: dirname(file) });
  }
  for (const key of table.keys()) {
    const variable = variableFor(key, env);
    if (variable !== undefined)
      written.set(key, { value: variable.text, origin: variable.name, source: `env:${variable.name}`, folder: "." });
  }
  for (const { key, flag, value } of flags) written.set(key, { value, origin: flag, source: flag, folder: "." });

  const values: Record<string, unknown> = { ...defaultSettings() };
  for (const [key, setting] of table) {
    const entry = written.get(key);
    if (entry === undefined) continue;
    values[key] = parseSetting(setting, entry, env);
    const hasCommas = setting.kind === "list" && (values[key] as string[]).some((item) => item.includes(","));
    if (hasCommas && typeof entry.value === "string" && /^\s*[^[\s][^{]*,/.test(entry.value)) {
      const message = `${key} is split at spaces, so its commas are part of its items. If they should part them, write ["a", "b"].`;
      problems.push({ severity: "warning", source: entry.source, message });
    }
  }
  values.state_dir ||= defaultStateDir(env);
  values.hostname ||= hostname();
  return { settings: values as Settings, problems };
}

/** Only near misses: Kubernetes makes `MUSTER_*` variables of its own for a Service named muster. */
function misspeltVariables(env: Environment): Problem[] {
  const known = new Set([...table.keys()].map((key) => `MUSTER_${variableSuffix(key)}`));
  return Object.keys(env).flatMap((name) => {
    const meant =
      /^muster_/i.test(name) &&
      !known.has(name) &&
      !/(?<!METRICS)_PORT$|_SERVICE_HOST$/.test(name) &&
      closest(name, known);
    if (!meant) return [];
    return [
      { severity: "warning", source: `env:${name}`, message: `No setting has this variable. Did you mean ${meant}?` },
    ];
  });
}

function parseSetting(setting: Setting<unknown>, { value, origin, folder }: Written, env: Environment): unknown {
  const result = v.safeParse(setting.schema, interpret(setting, value, origin), { abortEarly: true });
  if (!result.success) {
    const [issue] = result.issues;
    const where = v.getDotPath(issue);
    const shown =
      setting.secret || typeof value === "object" || setting.kind === "structure"
        ? ""
        : ` ${JSON.stringify(String(value).slice(0, 200))}`;
    throw new UserError(
      `Bad value${shown} for ${origin}${where === null ? "" : `, at ${where}`}: ${issue.message.replace(/(?<![.?])$/, ".")}`,
    );
  }
  // "-" stands for a standard stream.
  const absolute = (path: string): string => (path === "" || path === "-" ? path : absolutePath(folder, path, env));
  if (setting.kind === "path") return absolute(result.output as string);
  return setting.kind === "paths" ? (result.output as string[]).map(absolute) : result.output;
}

/** Reads text as the setting's kind. What cannot be read is left for the schema to refuse. */
function interpret({ kind }: Setting<unknown>, value: unknown, origin: string): unknown {
  if (kind === "duration") return durationMs(value);
  if (kind === "boolean" && (value === 0 || value === 1)) return value === 1;
  if (typeof value !== "string" || kind === "string" || kind === "path") return value;
  const text = value.trim();
  if (kind === "boolean")
    return /^(1|t|true|y|yes|on)$/i.test(text) || (/^(0|f|false|n|no|off)$/i.test(text) ? false : text);
  if (kind === "number") return text === "" ? text : Number(text);
  if (kind !== "structure" && !text.startsWith("[")) return text.split(/\s+/).filter((word) => word !== "");
  try {
    return JSON.parse(text);
  } catch {
    throw new UserError(
      `Bad value for ${origin}: it is not valid JSON. Write it as JSON, with keys and strings in double quotes.`,
    );
  }
}
