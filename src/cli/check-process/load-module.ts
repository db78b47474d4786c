import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { pathToFileURL } from "node:url";
import { AgentCheck, type CheckClass } from "../../collector/agent-check.js";
import { describeFailure } from "../../collector/failure.js";
import type { CheckSchema } from "../../integration/options.js";
import { UserError } from "../../runtime/errors.js";
import { savingFault } from "../../runtime/module-fault.js";

/** The module's default export, else the one check among its named exports. Throws a `UserError`. */
export async function loadModule(path: string): Promise<{ Check: CheckClass; schema: CheckSchema | undefined }> {
  const file = basename(path);
  let exported: Record<string, unknown>;
  try {
    exported = await import(pathToFileURL(path).href);
  } catch (error) {
    throw new UserError(`Cannot load ${file}${whyNotLoaded(path, error)}`);
  }
  const inner = typeof exported.default === "object" ? (exported.default as Record<string, unknown> | null) : null;
  const preferred = [exported.default, inner?.default].find(isCheck);
  const [Check, other] = preferred ? [preferred] : new Set(Object.values({ ...inner, ...exported }).filter(isCheck));
  if (Check === undefined) {
    const fix = 'Write "export default class extends AgentCheck", or start its name with _ if it is a helper.';
    throw new UserError(`${file} exports no check. ${fix}`);
  }
  if (other) throw new UserError(`${file} exports several checks. Make one of them the default export.`);
  if (Check.schema === undefined) return { Check, schema: undefined };
  const { parseSchema } = await import("../../collector/isolation/parse-schema.js");
  const schema = parseSchema(Check.schema, file);
  Object.defineProperty(Check, "schema", { value: schema });
  return { Check, schema };
}

function isCheck(value: unknown): value is CheckClass {
  return typeof value === "function" && value.prototype instanceof AgentCheck;
}

function whyNotLoaded(path: string, thrown: unknown): string {
  const { error, stack } = describeFailure(thrown);
  const sentence = error.replace(/\.?$/, ".");
  if (!(thrown instanceof SyntaxError)) return `: ${sentence}${stack ? ` (${stack.split("\n")[0]})` : ""}`;
  const fault = savingFault(path, thrown.message);
  if (fault !== undefined) return `: ${fault}`;
  const source = readFileSync(path);
  // The error of an import has no position, but Node prints one when it checks the source itself.
  const type = path.endsWith(".cjs") || !/^\s*(import|export)\s/m.test(String(source)) ? "commonjs" : "module";
  const { stderr } = spawnSync(process.execPath, ["--check", `--input-type=${type}`], {
    input: source,
    encoding: "utf8",
  });
  const line = /^\[stdin\]:(\d+)$/m.exec(stderr ?? "")?.[1];
  return `${line === undefined ? "" : `, line ${line}`}: ${sentence}`;
}
