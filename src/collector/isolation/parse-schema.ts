import * as v from "valibot";
import type { CheckSchema } from "../../integration/options.js";
import { UserError } from "../../runtime/errors.js";

const optionType = v.picklist(["string", "number", "integer", "boolean", "list", "map"]);
const names = v.array(v.string());

const options = v.record(
  v.string(),
  v.strictObject({
    type: v.union([optionType, v.array(optionType)], `must be one of ${optionType.options.join(", ")}`),
    description: v.optional(v.string(), ""),
    required: v.optional(v.boolean()),
    default: v.optional(v.unknown()),
    example: v.optional(v.unknown()),
    oneOf: v.optional(v.array(v.unknown())),
    min: v.optional(v.number()),
    max: v.optional(v.number()),
    aliases: v.optional(names),
    role: v.optional(v.picklist(["file", "command", "regex", "secret"])),
    unsupported: v.optional(v.union([v.literal(true), v.array(v.unknown())])),
  }),
);

const schema = v.strictObject({
  description: v.optional(v.string(), ""),
  instance: v.optional(options, {}),
  initConfig: v.optional(options),
  requireOneOf: v.optional(v.array(names)),
});

/** Checks the schema that a custom check declares, and makes plain data of it. Throws a `UserError`. */
export function parseSchema(declared: unknown, file: string): CheckSchema {
  const result = v.safeParse(schema, declared, { abortEarly: true });
  if (result.success) return JSON.parse(JSON.stringify(result.output));
  const [issue] = result.issues;
  const isKey = issue.type === "strict_object" && issue.path?.at(-1)?.origin === "key";
  const cause = isKey ? (issue.expected === "never" ? "is not a known field" : "is missing") : issue.message;
  const place = ["schema", v.getDotPath(issue)].filter(Boolean).join(".");
  throw new UserError(`${file}: ${place} ${cause}. A schema reads { instance: { url: { type: "string" } } }.`);
}
