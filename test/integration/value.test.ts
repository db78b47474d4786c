import fc from "fast-check";
import { expect, it } from "vitest";
import { canonicalJson, type Value } from "../../src/integration/value.js";

it("sorts keys by code unit, also those that look like numbers, and leaves out undefined members", () => {
  const data = { é: 1, b: undefined, 9: [undefined], 10: "€😀", ...JSON.parse('{"__proto__":{}}') };
  expect(canonicalJson(data)).toBe('{"10":"€😀","9":[null],"__proto__":{},"é":1}');
});

it("writes JSON that does not depend on the order of keys", () => {
  const mapping = fc.dictionary(fc.string({ unit: "binary" }), fc.jsonValue({ stringUnit: "binary" }), {
    maxKeys: 24,
    size: "max",
  });
  const holds = (data: Record<string, unknown>) => {
    const text = canonicalJson(data as Value);
    expect(JSON.parse(text)).toEqual(JSON.parse(JSON.stringify(data)));
    expect(canonicalJson(Object.fromEntries(Object.entries(data).reverse()) as Value)).toBe(text);
  };
  fc.assert(fc.property(mapping, holds), { seed: 1, numRuns: 100 });
  expect(canonicalJson({ b: [2n ** 63n, Number.NaN, '"\\\n'], a: true })).toBe(
    '{"a":true,"b":[9223372036854775808,null,"\\"\\\\\\n"]}',
  );
});
