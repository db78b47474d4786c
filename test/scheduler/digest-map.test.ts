import fc from "fast-check";
import { expect, it } from "vitest";
import { hashText } from "../../src/integration/hash.js";
import { DigestMap } from "../../src/scheduler/digest-map.js";

it("agrees with a Map, in its order too, while it grows and shrinks", () => {
  const digests = ["", "é😀", ...Array.from({ length: 198 }, (_, n) => hashText(String(n)))];
  const step = fc.record({ adds: fc.boolean(), from: fc.nat(199), count: fc.nat(200) });
  const property = fc.property(fc.integer(), fc.array(step, { maxLength: 30 }), (seed, steps) => {
    const [own, model] = [new DigestMap<object>(seed), new Map<string, object>()];
    for (const [turn, { adds, from, count }] of steps.entries()) {
      for (const digest of digests.slice(from, from + count)) {
        for (const map of [own, model]) {
          if (adds) map.set(digest, { digest, turn });
          else map.delete(digest);
        }
      }
      expect(own.values()).toEqual([...model.values()]);
      expect(digests.map((digest) => own.get(digest))).toEqual(digests.map((digest) => model.get(digest)));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

it("tells apart so many digests that some share a hash", () => {
  const all = Array.from({ length: 300_000 }, (_, n) => ({ digest: hashText(String(n)) }));
  const map = new DigestMap<object>(1);
  for (const one of all) map.set(one.digest, one);
  expect(all.filter((one) => map.get(one.digest) !== one)).toEqual([]);
  for (const { digest } of all.slice(2)) map.delete(digest);
  expect(map.values()).toEqual(all.slice(0, 2));
});
