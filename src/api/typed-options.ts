// Turns the text that people type into a form's fields into a check's options.
import type { OptionSpec, OptionSpecs } from "../integration/options.js";
import type { Mapping, Value } from "../integration/value.js";
import { parseYaml, YamlError } from "../integration/yaml.js";
import { UserError } from "../runtime/errors.js";

/** Throws a `UserError` for a field that should be YAML and is not. */
export function readTypedOptions(fields: Readonly<Record<string, string>>, specs: OptionSpecs): Mapping {
  const entries = Object.entries(fields).map(([name, text]) => {
    try {
      return [name, Object.hasOwn(specs, name) ? typedValue(name, text, specs[name] as OptionSpec) : text];
    } catch (error) {
      if (!(error instanceof YamlError)) throw error;
      throw new UserError(`Write the option "${name}" as YAML or JSON. ${error.message}`, { cause: error });
    }
  });
  return Object.fromEntries(entries);
}

function typedValue(name: string, text: string, { type }: OptionSpec): Value {
  const types = [type].flat();
  const isYamlList = types.includes("list") && /^\s*(\[|- )/.test(text);
  // Text stays as it was typed wherever an option takes it, so that a JSON body keeps its digits and its layout.
  if (types.includes("string") && !isYamlList) return text;
  if (name.endsWith("headers") && !/^\s*\{/.test(text)) return headersIn(text) ?? text;
  if (types.includes("list") && !isYamlList && !/^\s*\{/.test(text)) {
    const items = text.split(text.trim().includes("\n") ? "\n" : ",");
    return items.map((item) => item.trim()).filter((item) => item !== "");
  }
  return parseYaml(text, { textKeys: true });
}

/** Lines as HTTP writes them. YAML would refuse a value that starts with `*`, and read `007` as 7. */
function headersIn(text: string): Mapping | undefined {
  const lines = text.split("\n").filter((line) => line.trim() !== "");
  const pairs = lines.map((line) => /^([^\s:]+):\s*(.*)$/.exec(line.trim())?.slice(1));
  return pairs.every((pair) => pair !== undefined) ? Object.fromEntries(pairs) : undefined;
}
