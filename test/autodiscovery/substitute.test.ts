import fc from "fast-check";
import { expect, it } from "vitest";
import { usesOf } from "../../src/autodiscovery/substitute.js";
import { buildConfig } from "../../src/integration/config.js";

it("pairs marks from the left, within a line, around a name that is not empty", () => {
  const marked = /%%((?:%%|(?!%%)[^\n])[^\n]*?)%%/g;
  const agrees = (text: string) => {
    const uses = [...usesOf(buildConfig({ name: "x", instances: [{ text }] }))];
    expect(uses.map(({ name }) => name)).toEqual([...text.matchAll(marked)].map(([, name]) => name));
  };
  const text = fc.string({ unit: fc.constantFrom("%", "%%", "a", "b", "\n"), maxLength: 14, size: "max" });
  fc.assert(fc.property(text, agrees), { seed: 1, numRuns: 5000 });
});
