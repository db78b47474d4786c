import { expect, test } from "vitest";
import { AgentCheck, type BucketOptions } from "../../src/collector/agent-check.js";
import { Distribution } from "../../src/collector/samplers.js";
import { CheckHarness, type TestRun } from "../../src/testing.js";

/** Runs a check once for each function. */
async function runsOf(bodies: ((check: AgentCheck) => void)[]): Promise<TestRun[]> {
  const left = [...bodies];
  class Scripted extends AgentCheck {
    check() {
      left.shift()?.(this);
    }
  }
  const harness = new CheckHarness(Scripted, {});
  const runs = [];
  for (const _ of bodies) runs.push(await harness.run());
  return runs;
}

const added = ({ metrics }: TestRun): number => metrics.reduce((sum, { value }) => sum + value, 0);

test("a run's buckets add up by their bounds, and come out in order", async () => {
  const [run] = await runsOf([
    (check) => {
      check.namespace = "shop";
      const options = { tags: ["q:a"], hostname: "h" };
      check.histogramBucket("wait", 1, 5, Infinity, options);
      for (const count of [2, 4]) check.histogramBucket("wait", count, 0, 5, options);
      check.histogramBucket("wait", 8, -Infinity, 0, options);
    },
  ]);
  const buckets = [
    { lower: null, upper: 0, count: 8 },
    { lower: 0, upper: 5, count: 6 },
    { lower: 5, upper: null, count: 1 },
  ];
  expect(run?.metrics).toMatchObject([
    { name: "shop.wait", type: "distribution", value: 15, buckets, tags: ["q:a"], hostname: "h" },
  ]);
});

test.each<[string, BucketOptions, (number | null)[], number[]]>([
  ["plain counts are taken as they are, unless negative", {}, [3, 3, -1, 0], [3, 3, 0, 0]],
  ["the first total only sets the baseline", { monotonic: true }, [10, 13, 13, 20], [0, 3, 0, 7]],
  ["flushFirstValue counts the first total from zero", { monotonic: true, flushFirstValue: true }, [10, 13], [10, 3]],
  ["a total that falls adds nothing, and is the new baseline", { monotonic: true }, [10, 4, 6], [0, 0, 2]],
  ["that holds with flushFirstValue too", { monotonic: true, flushFirstValue: true }, [10, 4, 6], [10, 0, 2]],
  ["a baseline outlasts runs that leave it out", { monotonic: true }, [10, null, null, null, 11], [0, 0, 0, 0, 1]],
])("%s", async (_, options, counts, expected) => {
  const bodies = counts.map(
    (count) => (check: AgentCheck) => count !== null && check.histogramBucket("d", count, 0, 1, options),
  );
  expect((await runsOf(bodies)).map(added)).toEqual(expected);
});

test("a bucket with nothing new keeps its bounds, so that histograms can be added up", async () => {
  const submit = (check: AgentCheck) => check.histogramBucket("d", 5, 0, 1, { monotonic: true });
  const [, second] = await runsOf([submit, submit]);
  expect(second?.metrics).toMatchObject([{ value: 0, buckets: [{ lower: 0, upper: 1, count: 0 }] }]);
});

test("a run takes 100,000 buckets", async () => {
  const flood = (check: AgentCheck) => {
    for (let n = 0; n <= 100_000; n++) check.histogramBucket("d", 1, 0, 1);
  };
  const full = { metrics: [{ value: 100_000 }], warnings: [expect.stringContaining("at most 100000 histogram")] };
  expect(await runsOf([flood, flood])).toMatchObject([full, full]);
});

test("each pair of bounds has its own baseline", async () => {
  const totals = (low: number, high: number) => (check: AgentCheck) => {
    check.histogramBucket("d", low, 0, 1, { monotonic: true });
    check.histogramBucket("d", high, 1, 2, { monotonic: true });
  };
  const [first, second] = await runsOf([totals(100, 5), totals(101, 7)]);
  expect([first?.metrics, second?.metrics]).toMatchObject([[], [{ buckets: [{ count: 1 }, { count: 2 }] }]]);
});

test.each([
  [1, 2, 1],
  [1, Number.NaN, 1],
  [Number.NaN, 0, 1],
  [Infinity, 0, 1],
])("a count of %d from %d to %d is dropped with a warning", async (count, lower, upper) => {
  const [run] = await runsOf([(check) => check.histogramBucket("d", count, lower, upper)]);
  expect(run).toMatchObject({ metrics: [], warnings: [expect.stringContaining("A bucket of d was dropped")] });
});

test.each(["gauge", "distribution"])("a series that began as a %s stays one, with a warning", async (type) => {
  const calls = [
    (check: AgentCheck) => check.gauge("d", 1),
    (check: AgentCheck) => check.histogramBucket("d", 1, 0, 1),
  ];
  if (type === "distribution") calls.reverse();
  const [run] = await runsOf([(check) => calls.map((call) => call(check))]);
  expect(run).toMatchObject({
    metrics: [{ type, value: 1 }],
    warnings: [expect.stringContaining("Only the first type")],
  });
});

test.each([
  [10_000, [1]],
  [10_001, []],
])("after %d pairs of bounds, a rise in the first adds %j", (pairs, values) => {
  const sampler = new Distribution();
  for (let n = 0; n < pairs; n++) sampler.add({ lower: n, upper: n + 1, count: 1, monotonic: true }, 0, false);
  sampler.add({ lower: 0, upper: 1, count: 2, monotonic: true }, 0, false);
  expect(sampler.flush().map(({ value }) => value)).toEqual(values);
});
