// The parts of the status page that need no browser.
import { expect, it } from "vitest";
import { periodsOf } from "../../../src/api/page/check/periods.js";
import { linesOf, scaleOf } from "../../../src/api/page/check/plot-scale.js";
import { duration, percent } from "../../../src/api/page/lib/format.js";
import { searchAmong, searchForTag, splitSearch } from "../../../src/api/page/lib/search-text.js";

it.each([
  ["team=shop timeout", "team=shop", "timeout"],
  ["team = shop, env in (prod, eu),!canary tier>1", "team = shop,env in (prod, eu),!canary,tier>1", ""],
  ["https://shop.test/?a=b team:shop", "", "https://shop.test/?a=b team:shop"],
  ['"code=503" logged in', "", "code=503 logged in"],
])("splits the search %j", (text, match, search) => {
  expect(splitSearch(text)).toEqual({ match, search });
});

it("searches for a tag by a selector, or by its words where no selector can name it", () => {
  expect(["team:shop", "url:a:1", "bare", "a:b c"].map(searchForTag)).toEqual([
    "team=shop",
    "url=a:1",
    '"bare"',
    '"a:b c"',
  ]);
});

it("searches a list by words and labels, and says what is wrong with a selector", () => {
  const among = (text: string) =>
    searchAmong(["a", "b"], text, (zone) => ({ texts: [`runner-${zone}`], labels: { zone } }));
  expect(["zone!=a", "RUNNER-a", "zone=a runner-b"].map((text) => among(text).found)).toEqual([["b"], ["a"], []]);
  expect(among("zone in (a b)").fault).toContain("Put commas");
});

it("writes durations, and never rounds a share up to 100%", () => {
  expect([-5, 59_999, 3_599_999, 3_660_000, 86_400_000].map(duration)).toEqual([
    "0 s",
    "59 s",
    "59 min",
    "1 h 1 min",
    "1 d",
  ]);
  expect([1, 0.999_999, 0.57, 0].map(percent)).toEqual(["100%", "99.99%", "57%", "0%"]);
});

it("shows the briefest failure in a timeline, and no data as such", () => {
  const spans = [
    [0, 20, null],
    [20, 34, "OK"],
    [34, 35, "CRITICAL"],
    [35, 50, "OK"],
  ] as const;
  const ms = { OK: 0, WARNING: 0, CRITICAL: 0, UNKNOWN: 0 };
  const periods = periodsOf(
    spans.map(([startMs, endMs, state]) => ({ startMs, endMs, state, ms })),
    40,
    4,
  );
  expect(periods.map(({ state }) => state)).toEqual([undefined, "ok", "critical", "ok"]);
});

it("plots from zero, with a gap where a run gave no value", () => {
  const pointsOf = (...values: (number | null)[]) => values.map((value, atMs) => ({ atMs, status: 0 as const, value }));
  const points = pointsOf(10, 20, null, 35, 40);
  expect(linesOf(points, scaleOf(points)).line).toBe("M0 75L25 50h0M75 12.5L100 0h0");
  expect([pointsOf(0, 0), pointsOf(-3, -5), pointsOf(0.7, 0.9)].map((each) => scaleOf(each).ticks)).toEqual([
    [1, 0.5, 0],
    [0, -3, -6],
    [1, 0.5, 0],
  ]);
});
