import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, it } from "vitest";
import type { Value } from "../../src/integration/value.js";
import { parseYaml } from "../../src/integration/yaml.js";
import { toYaml } from "../../src/integration/yaml-writer.js";
import { effort } from "../support/effort.js";

it("prints each recorded instance as the Cluster Agent did", () => {
  const recorded = readFileSync(new URL("../fixtures/recorded/clusterchecks.txt", import.meta.url), "utf8");
  const blocks = Array.from(recorded.matchAll(/instance ID: .*\n((?:.+\n)+)/g), ([, block]) => block!);
  expect(blocks).toHaveLength(4);
  expect(blocks.map((block) => toYaml(parseYaml(block)))).toEqual(blocks);
});

it("lays out and quotes as Go does", () => {
  const value = {
    p10: [[1], { b: {}, a: [] }],
    p2: { q: "a\nb\n" },
    s: ["yes", "12:30", "", "%%host%%", "a: b", "\x1b[1m", 2n ** 63n],
  };
  expect(toYaml(value)).toBe(`p2:
  q: |
    a
    b
p10:
- - 1
- a: []
  b: {}
s:
- "yes"
- "12:30"
- ""
- '%%host%%'
- 'a: b'
- "\\u001b[1m"
- 9223372036854775808
`);
});

it("writes what parseYaml reads back", () => {
  const pieces = [
    ..." \n\t\r-?:#'\"\\|>%&*![]{},.0178_exa~é😀\u0085\u2028\uFEFF\u{E0001}\ud800",
    "no",
    "<<",
    "---",
    "__proto__",
    "k".repeat(1100),
  ];
  const text = fc.string({ unit: fc.constantFrom(...pieces), maxLength: 5 });
  const number = fc.double().filter((double) => !Object.is(double, -0));
  const { value } = fc.letrec<{ value: Value }>((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(text, text, number, fc.constantFrom(null, true, 2 ** 60, 2n ** 60n)),
      fc.array(tie("value"), { maxLength: 3 }),
      fc.dictionary(text, tie("value"), { maxKeys: 3, noNullPrototype: true }),
    ),
  }));
  const roundTrip = (data: Value) => void expect(parseYaml(toYaml(data))).toEqual(data);
  fc.assert(fc.property(value, roundTrip), { seed: 5, numRuns: effort(500, 3000) });
});
