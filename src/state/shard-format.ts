import { promisify } from "node:util";
import { gunzip, gzip, gzipSync } from "node:zlib";
import { UserError } from "../runtime/errors.js";
import { maxBlobBytes } from "./blobs.js";

// A shard is one line of JSON, and then the gzip of a JSON list of keys and values in turn.

const layoutVersion = 1;
const compression = { level: 1 };

interface ShardHeader {
  /** The version of the caller's records. */
  readonly format: number;
  /** A random ID of the `ShardedRecords` that wrote it, by which that one knows its own write after a lost reply. */
  readonly writer: string;
  /** How many shards there were. Only the count in shard 0 is read. */
  readonly shards: number;
}

export async function encodeShard(header: ShardHeader, items: readonly string[]): Promise<Buffer> {
  const line = `${JSON.stringify({ version: layoutVersion, ...header })}\n`;
  return Buffer.concat([Buffer.from(line), await promisify(gzip)(JSON.stringify(items), compression)]);
}

/** Undefined when the bytes are damaged. It throws if `where` was written by a newer Muster. */
export async function decodeShard(
  bytes: Buffer,
  format: number,
  where: string,
): Promise<(ShardHeader & { readonly items: readonly string[] }) | undefined> {
  const start = bytes.indexOf("\n") + 1;
  try {
    const header = JSON.parse(bytes.toString("utf8", 0, start)) as ShardHeader & { readonly version: number };
    if (header.version > layoutVersion || header.format > format) {
      throw new UserError(
        `A newer Muster wrote ${where} (format ${header.version}.${header.format}; this one reads ${layoutVersion}.${format}). Upgrade Muster, or delete the stored state to start afresh.`,
      );
    }
    return { ...header, items: JSON.parse(String(await promisify(gunzip)(bytes.subarray(start)))) as string[] };
  } catch (error) {
    if (error instanceof UserError) throw error;
    return undefined;
  }
}

export function fitsOneShard(key: string, value: string): boolean {
  const headerBytes = 200;
  return gzipSync(JSON.stringify([key, value]), compression).length + headerBytes <= maxBlobBytes;
}
