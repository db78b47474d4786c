/** Reads `nagios.cfg`, the resource files and the object files that it names. */
import { readdir, realpath, stat } from "node:fs/promises";
import { dirname, isAbsolute, join, relative, resolve } from "node:path";
import { UserError } from "../../runtime/errors.js";
import { FileError, readTextFile } from "../../runtime/text.js";
import { type Definition, meaningfulLines, parseObjects } from "./syntax.js";

export interface Configuration {
  /** The directives of the main file. Of a repeated one, the last value. */
  readonly main: ReadonlyMap<string, string>;
  /** `USER1` and so on. */
  readonly resources: ReadonlyMap<string, string>;
  readonly definitions: readonly Definition[];
}

const maxFileBytes = 64 * 2 ** 20;
const copyHint = "If this is a copy of another machine's files, name the folder that stands for its / with --root.";

/** `root` goes before every absolute path that the files name. Throws a `UserError` with the file and the line. */
export async function readConfiguration(mainFile: string, root = "/"): Promise<Configuration> {
  const folder = dirname(resolve(mainFile));
  const main = new Map<string, string>();
  const resources = new Map<string, string>();
  const definitions: Definition[] = [];
  const visited = new Set<string>();

  const shown = (path: string): string => (relative(folder, path).startsWith("..") ? path : relative(folder, path));
  /** A file that is named twice, or a link back to a folder above, is read once. */
  const isNew = async (path: string): Promise<boolean> => {
    const real = await realpath(path).catch(() => path);
    return visited.size < visited.add(real).size;
  };

  async function readObjects(path: string): Promise<void> {
    if (!(await isNew(path))) return;
    for (const item of parseObjects(await readTextFile(path, maxFileBytes), shown(path))) {
      if ("type" in item) definitions.push(item);
      else await follow(item.place, item.path, item.isFolder ? readFolder : readObjects);
    }
  }

  async function readFolder(path: string): Promise<void> {
    if (!(await isNew(path))) return;
    const names = await readdir(path).catch((error: unknown) => {
      throw new FileError(path, error);
    });
    for (const name of names.filter((each) => !each.startsWith(".")).sort()) {
      const inner = join(path, name);
      if ((await stat(inner).catch(() => undefined))?.isDirectory()) await readFolder(inner);
      else if (name.endsWith(".cfg")) await readObjects(inner);
    }
  }

  async function readResources(path: string): Promise<void> {
    for (const { text } of meaningfulLines(await readTextFile(path, maxFileBytes))) {
      const [, name, value = ""] = /^\$(USER\d+)\$\s*=\s*(.*)$/s.exec(text) ?? [];
      if (name !== undefined) resources.set(name, value);
    }
  }

  async function follow(place: string, written: string, read: (path: string) => Promise<void>): Promise<void> {
    try {
      await read(isAbsolute(written) ? join(resolve(root), written) : join(folder, written));
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
      const hint = error.code === "ENOENT" && isAbsolute(written) && root === "/" ? ` ${copyHint}` : "";
      throw new UserError(`${place}: ${error.message}${hint}`, { cause: error });
    }
  }

  const readers = new Map(Object.entries({ cfg_file: readObjects, cfg_dir: readFolder, resource_file: readResources }));
  for (const { text, line } of meaningfulLines(await readTextFile(mainFile, maxFileBytes))) {
    const place = `${shown(resolve(mainFile))}:${line}`;
    const [, name, value = ""] = /^(\w+)\s*=\s*(.*)$/s.exec(text) ?? [];
    if (name === undefined) {
      throw new UserError(`${place}: This is not name=value. Name the main file, nagios.cfg, and not an object file.`);
    }
    const read = readers.get(name);
    if (read === undefined) main.set(name, value);
    else await follow(place, value, read);
  }
  if (definitions.length === 0) {
    throw new UserError(`${mainFile} leads to no objects. Name the main file, which has cfg_file or cfg_dir lines.`);
  }
  return { main, resources, definitions };
}
