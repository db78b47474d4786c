import * as v from "valibot";
import { expect, it } from "vitest";
import { type ApiRequest, parseBody } from "../../src/transport/route.js";

const parse = (bytes: Buffer) => parseBody({ body: bytes.toString() } as ApiRequest, v.unknown());

it("reads a body with a byte-order mark, and names UTF-16 as the cause", () => {
  expect(parse(Buffer.from('\ufeff{"a":1}'))).toEqual({ a: 1 });
  for (const text of ["{}", "\ufeff{}"]) expect(() => parse(Buffer.from(text, "utf16le"))).toThrow("looks like UTF-16");
});
