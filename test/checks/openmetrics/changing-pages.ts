import fc from "fast-check";

const usually = <T>(often: T[], seldom: T[]) =>
  fc.oneof({ weight: 8, arbitrary: fc.constantFrom(...often) }, { weight: 1, arbitrary: fc.constantFrom(...seldom) });

const labels = usually(
  ["", '{x="1"}', '{x="2",y="é"}', '{x="1",le="0.5"}', '{x="1",le="1"}', '{x="1",le="+Inf"}', '{quantile="0.5"}'],
  ["{}", ' { x = "1" , }', '{x="} 1"}', String.raw`{x="\"\n"}`, '{x="1', "{x=1}", '{y="é",x="2"}', '{x=""}'],
);
const tail = usually(
  [" 0", " 1", " 7", " 12.5", " 1e3"],
  [
    " -2",
    " NaN",
    " +Inf",
    " .5",
    " 0x1F",
    " 3 1700000000000",
    ' 4 # {id="}"} 1',
    "\t5",
    "6",
    " 8\r",
    "  9",
    " ",
    " -",
    " 1 2 3",
  ],
);
const head = fc.tuple(
  usually([""], [" "]),
  fc.constantFrom("", "", "_total", "_bucket", "_sum", "_count", "_created"),
  labels,
);
const family = fc.record({
  name: fc.constantFrom("a", "b", "a_total", "ab"),
  type: fc.constantFrom("counter", "gauge", "histogram", "summary", "info", undefined),
  heads: fc.array(head, { maxLength: 6 }),
});

/** The pages of one target. Each has the lines of the first, with other values, and some dropped, moved or retyped. */
export const changingPages = fc
  .uniqueArray(family, { minLength: 1, selector: ({ name }) => name })
  .chain((families) => {
    const lines = families.flatMap(({ name, type, heads }) => [
      fc.constant([`# HELP ${name} Text.`]),
      usually([type], ["gauge", undefined]).map((each) => (each ? [`# TYPE ${name} ${each}`] : [])),
      fc
        .tuple(usually([false], [true]), ...heads.map(() => fc.tuple(usually([1], [0, 0, 2]), tail)))
        .map(([reversed, ...fates]) => {
          const samples = heads.flatMap(([indent, suffix, labels], at) =>
            Array<string>(fates[at]![0]).fill(indent + name + suffix + labels + fates[at]![1]),
          );
          return reversed ? samples.reverse() : samples;
        }),
    ]);
    const page = fc.tuple(fc.tuple(...lines), usually(["\n"], [""])).map(([all, end]) => all.flat().join("\n") + end);
    return fc.array(page, { minLength: 3, maxLength: 6 });
  });
