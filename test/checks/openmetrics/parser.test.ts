import fc from "fast-check";
import { expect, test } from "vitest";
import { pythonFloat } from "../../../src/checks/openmetrics/buckets.js";
import { KnownLines } from "../../../src/checks/openmetrics/known-lines.js";
import { type PageSeries, parsePage } from "../../../src/checks/openmetrics/parser.js";
import { runAtOnce } from "../../../src/runtime/steps.js";
import { effort } from "../../support/effort.js";
import { changingPages } from "./changing-pages.js";
import { parseInFull } from "./reference-parser.js";

async function parse(text: string, signal = new AbortController().signal) {
  const samples: unknown[] = [];
  const faults = await parsePage<PageSeries>(
    Buffer.from(text),
    {
      family: ({ name, type }) => ({
        prepare: (series) => series,
        take: ({ suffix, labels }, value) => samples.push([type, name, suffix, [...labels], value]),
      }),
    },
    new KnownLines(10),
    signal,
  );
  return { samples, faults };
}

test("samples join the family whose type allows their name", async () => {
  const { samples, faults } = await parse(
    [
      "\ufeff# HELP a Text.",
      "# TYPE a summary",
      'a{quantile="0.5"} 1',
      "a_sum 2",
      "a_bucket 3",
      "",
      "a_count 4 1700000000000",
    ].join("\r\n"),
  );
  expect(faults).toBeUndefined();
  expect(samples).toEqual([
    ["summary", "a", "", [["quantile", "0.5"]], 1],
    ["summary", "a", "_sum", [], 2],
    ["untyped", "a_bucket", "", [], 3],
    ["summary", "a", "_count", [], 4],
  ]);
});

test("OpenMetrics reads like Prometheus text", async () => {
  const open = await parse(
    '# TYPE jobs counter\n# UNIT jobs x\njobs_total 3 1.5 # {id="a b"} 1 2\njobs_created 9\n# EOF\n',
  );
  expect(open).toEqual(await parse("# TYPE jobs_total counter\njobs_total 3"));
  expect(open.samples).toEqual([["counter", "jobs_total", "", [], 3]]);
});

test("loose spacing and Go's numbers are read", async () => {
  const { samples } = await parse('  a { x = "1" , } +Inf\nb{}\t-1.5e3\nc{x="1"}NaN');
  expect(samples).toEqual([
    ["untyped", "a", "", [["x", "1"]], Infinity],
    ["untyped", "b", "", [], -1500],
    ["untyped", "c", "", [["x", "1"]], Number.NaN],
  ]);
});

test("any text survives as a label's value", () => {
  const tricky = fc.string({ unit: fc.constantFrom(...'\\"\nn{},= #é😀') });
  return fc.assert(
    fc.asyncProperty(tricky, async (text) => {
      const escaped = text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
      const { samples } = await parse(`a{__proto__="${escaped}",z="1"} 1`);
      expect(samples).toEqual([
        [
          "untyped",
          "a",
          "",
          [
            ["__proto__", text],
            ["z", "1"],
          ],
          1,
        ],
      ]);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("what it remembers of earlier pages changes no result", () => {
  const options = fc.record({
    openMetrics: fc.boolean(),
    keepsCreated: fc.boolean(),
    dropsLine: fc.constantFrom(undefined, undefined, (line: string) => line.endsWith("7")),
  });
  const skipped = fc.constantFrom("", "a", "b");
  const property = fc.asyncProperty(
    changingPages,
    options,
    skipped,
    fc.constantFrom(3, 100),
    async (pages, options, skipped, size) => {
      const known = new KnownLines<unknown[]>(size);
      for (const page of pages.map((text) => Buffer.from(text))) {
        const [found, expected] = [[] as unknown[], [] as unknown[]];
        const faults = await parsePage<unknown[]>(
          page,
          {
            ...options,
            family: (family) =>
              family.name === skipped
                ? undefined
                : {
                    prepare: ({ suffix, labels }) => [family, suffix, [...labels]],
                    take: (series, value, timestampMs) => found.push([...series, value, timestampMs]),
                  },
          },
          known,
          new AbortController().signal,
        );
        runAtOnce(known.sweep());
        const expectedFaults = parseInFull(page, {
          ...options,
          family: (family) =>
            family.name === skipped
              ? undefined
              : ({ suffix, labels, value, timestampMs }) =>
                  expected.push([family, suffix, [...labels], value, timestampMs]),
        });
        expect([found, faults]).toEqual([expected, expectedFaults]);
      }
    },
  );
  return fc.assert(property, { seed: 1, numRuns: effort(300, 5000) });
});

test("a bad line is reported by number, and costs no other", async () => {
  const bad = ["a", 'a{x="1} 1', "a{x=1} 1", "a one", "a 1 2 3", "<html>", `a{x="${"y".repeat(300_000)}"} 1`];
  const { samples, faults } = await parse(["a 1", ...bad, "b 2"].join("\n"));
  expect(samples).toHaveLength(2);
  expect(faults).toEqual({ badLines: bad.length, first: 'line 2: "a"', anyGoodLine: true });
});

test("a long page lets other work in, and stops with its run", async () => {
  const stop = new AbortController();
  setImmediate(() => stop.abort(new Error("stopped")));
  await expect(parse('a{x="1"} 1\n'.repeat(500_000), stop.signal)).rejects.toThrow("stopped");
});

test.each([
  [1, "1.0"],
  [0.5, "0.5"],
  [1e6, "1000000.0"],
  [0.0001, "0.0001"],
  [0.00001, "1e-05"],
  [-2.5e-10, "-2.5e-10"],
  [1e16, "1e+16"],
  [0, "0.0"],
  [Infinity, "inf"],
])("%d is %s in Python", (value, text) => {
  expect(pythonFloat(value)).toBe(text);
});
