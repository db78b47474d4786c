/** Which files under a `conf.d` configure which checks. */
import type { Stats } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { isObjectFile, objectFileAdvice } from "../../nagios/object-file.js";
import { codeOf } from "../../runtime/errors.js";
import { FileError } from "../../runtime/text.js";
import { stampOf } from "../../runtime/watch.js";

export type Found = { readonly path: string } & (
  | {
      readonly kind: "file";
      readonly check: string;
      /** `default` counts only while the check has no valid `regular` file. */
      readonly role: "regular" | "default" | "metrics";
      /** Changes when the content may have. */
      readonly stamp: string;
    }
  /** It looks as if it were meant to be read, and is not. */
  | { readonly kind: "misplaced"; readonly advice: string }
  /** A folder whose files are unknown for now. */
  | { readonly kind: "unreadable"; readonly reason: string }
);

const checkFile = /^(.+)\.ya?ml(\.default)?$/s;
const inAnyCase = /\.ya?ml(\.default)?$/i;

/** In the order of their names. It rejects with a `FileError` when the root exists and cannot be listed. */
export async function findCheckFiles(root: string, ignoreAutoconf: readonly string[]): Promise<Found[]> {
  let names: string[];
  try {
    names = await visibleNames(root);
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw new FileError(root, error);
    return [misplaced(root, "The folder does not exist, so it gives no checks. Create it, or name another.")];
  }
  const found = await Promise.all(names.map((name) => findAt(join(root, name), undefined, ignoreAutoconf)));
  return found.flat();
}

async function findInCheckFolder(folder: string, check: string, ignoreAutoconf: readonly string[]): Promise<Found[]> {
  let names: string[];
  try {
    names = await visibleNames(folder);
  } catch (error) {
    if (codeOf(error) === "ENOENT") return [];
    return [{ kind: "unreadable", path: folder, reason: new FileError(folder, error).reason }];
  }
  const wanted = names.filter((name) => name !== "auto_conf.yaml" || !ignoreAutoconf.includes(check));
  const found = await Promise.all(wanted.map((name) => findAt(join(folder, name), check, ignoreAutoconf)));
  return found.flat();
}

/** `check` is that of the folder that `path` is in, and undefined in the root. */
async function findAt(path: string, check: string | undefined, ignoreAutoconf: readonly string[]): Promise<Found[]> {
  const name = basename(path);
  const stats = await stat(path).catch(() => undefined);
  if (!stats?.isDirectory()) return classify(path, name, check, stats);
  if (check === undefined && name.endsWith(".d")) return findInCheckFolder(path, name.slice(0, -2), ignoreAutoconf);
  if (!(await visibleNames(path).catch(() => [])).some((inside) => inAnyCase.test(inside))) return [];
  if (check !== undefined) return [misplaced(path, `Files this deep are not read. Move them up into "${check}.d".`)];
  return [misplaced(path, `Only folders named "<check>.d" are read. Rename it to "${name.replace(/\.D$/, "")}.d".`)];
}

/** Without stats it is still a file, so that reading it reports the cause. */
function classify(path: string, name: string, folderCheck: string | undefined, stats: Stats | undefined): Found[] {
  const [, stem, isDefault] = checkFile.exec(name) ?? [];
  if (stem === undefined) {
    if (isObjectFile(name)) return [misplaced(path, `It is not read. ${objectFileAdvice}`)];
    const renamed = name.replace(inAnyCase, (extension) => extension.toLowerCase());
    if (renamed === name) return [];
    return [misplaced(path, `It is not read, as its extension is not in lower case. Rename it to "${renamed}".`)];
  }

  const isMetrics = stem === "metrics" && !isDefault;
  if (isMetrics && folderCheck === undefined) {
    return [misplaced(path, 'A file of this name is not read here. Move it into "<check>.d".')];
  }
  const role = isDefault ? "default" : isMetrics ? "metrics" : "regular";
  const stamp = stats ? stampOf(stats) : "";
  return [{ kind: "file", path, check: folderCheck ?? stem, role, stamp }];
}

function misplaced(path: string, advice: string): Found {
  return { kind: "misplaced", path, advice };
}

/** Leaves out Kubernetes' `..data`, version control, and the lock and metadata files of editors and macOS. */
async function visibleNames(folder: string): Promise<string[]> {
  return (await readdir(folder)).filter((name) => !/^(\.[.#_]|\.git)/.test(name)).sort();
}
