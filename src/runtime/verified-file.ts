import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { writeFileAtomic } from "./atomic-file.js";
import { codeOf } from "./errors.js";

/** Two copies, each led by a line with its SHA-256, so that one damaged file loses nothing. */
export async function writeVerifiedFile(path: string, content: Buffer): Promise<void> {
  const bytes = Buffer.concat([Buffer.from(checksumLine(content)), content]);
  for (const copy of copiesOf(path)) await writeFileAtomic(copy, bytes);
}

/** The first whole copy, which is never the older one. Empty when no copy is whole, undefined when there is none. */
export async function readVerifiedFile(path: string): Promise<Buffer | undefined> {
  let fallback: Buffer | undefined;
  for (const copy of copiesOf(path)) {
    const bytes = await readFile(copy).catch((error: unknown) => {
      if (codeOf(error) !== "ENOENT") throw error;
    });
    if (bytes === undefined) continue;
    const start = bytes.indexOf("\n") + 1;
    if (bytes.toString("latin1", 0, start) === checksumLine(bytes.subarray(start))) return bytes.subarray(start);
    fallback = Buffer.alloc(0);
  }
  return fallback;
}

function copiesOf(path: string): string[] {
  return [path, `${path}.copy`];
}

function checksumLine(content: Buffer): string {
  return `${createHash("sha256").update(content).digest("hex")}\n`;
}
