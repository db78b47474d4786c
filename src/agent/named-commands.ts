import * as v from "valibot";
import type { NamedCommand } from "../api/routes/try.js";
import type { OptionFault } from "../integration/options.js";
import { readOptions } from "../integration/read-options.js";
import { compileRegex } from "../integration/regex.js";
import { optionValidator } from "../integration/validate-options.js";
import { parseLocatedYaml } from "../integration/yaml.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { FileError, readTextFile } from "../runtime/text.js";

const scalar = v.union([v.string(), v.number()], "write text in quotes, or a number");
const description = v.nullish(v.string("write text"), "");
const parameter = v.strictObject(
  {
    type: v.picklist(["string", "integer", "number"], "write string, integer or number"),
    description,
    default: v.optional(scalar),
    min: v.optional(v.number("write a number")),
    max: v.optional(v.number("write a number")),
    one_of: v.optional(v.array(scalar, "write a list")),
    pattern: v.optional(v.string("write a regular expression in quotes")),
  },
  "write a map with type, and optionally description, default, min, max, one_of and pattern",
);
const command = v.strictObject(
  {
    description,
    command: v.pipe(
      v.array(v.union([scalar, v.boolean(), v.bigint()], "write text in quotes"), "write a list"),
      v.nonEmpty("name a plugin"),
    ),
    parameters: v.optional(v.record(v.string(), parameter, "write a map of names to parameters"), {}),
  },
  "write a map with command, and optionally description and parameters",
);
const placeholder = /\{(\w+)\}/g;

/** Reads the file of `try_commands_path`. Each command is tried as `command:<name>`. */
export async function readNamedCommands(path: string): Promise<Map<string, NamedCommand>> {
  try {
    const document = parseLocatedYaml(await readTextFile(path, 2 ** 20), { textKeys: true });
    const [repeat] = document.duplicates;
    if (repeat !== undefined) throw new UserError(`line ${repeat.line} repeats "${repeat.key}". Remove one.`);
    const data = document.value ?? {};
    const parsed = v.safeParse(v.record(v.string(), command, "write a map of names to commands"), data);
    if (!parsed.success)
      throw new UserError(`at ${v.getDotPath(parsed.issues[0]) ?? "the top"}, ${parsed.issues[0].message}.`);
    const texts = document.asWritten() as Record<string, { command: string[] }>;
    return new Map(
      Object.entries(parsed.output).map(([name, written]) => [
        `command:${name}`,
        namedCommand(name, texts[name]?.command ?? [], written),
      ]),
    );
  } catch (error) {
    throw new UserError(
      `Cannot use try_commands_path (${path}): ${error instanceof FileError ? error.reason : messageOf(error)}`,
      { cause: error },
    );
  }
}

function namedCommand(
  name: string,
  words: readonly string[],
  { description, parameters: written }: v.InferOutput<typeof command>,
): NamedCommand {
  const stray = words.flatMap((word, at) =>
    [...word.matchAll(placeholder)].filter(([, key = ""]) => at === 0 || !Object.hasOwn(written, key)),
  );
  if (stray.length > 0)
    throw new UserError(`${stray[0]?.[0]} in ${name} must be one of its parameters, and not in the plugin's name.`);
  const entries = Object.entries(written);
  const patterns = new Map(
    entries.flatMap(([key, { pattern }]) => (pattern ? [[key, compileRegex(`\\A(?:${pattern})\\Z`)]] : [])),
  );
  const parameters = Object.fromEntries(
    entries.map(([key, { one_of: oneOf, ...spec }]) => [key, { ...spec, oneOf, required: spec.default === undefined }]),
  );
  const validate = optionValidator({ instance: parameters });
  return {
    description,
    parameters,
    instanceFor(given) {
      const faults: OptionFault[] = [];
      validate(given, null, faults);
      const values = readOptions(parameters, given);
      for (const [key, value] of Object.entries(given)) {
        // Text must not turn into one of the plugin's own flags, or into a secret.
        const unsafe =
          typeof value === "string" &&
          (/ENC\[|\p{Cc}/u.test(value) || /^-/.test(typeof values[key] === "string" ? value : ""));
        if (unsafe)
          faults.push({
            kind: "invalid",
            message: `"${key}" may not start with "-", or hold ENC[ or a control character.`,
          });
        else if (patterns.get(key)?.test(String(value)) === false)
          faults.push({ kind: "invalid", message: `"${key}" must match ${written[key]?.pattern}.` });
      }
      if (faults.length > 0) throw new UserError(faults.map(({ message }) => message).join(" "));
      const filled = words.map((word) => word.replace(placeholder, (_all, key: string) => String(values[key])));
      if (filled.some((word, at) => word.includes("ENC[") && !words[at]?.includes("ENC[")))
        throw new UserError("The parameters may not spell ENC[.");
      return { name, command: filled };
    },
  };
}
