import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { stringify } from "yaml";
import { locateYamlDocuments, parseLocatedYaml, parseYaml } from "../../src/integration/yaml.js";
import { composeDocuments } from "../../src/integration/yaml-syntax.js";

// The expected values are those of Go's yaml.v2.
describe("Datadog's YAML dialect", () => {
  it.each<[string, unknown]>([
    [
      "[y, Yes, ON, true, n, No, OFF, FALSE, yEs, 'yes']",
      [true, true, true, true, false, false, false, false, "yEs", "yes"],
    ],
    ["[~, null, Null, NULL, nULL, '']", [null, null, null, null, "nULL", ""]],
    ["[0644, 0o17, 0x1F, -0x1F, 0b101, 1_000, +5, 089, 00, -0]", [420, 15, 31, -31, 5, 1000, 5, 89, 0, 0]],
    ["[1.0, 1.10, 1e3, .5, 1., -.INF, .nan]", [1, 1.1, 1000, 0.5, 1, -Infinity, Number.NaN]],
    ["[12:30, 2024-03-05, 1.2.3, 0x, _1, 1e999, .]", ["12:30", "2024-03-05", "1.2.3", "0x", "_1", "1e999", "."]],
    ["[18446744073709551615, -9223372036854775808, 18446744073709551616]", [2n ** 64n - 1n, -(2n ** 63n), 2 ** 64]],
    ["{y: 1, no: 2, 010: 3}", { true: 1, false: 2, 8: 3 }],
    ["{a: 1, a: 2}", { a: 2 }],
    ["[!!str 12, !!int '12', !!float 1, !!binary aGk=, !other 12]", ["12", 12, 1, "hi", "12"]],
    [
      "[&b {p: 1, q: 2}, {p: 0, <<: *b, q: 3}]",
      [
        { p: 1, q: 2 },
        { p: 1, q: 3 },
      ],
    ],
    ["{<<: [{p: {a: 1}}, {p: {b: 2}, q: 1}]}", { p: { a: 1 }, q: 1 }],
    ["{'<<': {p: 1}}", { "<<": { p: 1 } }],
    ["a: 1\n---\n\tb: [", { a: 1 }],
    ["%YAML 1.1\n---\na: 12:30", { a: "12:30" }],
    ["# nothing", null],
    ["a: http://%%host%%\nb: ENC[x]\nc:", { a: "http://%%host%%", b: "ENC[x]", c: null }],
    ["[env:, b, c: ]", ["env:", "b", { c: null }]],
    ["- tags: [\n  a,\nb\n  ]\n  q: 'select\n  1'\n  z: 1", [{ tags: ["a", "b"], q: "select 1", z: 1 }]],
    ["a: \"it\\'s \\\\'\"# note", { a: "it's \\'" }],
    ["a: |\n  x\nb: |\n  z", { a: "x\n", b: "z" }],
  ])("reads %j", (text, value) => {
    expect(parseYaml(text)).toEqual(value);
  });

  it("keeps __proto__ as a key", () => {
    expect(JSON.stringify(parseYaml("- &a {__proto__: {p: 1}}\n- <<: *a"))).toBe(
      '[{"__proto__":{"p":1}},{"__proto__":{"p":1}}]',
    );
  });

  it.each([
    ["a:\n\t- b", 2, 1, "Indent with spaces"],
    ["a:\u00a0hunter2\nb: 1", 1, 3, "Type a plain space"],
    ["a: 1\nb:\u3000hunter2", 2, 3, "Type a plain space"],
    ["a: 1\n\u00a0\u00a0- hunter2", 2, 1, "Type a plain space"],
    ["a: 1\nb: %%host%%\u00a0c", 2, 4, "Quote the value"],
    ["a: 1\nb: %%host%%", 2, 4, "Quote the value"],
    ["a: [ENC[hunter2]]", 1, 8, "quote a value that holds brackets"],
    ["a: 1\nb: *hunter2", 2, 4, "no anchor"],
    ["a: &a {b: *a}", 1, 11, "its own anchor"],
    ['a: "hunter2\nb: 1\nc: 2', 1, 4, "quote is not closed"],
    ["a: [x\n\nb: 1", 1, 6, 'closing "]"'],
    ["a: b\n  c: d", 2, 4, "indentation"],
    ["a: |hunter2\n  b", 1, 5, "extra characters"],
    ["a: {{ .Values.a }}", 1, 5, "Render or quote"],
    ["<<: 1", 1, 1, "Only mappings"],
    ["a: !!int x", 1, 10, "!!int"],
  ])("refuses %j with the position and the fix, quoting no value", (text, line, column, fix) => {
    expect(() => parseYaml(text)).toThrow(expect.objectContaining({ line, column }));
    expect(() => parseYaml(text)).toThrow(fix);
    expect(() => parseYaml(text)).not.toThrow("hunter2");
  });
});

describe("limits", () => {
  it("allows 100 levels and no more, through aliases too", () => {
    const nest = (depth: number, inner = "") => `${"[".repeat(depth)}${inner}${"]".repeat(depth)}`;
    expect(JSON.stringify(parseYaml(nest(100, "1")))).toBe(nest(100, "1"));
    for (const text of [nest(101), nest(1e6), "- ".repeat(1e6), `[&a ${nest(60)}, ${nest(60, "*a")}]`]) {
      expect(() => parseYaml(text)).toThrow("limit of 100 levels");
    }
  });

  it("refuses aliases that multiply, in count or in length", () => {
    const levels = Array.from({ length: 12 }, (_, i) => `a${i + 1}: &a${i + 1} [${`*a${i},`.repeat(9)}]`);
    expect(() => parseYaml(["a0: &a0 x", ...levels].join("\n"))).toThrow("aliases expand beyond");
    expect(() => parseYaml(`[&a ${"x".repeat(1e5)}, ${"*a,".repeat(1000)}]`)).toThrow("aliases expand beyond");
  });

  it("allows thousands of instances to share an anchor", () => {
    expect(parseYaml(`- &a {p: 1, q: [1, 2]}\n${"- <<: *a\n".repeat(3000)}`)).toHaveLength(3001);
  });
});

describe("several documents", () => {
  it("reads each, with anchors of its own and lines of the whole text", async () => {
    const valuesOf = async (text: string) => {
      const values: unknown[] = [];
      for await (const { value } of locateYamlDocuments(text)) values.push(value);
      return values;
    };
    expect(await valuesOf("a: 1\n---\n---\nb: [\n1]\n...\n---\nc: no\n")).toEqual([
      { a: 1 },
      null,
      { b: [1] },
      { c: false },
    ]);
    await expect(valuesOf("a: &a 1\n---\nb: *a")).rejects.toThrow("line 3");
  });

  it("locates keys, items and duplicates", async () => {
    const found = [];
    for await (const { lineOf, duplicates } of locateYamlDocuments("a:\n- 1\n- <<: {b: 1}\n  b: 2\n  c: 1\n  c: 2\n")) {
      found.push(lineOf("a", 1, "b"), lineOf("a", 1, "absent"), duplicates);
    }
    expect(found).toEqual([4, 3, [{ key: "c", line: 6 }]]);
  });
});

describe("a long document, which is read in parts", () => {
  const count = 2000;
  const each = (item: (n: number) => string) => Array.from({ length: count }, (_, n) => item(n)).join("");
  const top = "base: &base {port: 80}\nitems:";

  it.each([
    ["a block list", `${top}\n${each((n) => `- {<<: *base, name: 0${n}9} # note\n`)}`],
    ["a flow list", `${top} [\n${each((n) => `{<<: *base, name: 0${n}9},\n`)}]`],
    ["a block mapping", `${top}\n${each((n) => `  "${n}": {<<: *base, name: 0${n}9}\n`)}`],
    ["a flow mapping", `${top} {\n${each((n) => ` "${n}": {<<: *base, name: 0${n}9},\n`)} }`],
  ])("keeps the values, anchors, lines and spellings of %s", (_name, text) => {
    const { value, lineOf, spellingOf } = parseLocatedYaml(text);
    const items = Array.from({ length: count }, (_, n) => ({ port: 80, name: n * 10 + 9 }));
    expect(Object.values((value as { items: object }).items)).toEqual(items);
    expect(["1999", "0", "1000"].map((n) => lineOf("items", n, "name"))).toEqual([2002, 3, 1003]);
    expect(spellingOf("items", "1000", "name")).toBe("010009");
  });

  it("names the first fault, wherever it is", () => {
    const items = each((n) => `- name: ${n}\n`);
    expect(() => parseYaml(`a: %x\nb:\n${items}- %y\n${items}`)).toThrow("line 1, column 4");
    expect(() => parseYaml(`b:\n${items}- %y\n${items}- %z`)).toThrow("line 2002, column 3");
  });

  it("gives the same tree wherever the parts end", () => {
    const treeOf = (text: string, tokens: number) => [...composeDocuments(text, tokens)].filter(Boolean);
    const style = fc.record({ collectionStyle: fc.constantFrom("any", "flow"), indentSeq: fc.boolean() });
    const property = fc.property(fc.jsonValue(), style, fc.integer({ min: 1, max: 9 }), (value, options, tokens) => {
      const text = `%TAG !e! tag:e,\n---\n${stringify({ long: "x".repeat(1100), value, again: [value] }, options as object)}z: !e!x 1`;
      const written = options.collectionStyle === "flow" ? text.replace(/z: !e!x 1$/, "") : text;
      expect(treeOf(written, tokens)).toEqual(treeOf(written, Infinity));
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });
});
