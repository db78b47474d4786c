import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { codeOf } from "../../runtime/errors.js";

/** The files of the modules in a folder, by their type: the file's name without its ending. */
export async function findModules(folder: string): Promise<Map<string, string>> {
  const names = await readdir(folder).catch((error: unknown) => {
    if (codeOf(error) === "ENOENT") return [];
    throw error;
  });
  const modules = new Map<string, string>();
  for (const name of names.sort()) {
    const type = /^([^.].*)\.[cm]?js$/i.exec(name)?.[1];
    if (type !== undefined) modules.set(type, join(folder, name));
  }
  return modules;
}
