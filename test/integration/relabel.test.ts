import fc from "fast-check";
import * as v from "valibot";
import { expect, test } from "vitest";
import { type RelabelRule, relabelerOf, relabelRulesShape } from "../../src/integration/relabel.js";
import { serveHttp } from "../checks/support.js";
import { effort } from "../support/effort.js";
import { nativeRule, prometheusProgram, startPrometheus } from "../support/prometheus.js";

function relabel(rules: object[], given: Record<string, string>) {
  const labels = new Map(Object.entries(given));
  return relabelerOf(v.parse(relabelRulesShape, rules))(labels) ? Object.fromEntries(labels) : undefined;
}

const from = (regex: string, replacement: string) => [{ sourceLabels: ["a"], regex, replacement, targetLabel: "b" }];

test.each([
  ["(x)(?P<rest>.*)", "$2-$rest-$$1", "xyz", "yz-yz-$1"],
  ["(x).*", "$1x", "xyz", undefined],
  ["y", "found", "xyz", undefined],
  ["x|y", "found", "xy", undefined],
  ["x.z", "found", "x\nz", "found"],
])("the regex %j with the replacement %j", (regex, replacement, a, expected) => {
  expect(relabel(from(regex, replacement), { a })?.b).toBe(expected);
});

test("actions may have capitals, and an empty result deletes its label", () => {
  const rules = [
    { action: "LabelDrop", regex: "a|b" },
    { targetLabel: "c", replacement: "" },
  ];
  expect(relabel(rules, { a: "1", ab: "2", c: "3" })).toEqual({ ab: "2" });
});

test.each([
  [{ action: "rename" }, "write one of replace"],
  [{ regex: "(" }, "the regex is not valid"],
  [{ regex: "(?=a)", action: "keep" }, "the regex is not valid"],
  [{ regex: "(?<=a)b", action: "keep" }, "the regex is not valid"],
  [{ sourceLabels: ["a"] }, "targetLabel"],
  [{ targetLabel: "a.b" }, "targetLabel"],
  [{ action: "hashmod", targetLabel: "a" }, "add a modulus"],
  [{ action: "labeldrop", regex: "a", sourceLabels: ["a"] }, "remove sourceLabels"],
  [{ action: "keepequal", targetLabel: "a", regex: "b" }, "remove regex"],
  [{ action: "labelmap", replacement: "a-$1" }, "replacement"],
  [{ target_label: "a" }, "write a map with some of"],
])("%j is refused", (rule, fix) => {
  expect(v.safeParse(relabelRulesShape, [rule]).issues?.[0].message).toContain(fix);
});

test("rules cannot grow a value, or the number of labels, without end", () => {
  const double = { sourceLabels: ["a"], targetLabel: "a", replacement: "$1$1" };
  expect(() => relabel(Array(60).fill(double), { a: "x" })).toThrow("more than 16384 characters");
  const joined = { sourceLabels: Array(3000).fill("a"), separator: "x".repeat(200_000), targetLabel: "b" };
  expect(() => relabel([joined], { a: "x" })).toThrow("sourceLabels give more than");
  const copies = Array.from({ length: 60 }, (_, index) => ({ action: "labelmap", replacement: `c${index}_$1` }));
  expect(() => relabel(copies, { a: "x" })).toThrow("more than 2000 labels");
});

const name = fc.constantFrom("a", "b", "ab", "a_b", "c", "__tmp", "__meta_x_a", "__meta_x_b");
const value = fc.constantFrom("a", "b", "ab", "A_b", "a;b", "10.0.0.7:80", "Straße İ ΟΔΟΣ", "😀", "$1", "a b", "7");
const regex = fc.constantFrom(
  ...["(.*)", "(.+)", "a", "a|b", "(a)(b)?", "(.*);(.*)", "(?P<first>.)(.*)", "(?i)A.*", "([^:]+)(?::\\d+)?", ";?"],
  ...["(.*?)(b*)", "\\pL+", "[[:alpha:]_]+", "^a$", "__meta_x_(.+)", "(a|ab)(b?)"],
);
const replacement = fc.constantFrom(
  ...["$1", "$2$1", "$0", "$1x", "$first", "$$1", "$", "a$", "$-", "$01", "$9", "", "text"],
  ...["{1}_x", "{first}.", "{1", "{}"].map((rest) => `$${rest}`),
);
const sourceLabels = fc.array(name, { maxLength: 3 });
const separator = fc.constantFrom(";", "", "--");
const action = <T extends string>(...actions: T[]) => fc.constantFrom(...actions);
const rule: fc.Arbitrary<RelabelRule> = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.record({ sourceLabels, separator, regex, replacement, targetLabel: fc.oneof(name, action("x_$1")) }),
  },
  fc.record({ action: action("keep", "drop", "drop"), sourceLabels, separator, regex }),
  fc.record({ action: action("keepequal", "dropequal"), sourceLabels, targetLabel: name }),
  fc.record({ action: action("lowercase", "uppercase"), sourceLabels, separator, targetLabel: name }),
  fc.record({
    action: action("hashmod"),
    sourceLabels,
    targetLabel: name,
    modulus: action("2", "1000003").map(Number),
  }),
  fc.record({
    action: action("labelmap"),
    regex: action("__meta_x_(.+)", "(a).*", "(.)"),
    replacement: action("$1", "m_$1"),
  }),
  fc.record({ action: action("labeldrop"), regex: action("a.*", "b|c", "__meta.*") }),
  fc.record({ action: action("labelkeep"), regex: action("__.*|job|a.*", "__.*|job|.") }),
);

test.skipIf(!prometheusProgram)("random rules give each target the labels that Prometheus gives it", async () => {
  const job = fc.record({
    rules: fc.array(rule, { minLength: 1, maxLength: 5 }),
    targets: fc.array(fc.dictionary(name, value), { minLength: 4, maxLength: 4 }),
  });
  const jobs = fc.sample(job, { seed: 26, numRuns: effort(150, 2000) });
  const { authority } = await serveHttp();
  const showTmp = { sourceLabels: ["__tmp"], targetLabel: "tmp" };
  const instance = { sourceLabels: ["__place"], targetLabel: "instance" };
  const { ask } = await startPrometheus(
    jobs.map(({ rules, targets }, index) => ({
      job_name: `j${index}`,
      scrape_interval: "1d",
      static_configs: targets.map((labels, place) => ({
        targets: [authority],
        labels: { ...labels, __place: `${place}` },
      })),
      relabel_configs: [...rules, showTmp, instance].map(nativeRule),
    })),
  );
  const count = async () => {
    const { activeTargets = [], droppedTargets = [] } = (await ask("targets")) ?? {};
    return activeTargets.length + droppedTargets.length;
  };
  await expect.poll(count, { timeout: 30_000, interval: 200 }).toBe(4 * jobs.length);
  const { activeTargets } = await ask("targets");
  const theirs = new Map(
    activeTargets.map(({ labels }: { labels: Record<string, string> }) => [`${labels.job} ${labels.instance}`, labels]),
  );

  expect(theirs.size).toBeGreaterThan(jobs.length);
  for (const [index, { rules, targets }] of jobs.entries()) {
    for (const [place, given] of targets.entries()) {
      const ours = relabel([...rules, showTmp, instance], { ...given, job: `j${index}`, __place: `${place}` });
      const shown = ours && Object.fromEntries(Object.entries(ours).filter(([label]) => !label.startsWith("__")));
      expect(shown, JSON.stringify({ rules, given })).toEqual(theirs.get(`j${index} ${place}`));
    }
  }
});
