import { execFileSync } from "node:child_process";
import { symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { codeOf } from "../../src/runtime/errors.js";
import { decodeText, readTextFile } from "../../src/runtime/text.js";
import { tempFolder } from "../support/folders.js";

const utf32 = (text: string) => Buffer.from(Uint32Array.from(text, (char) => char.codePointAt(0)!).buffer);
const encoders = {
  "UTF-8": (text: string) => Buffer.from(text),
  "UTF-16LE": (text: string) => Buffer.from(text, "utf16le"),
  "UTF-16BE": (text: string) => Buffer.from(text, "utf16le").swap16(),
  "UTF-32LE": utf32,
  "UTF-32BE": (text: string) => utf32(text).swap32(),
};

describe("decodeText", () => {
  it.each(Object.entries(encoders))("reads %s with and without a mark, and any line ending", (_name, encode) => {
    for (const mark of ["", "\uFEFF"]) {
      expect(decodeText(encode(`${mark}a: größe\r\nb: 東京😀\rc: 1\n`))).toBe("a: größe\nb: 東京😀\nc: 1\n");
      expect(decodeText(encode(mark))).toBe("");
    }
  });

  it("finds unmarked UTF-16 that does not start with ASCII", () => {
    expect(decodeText(encoders["UTF-16BE"]("東京: somewhere\n"))).toBe("東京: somewhere\n");
  });

  it.each([
    ["a legacy code page", Buffer.from("a: 1\r\nb: caf\xe9\nc: 2", "latin1"), /^Line 2 .*code page.*Save .* UTF-8/],
    ["a cut sequence", Buffer.from("a\n\nb\xef\xbf", "latin1"), /^Line \d is not valid UTF-8/],
    ["half a UTF-16 unit", encoders["UTF-16LE"]("\uFEFFa\nbc").subarray(0, -1), /^Line 2 is not valid UTF-16/],
    ["a lone surrogate", encoders["UTF-16LE"]("\uFEFFa\n\n\ud800b"), /^Line 3 is not valid UTF-16/],
    ["half a UTF-32 unit", utf32("ab").subarray(0, -1), /^Line 1 is not valid UTF-32/],
    ["binary data", Buffer.from("instances:\n- \0\0"), /^Line 2 holds a NUL/],
  ])("refuses %s", (_name, bytes, message) => {
    expect(() => decodeText(bytes)).toThrow(message);
  });
});

describe("readTextFile", () => {
  it("reads up to the limit, and refuses more without reading it", async () => {
    const path = join(tempFolder({ a: "12345" }), "a");
    expect(await readTextFile(path, 5)).toBe("12345");
    await expect(readTextFile(path, 4)).rejects.toThrow(`${path}: It is larger than the limit of 4 bytes`);
    truncateSync(path, 2 ** 33);
    await expect(readTextFile(path, 2 ** 20)).rejects.toThrow("limit of 1 MiB");
  });

  it("refuses what is not a regular file, without waiting", async () => {
    const root = tempFolder();
    execFileSync("mkfifo", [join(root, "pipe")]);
    symlinkSync("/dev/zero", join(root, "device"));
    await expect(readTextFile(join(root, "pipe"), 10)).rejects.toThrow("a pipe");
    await expect(readTextFile(join(root, "device"), 10)).rejects.toThrow("a device");
    await expect(readTextFile(root, 10)).rejects.toThrow("a folder");
  });

  it("names a NUL character in the path", async () => {
    await expect(readTextFile("a\0b", 10)).rejects.toThrow("a\\0b: A path cannot hold a NUL character");
  });

  it("keeps the system's code", async () => {
    expect(await readTextFile(join(tempFolder(), "none"), 10).catch(codeOf)).toBe("ENOENT");
  });
});
