import { gunzipSync, inflateRawSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { blockOf, gzipOf } from "../../src/runtime/gzip.js";

const bytes = fc.oneof(
  fc.uint8Array(),
  fc.tuple(fc.string(), fc.nat(20_000)).map(([text, times]) => Buffer.from(text.repeat(times))),
);

test("blocks in any order make one gzip member, with the right checksum and length", () => {
  const property = fc.property(fc.array(fc.tuple(bytes, fc.boolean()), { maxLength: 5 }), (parts) => {
    const blocks = parts.map(([part, compress]) => blockOf(part, compress));
    const stream = Buffer.concat([...gzipOf([...blocks, ...blocks.toReversed()])]);
    const whole = Buffer.concat([...parts, ...parts.toReversed()].map(([part]) => part));
    expect(gunzipSync(stream).equals(whole)).toBe(true);
    expect(inflateRawSync(stream.subarray(10, -8)).equals(whole)).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
