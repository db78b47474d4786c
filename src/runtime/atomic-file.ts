import { randomUUID } from "node:crypto";
import { mkdir, open, rename, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";

/**
 * Replaces a file, readable by its owner only, and then its `copies` in the same folder. A crash leaves each whole,
 * and a full disk leaves all as they were.
 */
export async function writeFileAtomic(
  path: string,
  content: string | Uint8Array,
  copies: readonly string[] = [],
): Promise<void> {
  const folder = dirname(path);
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const paths = [path, ...copies];
  const suffix = `.${randomUUID().slice(0, 8)}.tmp`;
  try {
    for (const each of paths) await writeFile(each + suffix, content, { flag: "wx", mode: 0o600, flush: true });
    for (const each of paths) await rename(each + suffix, each);
  } catch (error) {
    for (const each of paths) await rm(each + suffix, { force: true });
    throw error;
  }
  // Until then a power cut may undo the renames. Not every file system can sync a folder.
  await syncFolder(folder).catch(() => {});
}

async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
}
