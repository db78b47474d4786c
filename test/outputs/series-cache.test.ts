import fc from "fast-check";
import { expect, it } from "vitest";
import { SeriesCache } from "../../src/outputs/series-cache.js";

it("works out each series once while it lasts, in any order, and holds only the last run's and the kept ones", () => {
  const letter = fc.constantFrom("a", "b");
  const point = fc.record({ kind: letter, name: letter, hostname: letter, tags: fc.subarray(["x", "y"]) });
  const property = fc.property(fc.array(fc.array(point), { maxLength: 12 }), (runs) => {
    const cache = new SeriesCache<string>();
    const isKept = (key: string) => key.includes("x,y");
    let known = new Set<string>();
    for (const run of runs) {
      const seen = new Set<string>();
      for (const each of run) {
        const key = `${each.kind} ${each.name} ${each.hostname} ${each.tags}`;
        let isNew = false;
        const create = () => {
          isNew = true;
          return key;
        };
        expect([cache.get(each.kind, each, create), isNew]).toEqual([key, !known.has(key) && !seen.has(key)]);
        seen.add(key);
      }
      cache.endRun(isKept);
      known = new Set([...seen, ...[...known].filter(isKept)]);
      expect([...cache.values()].sort()).toEqual([...known].sort());
    }
  });
  fc.assert(property, { seed: 1 });
});
