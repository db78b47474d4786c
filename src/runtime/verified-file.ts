import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { writeFileAtomic } from "./atomic-file.js";
import { codeOf } from "./errors.js";

/** Two copies, each led by a line with its SHA-256, so that one damaged file loses nothing. */
export function writeVerifiedFile(path: string, content: Buffer): Promise<void> {
  return writeFileAtomic(path, Buffer.concat([Buffer.from(checksumLine(content)), content]), [copyOf(path)]);
}

/** Reads the file, or its copy if the file is damaged. Empty when both are damaged, and undefined when neither exists. */
export async function readVerifiedFile(path: string): Promise<Buffer | undefined> {
  const read = async (name: string): Promise<Buffer | undefined> => contentOf(await readFile(name).catch(ifMissing));
  const first = await read(path);
  return first?.length ? first : ((await read(copyOf(path))) ?? first);
}

export function readVerifiedFileSync(path: string): Buffer | undefined {
  const read = (name: string): Buffer | undefined => {
    try {
      return contentOf(readFileSync(name));
    } catch (error) {
      return ifMissing(error);
    }
  };
  const first = read(path);
  return first?.length ? first : (read(copyOf(path)) ?? first);
}

export function copyOf(path: string): string {
  return `${path}.copy`;
}

/** Empty for a damaged file. */
function contentOf(bytes: Buffer | undefined): Buffer | undefined {
  if (bytes === undefined) return undefined;
  const start = bytes.indexOf("\n") + 1;
  const content = bytes.subarray(start);
  return bytes.toString("latin1", 0, start) === checksumLine(content) ? content : Buffer.alloc(0);
}

function ifMissing(error: unknown): undefined {
  if (codeOf(error) === "ENOENT") return undefined;
  throw error;
}

function checksumLine(content: Buffer): string {
  return `${createHash("sha256").update(content).digest("hex")}\n`;
}
