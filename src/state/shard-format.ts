import { promisify } from "node:util";
import { constants, gunzip, gzip, gzipSync } from "node:zlib";
import { UserError } from "../runtime/errors.js";
import { maxBlobBytes } from "./blobs.js";

// A shard is one line of JSON, and then the gzip of a JSON list of keys and values in turn.

const layoutVersion = 1;
const compression = { level: 1 };
/** Hashes have no repeats to find, and not looking for any takes a third of the time. */
const compressionOfHashes = { level: 1, strategy: constants.Z_HUFFMAN_ONLY };

interface ShardHeader {
  /** The version of the caller's records. */
  readonly format: number;
  /** Names the opening of the store that wrote it. */
  readonly writer: string;
  /** How many shards there were. Only the head's count is read. */
  readonly shards: number;
}

export async function encodeShard(header: ShardHeader, items: readonly string[]): Promise<Buffer> {
  const line = `${JSON.stringify({ version: layoutVersion, ...header })}\n`;
  const text = JSON.stringify(items);
  // A longer text may fit a blob only for its repeats.
  const isHashes = text.length < maxBlobBytes / 4 && items.some((item) => /^[\da-f]{1000}/.test(item));
  return Buffer.concat([Buffer.from(line), await promisify(gzip)(text, isHashes ? compressionOfHashes : compression)]);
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
