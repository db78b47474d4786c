import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { writeFileAtomic } from "../runtime/atomic-file.js";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";

/**
 * Writes nothing if a file is there with other content, which may be the user's edits. One that cannot be read counts
 * as other content. `flag` is the option that names the folder.
 */
export async function writeNewFiles(
  folder: string,
  files: Readonly<Record<string, string>>,
  flag: string,
): Promise<void> {
  const missing: { path: string; text: string }[] = [];
  for (const [name, text] of Object.entries(files)) {
    const path = join(folder, name);
    try {
      if ((await readFile(path, "utf8")) === text) continue;
    } catch (error) {
      if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR") {
        missing.push({ path, text });
        continue;
      }
    }
    throw new UserError(`${path} exists, with other content. Remove it, or name another ${flag}.`);
  }
  for (const { path, text } of missing) {
    await writeFileAtomic(path, text).catch((error: unknown) => {
      throw new UserError(`Cannot write ${path}: ${messageOf(error)}. Name another ${flag}.`, { cause: error });
    });
  }
}
