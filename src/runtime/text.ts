import { constants } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { analyse } from "chardet";
import { decode } from "iconv-lite";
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

/** In YAML's double quotes, the `\0` of a path such as `certs\01.pem` becomes a NUL character. */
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
  // One stray NUL in a UTF-8 file already gives UTF-16 a confidence of 20.
  const found = analyse(bytes.subarray(0, 512)).find(({ name, confidence }) => /^UTF/.test(name) && confidence > 20);
  const encoding = found?.name ?? "UTF-8";
  let text: string;
  try {
    text = decode(bytes, encoding, { fatal: true });
  } catch {
    const hint = encoding === "UTF-8" ? ": its encoding looks like a legacy code page, such as Windows-1252" : "";
    refuse(decode(bytes, encoding), "\uFFFD", `is not valid ${encoding}${hint}`);
  }
  if (text.includes("\0")) refuse(text, "\0", "holds a NUL character, so this is binary data or a mix of encodings");
  // A tool that takes a byte-order mark for text saves it behind a second one.
  return text.replace(/^\uFEFF+/, "").replace(/\r\n?/g, "\n");
}

function refuse(text: string, character: string, fault: string): never {
  const line = text.slice(0, text.indexOf(character)).split(/\r\n?|\n/).length;
  throw new UserError(`Line ${line} ${fault}. Save the file as UTF-8.`);
}
