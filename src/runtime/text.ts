import { isUtf8 } from "node:buffer";
import { constants } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { codeOf, messageOf, UserError } from "./errors.js";

/** A file that could not be read. The message is `<path>: <reason>`. */
export class FileError extends UserError {
  /** The cause and the fix, for a caller that names the file itself. */
  readonly reason: string;
  /** The system's code, such as `ENOENT`, when the system refused. */
  readonly code: string | undefined;

  constructor(path: string, cause: unknown) {
    const code = codeOf(cause);
    const reason = path.includes("\0") ? nulInPath : (systemReasons.get(code) ?? messageOf(cause));
    super(`${path.replaceAll("\0", "\\0")}: ${reason}`, { cause });
    this.reason = reason;
    this.code = code;
  }
}

/** In YAML's double quotes, the `\0` of a path such as `certs\01.pem` is one. */
const nulInPath = "A path cannot hold a NUL character. Remove it, or write the path in single quotes.";
const notRegular = "It is a pipe, a socket or a device. Name a regular file.";
const systemReasons = new Map<string | undefined, string>([
  ["ENOENT", "It does not exist, or is a link to something that does not. Check the path."],
  ["EACCES", "Permission is denied. Let the user that runs Muster read it."],
  ["ENOTDIR", "A file stands where its path needs a folder. Check the path."],
  ["ELOOP", "It is a loop of symbolic links. Point the link at a real file."],
  ["ENXIO", notRegular],
]);

/** Reads a regular file of at most `maxBytes`, as `decodeText` does. It rejects with a `FileError`. */
export async function readTextFile(path: string, maxBytes: number): Promise<string> {
  try {
    // Without O_NONBLOCK, opening a pipe waits for a writer.
    const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      return decodeText(await readBounded(file, maxBytes));
    } finally {
      await file.close();
    }
  } catch (error) {
    throw new FileError(path, error);
  }
}

async function readBounded(file: FileHandle, maxBytes: number): Promise<Uint8Array> {
  const stats = await file.stat();
  if (stats.isDirectory()) throw new UserError("It is a folder. Name a file.");
  if (!stats.isFile()) throw new UserError(notRegular);
  const chunks: Uint8Array[] = [];
  // The size is only a hint: a file may grow, and those of /proc claim to be empty.
  for (let length = 0; Math.max(length, stats.size) <= maxBytes; ) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(Math.max(stats.size - length, 4096)));
    if (bytesRead === 0) return Buffer.concat(chunks);
    chunks.push(buffer.subarray(0, bytesRead));
    length += bytesRead;
  }
  const limit = maxBytes % 2 ** 20 === 0 ? `${maxBytes / 2 ** 20} MiB` : `${maxBytes} bytes`;
  throw new UserError(`It is larger than the limit of ${limit}. Split it, or make it smaller.`);
}

/**
 * Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and ends every line with `\n`.
 * Anything else throws a `UserError` with the line: a guess at a code page could change a password unseen.
 */
export function decodeText(bytes: Uint8Array): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const text = decode(buffer)
    .replace(/^\uFEFF+/, "")
    .replace(/\r\n?/g, "\n");
  const nul = text.indexOf("\0");
  if (nul >= 0) refuse(text.slice(0, nul), "holds a NUL character, so this is binary data or a mix of encodings");
  return text;
}

function decode(bytes: Buffer): string {
  const head = bytes.toString("hex", 0, 4);
  if (/^(0000feff|000000(?!00)..)$/.test(head)) return decodeUtf32(bytes, false);
  if (/^(fffe0000|(?!00)..000000)$/.test(head)) return decodeUtf32(bytes, true);
  if (head.startsWith("feff")) return decodeUtf16(bytes, false);
  if (head.startsWith("fffe")) return decodeUtf16(bytes, true);
  // With no mark, the zero halves of ASCII characters give UTF-16 and its byte order away.
  const sample = bytes.subarray(0, 512);
  if (sample.includes(0)) {
    const zeros = (side: number): number => sample.filter((byte, index) => byte === 0 && index % 2 === side).length;
    const lead = zeros(1) - zeros(0);
    if (Math.abs(lead) > sample.length / 8) return decodeUtf16(bytes, lead > 0);
  }
  return decodeUtf8(bytes);
}

function decodeUtf8(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString("utf8");
  const repaired = Buffer.from(bytes.toString("utf8"));
  const firstRepair = repaired.findIndex((byte, index) => byte !== bytes[index]);
  const before = bytes.toString("latin1", 0, firstRepair);
  return refuse(before, "is not valid UTF-8: its encoding looks like a legacy code page, such as Windows-1252");
}

function decodeUtf16(bytes: Buffer, littleEndian: boolean): string {
  const units = bytes.subarray(0, bytes.length & ~1);
  const text = (littleEndian ? units : Buffer.from(units).swap16()).toString("utf16le");
  const fault = text.search(/\p{Surrogate}/u);
  if (fault >= 0 || units.length < bytes.length) refuse(fault < 0 ? text : text.slice(0, fault), "is not valid UTF-16");
  return text;
}

function decodeUtf32(bytes: Buffer, littleEndian: boolean): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += 4) {
    const point = at + 4 > bytes.length ? Infinity : littleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
    if (point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff)) refuse(text, "is not valid UTF-32");
    text += String.fromCodePoint(point);
  }
  return text;
}

function refuse(textBefore: string, fault: string): never {
  throw new UserError(`Line ${textBefore.split(/\r\n?|\n/).length} ${fault}. Save the file as UTF-8.`);
}
