/** Makes one gzip stream of blocks that were compressed apart, so that a block can be kept and sent again. */
import { constants, crc32, deflateRawSync } from "node:zlib";

export interface Block {
  readonly deflated: Uint8Array;
  /** These describe the bytes before compression. */
  readonly length: number;
  readonly crc: number;
}

/** Deflate, no name, no time, an unknown system. */
const header = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff);
/** An empty deflate block that is marked as the last. */
const lastBlock = [3, 0];

/** With `compress` off, its size tells nothing about the bytes but their number. */
export function blockOf(bytes: Uint8Array, compress = true): Block {
  const deflated = deflateRawSync(bytes, { level: compress ? 1 : 0, finishFlush: constants.Z_SYNC_FLUSH });
  // A copy, since zlib's result is a view of a larger buffer.
  return { deflated: new Uint8Array(deflated), length: bytes.length, crc: crc32(bytes) };
}

/** One member, and not one for each block: curl and browsers stop after the first. */
export function* gzipOf(blocks: Iterable<Block>): Iterable<Uint8Array> {
  yield header;
  let crc = 0;
  let length = 0;
  for (const block of blocks) {
    crc = advanced(crc, block.length) ^ block.crc;
    length += block.length;
    yield block.deflated;
  }
  const end = Buffer.from([...lastBlock, ...new Uint8Array(8)]);
  end.writeInt32LE(crc, lastBlock.length);
  end.writeUInt32LE(length % 2 ** 32, lastBlock.length + 4);
  yield end;
}

// A CRC is a polynomial modulo gzip's, with x^0 in its highest bit. That of two joined texts is the first one's
// times x^(the bits of the second), plus the second one's.

const polynomial = 0xedb88320;
const xToThe8 = 0x00800000;
/** x^8, x^16, x^32 and so on. */
const powers = [xToThe8];

function advanced(crc: number, bytes: number): number {
  let result = crc;
  for (let rest = bytes, index = 0; rest > 0; rest >>>= 1, index++) {
    const power = powers[index] as number;
    powers[index + 1] ??= product(power, power);
    if (rest & 1) result = product(result, power);
  }
  return result;
}

function product(a: number, b: number): number {
  let sum = 0;
  for (let rest = a, term = b; rest !== 0; rest <<= 1) {
    if (rest & 0x80000000) sum ^= term;
    term = (term >>> 1) ^ (term & 1 ? polynomial : 0);
  }
  return sum;
}
