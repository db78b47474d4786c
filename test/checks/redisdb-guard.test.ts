import { expect, it } from "vitest";
import { ReplyGuard } from "../../src/checks/redisdb/reply-guard.js";

function inspect(text: string, pieceBytes: number) {
  const guard = new ReplyGuard();
  for (let at = 0; at < text.length; at += pieceBytes) guard.inspect(Buffer.from(text.slice(at, at + pieceBytes)));
}

const sound = `+OK\r\n-ERR ${"long ".repeat(20)}\r\n*4\r\n:-7\r\n$-1\r\n*-1\r\n$13\r\n\r\n*99999999\r\n\r\n$0\r\n\r\n`;

it.each([1, 2, 7, 1000])("follows replies that come in pieces of %d bytes", (size) => {
  expect(() => inspect(sound, size)).not.toThrow();
  expect(() => inspect(`${sound}*200000\r\n*200000\r\n`, size)).toThrow("limit of 250000 items");
  for (const other of ["%30000000\r\n", "*9z\r\n"]) expect(() => inspect(sound + other, size)).toThrow("protocol");
});
