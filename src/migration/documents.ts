import type { Problem } from "../integration/problem.js";
import type { Value } from "../integration/value.js";
import { locateYamlDocuments, YamlError } from "../integration/yaml.js";
import { UserError } from "../runtime/errors.js";
import { readTextFile } from "../runtime/text.js";

/** Helm stores a release in one Secret of 1 MiB, compressed. */
const maxBytes = 8 * 2 ** 20;

/** The documents of a file of Helm values or resources, in YAML or JSON. Empty ones are left out. */
export async function readDocuments(path: string): Promise<Value[]> {
  const documents: Value[] = [];
  try {
    for await (const { value } of locateYamlDocuments(await readTextFile(path, maxBytes))) {
      if (value !== null) documents.push(value);
    }
  } catch (error) {
    throw error instanceof YamlError ? new UserError(`${path}: ${error.message}`, { cause: error }) : error;
  }
  return documents;
}

/** Manifests that could not be read must not pass for a cluster without Services. */
export function refuseUnreadManifests(problems: readonly Problem[]): void {
  const unread = problems.find(({ severity, source }) => severity === "error" && source.startsWith("manifests:"));
  if (unread !== undefined) throw new UserError(unread.message);
}
