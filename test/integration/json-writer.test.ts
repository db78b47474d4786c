import fc from "fast-check";
import { expect, it } from "vitest";
import { JsonWriter } from "../../src/integration/json-writer.js";
import type { Mapping, Value } from "../../src/integration/value.js";

function sortedJson(value: Value): string {
  if (Array.isArray(value)) return `[${value.map(sortedJson)}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const entries = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${entries.map(([key, item]) => `${JSON.stringify(key)}:${sortedJson(item)}`)}}`;
}

it("writes each mapping with its own keys and overrides, whatever it wrote before", () => {
  const key = fc.constantFrom("a", "b", "10", "9", "é", "__proto__");
  const item = fc.oneof(fc.jsonValue({ stringUnit: "binary", maxDepth: 2 }), fc.dictionary(key, fc.nat()));
  const mapping = fc.dictionary(key, item, { maxKeys: 2 }) as fc.Arbitrary<Mapping>;
  const writer = new JsonWriter();
  const agrees = (own: Mapping, overrides: Mapping | undefined) => {
    expect(writer.rewind().value(own, overrides).toString()).toBe(sortedJson({ ...own, ...overrides }));
  };
  fc.assert(fc.property(mapping, fc.option(mapping, { nil: undefined }), agrees), { seed: 1, numRuns: 3000 });
});

it("loses no byte where a value crosses the end of its buffer", () => {
  const writer = new JsonWriter();
  const value = { plain: ["abc", 12.5], wide: "é€😀" };
  for (let length = 65_480; length < 65_540; length++) {
    const filler = "x".repeat(length);
    expect(writer.rewind().value(filler).value(value).toString()).toBe(`"${filler}"${sortedJson(value)}`);
  }
});
