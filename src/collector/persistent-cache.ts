import { createHash } from "node:crypto";
import { join } from "node:path";
import { messageOf, UserError } from "../runtime/errors.js";
import { readVerifiedFileSync, writeVerifiedFile } from "../runtime/verified-file.js";

/** The storage behind `readPersistentCache`. A key is a list of parts, the first of which is the check's name. */
export interface CacheStore {
  /** Empty when nothing was written. It sees a write that has not finished yet. */
  read(key: readonly string[]): string;
  write(key: readonly string[], value: string): Promise<void>;
}

export function memoryStore(): CacheStore {
  const values = new Map<string, string>();
  return {
    read: (key) => values.get(JSON.stringify(key)) ?? "",
    write: async (key, value) => void values.set(JSON.stringify(key), value),
  };
}

const format = 1;

/**
 * Keeps each value in a file and a backup copy. They are named by the key's hash, so no key can lead out of the folder.
 */
export function folderStore(folder: string): CacheStore {
  const writes = new Map<string, { readonly value: string; readonly done: Promise<void> }>();
  const pathOf = (key: readonly string[]): string => {
    const hash = createHash("sha256").update(JSON.stringify(key)).digest("hex");
    return join(folder, (key[0] ?? "").replace(/[^\w-]/g, "_"), hash);
  };
  return {
    read(key) {
      const path = pathOf(key);
      return writes.get(path)?.value ?? readValue(path);
    },
    async write(key, value) {
      const path = pathOf(key);
      const save = (): Promise<void> => writeVerifiedFile(path, Buffer.from(JSON.stringify({ format, value })));
      const write = { value, done: writes.get(path)?.done.then(save, save) ?? save() };
      writes.set(path, write);
      try {
        await write.done;
      } catch (cause) {
        const fix = "Check the state folder's permissions and free space.";
        throw new UserError(`Cannot write the persistent cache ${path}: ${messageOf(cause)}. ${fix}`, { cause });
      } finally {
        if (writes.get(path) === write) writes.delete(path);
      }
    },
  };
}

function readValue(path: string): string {
  let stored: { format?: unknown; value?: unknown } | null;
  try {
    // If both copies are damaged the value counts as missing, and the next write replaces them.
    stored = JSON.parse(readVerifiedFileSync(path)?.toString() || "null");
  } catch (cause) {
    throw new UserError(`Cannot read the persistent cache ${path}: ${messageOf(cause)}.`, { cause });
  }
  if (typeof stored?.format === "number" && stored.format > format) {
    throw new UserError(
      `A newer Muster wrote the persistent cache ${path}. Upgrade, or delete that file and its copy.`,
    );
  }
  return typeof stored?.value === "string" ? stored.value : "";
}
