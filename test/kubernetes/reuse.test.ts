import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { expect, it } from "vitest";
import { reuse } from "../../src/kubernetes/cache/object-cache.js";
import { type ServiceRecord, slimService } from "../../src/kubernetes/cache/services.js";

it("takes two records for the same exactly when Node does", () => {
  // So few values that many pairs are equal, and many differ in one place.
  const values = [0, "0", null, undefined];
  const data = fc.anything({
    key: fc.constantFrom("0", "a"),
    values: [fc.constantFrom(...values)],
    maxDepth: 2,
    maxKeys: 2,
    withMap: true,
    withSet: true,
  });
  const outcomes = new Set<boolean>();
  const property = fc.property(data, data, (a, b) => {
    for (const [previous, next] of [
      [a, b],
      [a, structuredClone(a)],
    ].map((pair) => pair.map((value) => ({ value })))) {
      const isSame = isDeepStrictEqual(previous, next);
      outcomes.add(isSame);
      expect(reuse(previous, next)).toBe(isSame ? previous : next);
    }
  });
  const examples: [unknown, unknown][] = [
    [new Map([["a", "1"]]), new Map([["a", "2"]])],
    [{ a: undefined }, { b: undefined }],
    [
      { a: 1, b: 2 },
      { b: 2, a: 1 },
    ],
    [[], {}],
  ];
  fc.assert(property, { seed: 1, numRuns: 3000, examples });
  expect(outcomes.size).toBe(2);
});

it.each([
  ["a sibling", { a: { instances: [{ n: 1 }, { n: 3 }] } }, [true, false]],
  ["the check's name", { b: { instances: [{ n: 1 }, { n: 2 }] } }, [false, false]],
  ["init_config", { a: { init_config: { n: 0 }, instances: [{ n: 1 }, { n: 2 }] } }, [false, false]],
])("keeps an instance's object only if it means the same after an edit of %s", (_what, edited, kept) => {
  const options = { excludesMetrics: () => false, scraper: undefined, hybridIgnoreTags: false };
  const read = (checks: object, previous?: ServiceRecord) => {
    const annotations = { "ad.datadoghq.com/service.checks": JSON.stringify(checks) };
    return slimService({ metadata: { name: "s", annotations } }, previous, options);
  };
  const instancesOf = ({ declared }: ServiceRecord) => declared!.service!.configs[0]!.instances!;
  const before = read({ a: { instances: [{ n: 1 }, { n: 2 }] } });
  const after = read(edited, before);
  expect(after).toEqual(read(edited));
  expect(instancesOf(after).map((one, index) => one === instancesOf(before)[index])).toEqual(kept);
});
