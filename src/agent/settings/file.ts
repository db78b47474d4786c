/** Reads `muster.yaml` into values by setting. It checks the keys, and leaves values to their schemas. */
import { dirname } from "node:path";
import { isMapping, type Mapping, type Value } from "../../integration/value.js";
import { describeDuplicates, locateYamlDocuments } from "../../integration/yaml.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { didYouMean } from "../../runtime/suggest.js";
import { FileError, readTextFile } from "../../runtime/text.js";
import type { Environment } from "../context.js";
import type { Setting } from "./setting.js";
import { absolutePath } from "./variables.js";

type Table = ReadonlyMap<string, Setting<unknown>>;

const maxFileBytes = 1024 * 1024;
/** Aliases can make a million keys of a few lines. */
const maxKeys = 10_000;
const maxWarnings = 100;
const textKinds = ["string", "path", "list", "paths"];

export async function readSettingsFile(
  file: string,
  table: Table,
  env: Environment,
): Promise<{ values: Map<string, Value>; warnings: string[] }> {
  const { typed, text, warnings } = await readDocument(file);
  const absolute = (path: string): string => absolutePath(dirname(file), path, env);
  const values = new Map<string, Value>();
  const unknown: string[] = [];
  let keys = 0;

  // Keys may be nested or dotted, in any letter case, as in datadog.yaml. A key with no value is unset.
  const visit = (group: Mapping, texts: Mapping, prefix: string): void => {
    for (const [name, value] of Object.entries(group)) {
      if (++keys > maxKeys)
        throw new UserError(
          `The settings file ${file} has more than the limit of ${maxKeys} keys. Remove those that are no settings.`,
        );
      const key = prefix + name.toLowerCase();
      const setting = table.get(key);
      const written = texts[name] ?? null;
      if (value === null) continue;
      if (setting !== undefined) {
        if (values.has(key)) warnings.push(`"${key}" is set twice, and the last value wins. Remove one.`);
        const plain = textKinds.includes(setting.kind) ? written : value;
        values.set(key, setting.fromFile?.({ typed: value, text: written, absolute }) ?? plain);
      } else if (isMapping(value)) visit(value, written as Mapping, `${key}.`);
      else unknown.push(key);
    }
  };
  visit(typed, text, "");

  for (const key of unknown.splice(0, maxWarnings)) warnings.push(unknownKey(key, table));
  if (unknown.length > 0) warnings.push(`${unknown.length} more keys are no settings. Remove them.`);
  return { values, warnings };
}

async function readDocument(file: string): Promise<{ typed: Mapping; text: Mapping; warnings: string[] }> {
  let [typed, text]: [Value, Value] = [null, null];
  const warnings: string[] = [];
  try {
    for await (const document of locateYamlDocuments(await readTextFile(file, maxFileBytes), { textKeys: true })) {
      if (document.value === null) continue;
      if (typed !== null) {
        warnings.push(`Line ${document.lineOf()}: Only the first document is read. Remove the "---" above this line.`);
        break;
      }
      [typed, text] = [document.value, document.asWritten()];
      warnings.push(...describeDuplicates(document));
    }
  } catch (error) {
    const reason = error instanceof FileError ? error.reason : messageOf(error);
    throw new UserError(`Cannot read the settings file ${file}: ${reason}`, { cause: error });
  }
  if (!isMapping(typed ?? {})) throw new UserError(`The settings file ${file} must hold "key: value" lines.`);
  return { typed: (typed ?? {}) as Mapping, text: (text ?? {}) as Mapping, warnings };
}

function unknownKey(key: string, table: Table): string {
  const child = [`${key}.enabled`, ...table.keys()].find((known) => table.has(known) && known.startsWith(`${key}.`));
  if (child !== undefined)
    return `"${key}" is a group of settings, so its value has no effect. Set one such as "${child}".`;
  return `Muster has no setting "${key}", so it has no effect.${didYouMean(key, table.keys()) || " Remove it."}`;
}
