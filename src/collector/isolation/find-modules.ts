import { readdir, stat } from "node:fs/promises";
import { basename, extname, join } from "node:path";
import type { Problem } from "../../integration/problem.js";
import { codeOf } from "../../runtime/errors.js";

export interface FoundModule {
  readonly name: string;
  readonly path: string;
  /** Changes when the module, or a helper that it may import, does. */
  readonly stamp: string;
}

export const moduleExtensions = [".mjs", ".js", ".cjs"];
const maxDepth = 6;

/** A name that is safe in a file name, a tag and an annotation. */
export function isCheckName(name: string): boolean {
  return /^[A-Za-z\d][\w-]{0,99}$/.test(name);
}

/** A check is `NAME.mjs`, `NAME/index.mjs` or `NAME/NAME.mjs`; or `.js`, or `.cjs`. Rejects if it cannot read the folder. */
export async function findModules(
  folder: string,
  reserved: readonly string[],
): Promise<{ modules: FoundModule[]; problems: Problem[] }> {
  const entries = await readdir(folder).catch((error) => (codeOf(error) === "ENOENT" ? [] : Promise.reject(error)));
  const modules = new Map<string, FoundModule>();
  const problems: Problem[] = [];
  let helpers = "";
  for (const entry of entries.filter(isRelevant).sort()) {
    const full = join(folder, entry);
    const complain = (severity: Problem["severity"], message: string): void =>
      void problems.push({ severity, source: `file:${full}`, message });
    const isFolder = (await stat(full).catch(() => undefined))?.isDirectory() ?? false;
    const name = isFolder ? entry : basename(entry, extname(entry));
    const path = isFolder ? await entryPoint(full) : moduleExtensions.includes(extname(entry)) ? full : undefined;
    if (path === undefined || entry.startsWith("_")) {
      const reason = isFolder || entry.startsWith("_") ? undefined : whyIgnored(entry);
      if (reason) complain("warning", reason);
      else helpers += await stampOf(full, 0);
    } else if (!isCheckName(name)) {
      complain("error", "A check's name has only letters, digits, _ and -. Rename it; a helper's name starts with _.");
    } else if (reserved.includes(name)) {
      complain("error", `"${name}" is the name of a built-in check, so this module is not used. Rename it.`);
    } else if (modules.has(name)) {
      complain("error", `${modules.get(name)?.path} is the check "${name}" already. Remove or rename one of them.`);
    } else modules.set(name, { name, path, stamp: await stampOf(full, 0) });
  }
  return { modules: [...modules.values()].map((module) => ({ ...module, stamp: module.stamp + helpers })), problems };
}

function isRelevant(entry: string): boolean {
  return !entry.startsWith(".") && entry !== "node_modules" && !/\.(test|spec|d)\.[cm]?[jt]s$/.test(entry);
}

function whyIgnored(file: string): string | undefined {
  const extension = extname(file).toLowerCase();
  if (extension === ".py" && extname(file) !== ".py")
    return "Python loads only lower-case extensions. Rename it to end in .py.";
  if (/^\.[cm]?ts$/.test(extension)) return "A TypeScript check is not loaded. Compile it to .mjs.";
  if (moduleExtensions.includes(extension))
    return `Node loads only lower-case extensions. Rename it to end in ${extension}.`;
  return undefined;
}

async function entryPoint(folder: string): Promise<string | undefined> {
  const files = await readdir(folder).catch((): string[] => []);
  const candidates = ["index", basename(folder)].flatMap((name) =>
    moduleExtensions.map((extension) => name + extension),
  );
  const file = candidates.find((candidate) => files.includes(candidate));
  return file && join(folder, file);
}

async function stampOf(path: string, level: number): Promise<string> {
  const stats = await stat(path).catch(() => undefined);
  if (stats?.isDirectory() && level < maxDepth) {
    const entries = (await readdir(path).catch((): string[] => [])).filter(isRelevant).sort();
    return (await Promise.all(entries.map((entry) => stampOf(join(path, entry), level + 1)))).join("");
  }
  // Only code counts, since a check may write data files beside itself. From Node 22.18 on, code includes TypeScript.
  const isCode = /\.[cm]?[jt]s$/.test(path) || /^package(-lock)?\.json$/.test(basename(path));
  return stats && isCode ? `${path} ${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}\n` : "";
}
