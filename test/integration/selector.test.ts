import { expect, it } from "vitest";
import {
  failedTerm,
  formatSelector,
  formatTerm,
  fromLabelSelector,
  matchesLabels,
  matchesTags,
  parseSelector,
} from "../../src/integration/selector.js";

const labels = { tier: "web", "app.kubernetes.io/name": "cart", replicas: "3", blank: "" };

it.each([
  ["", true],
  ["tier=web", true],
  [" tier == web , app.kubernetes.io/name ", true],
  ["tier=api", false],
  ["tier!=web", false],
  ["env!=prod", true],
  ["tier in (api, web),!canary", true],
  ["tier notin(api,web)", false],
  ["env notin (prod)", true],
  ["blank=", true],
  ["env=", false],
  ["replicas>2,replicas<4", true],
  ["tier>0", false],
  ["constructor", false],
])("%j picks the labels: %s", (text, expected) => {
  const selector = parseSelector(text);
  expect(matchesLabels(selector, labels)).toBe(expected);
  expect(parseSelector(formatSelector(selector))).toEqual(selector);
});

it.each([
  ["tier:web", 'Write "="'],
  ["tier: web", "Write terms such as"],
  ["a=b,", '"" is not a term'],
  [",a=b", '"" is not a term'],
  ["a=b && c=d", "with commas between them"],
  ["a in (b", '"a in (b" is not a term'],
  ["a in (b c)", "Put commas between its values"],
  ['a="b"', "is not a term"],
  ["!a=b", "is not a term"],
  ["a>b", "whole number"],
  [`${"a,".repeat(101)}a`, "at most 100 terms"],
  ["(".repeat(20_000), "at most 16384 characters"],
])("refuses %#", (text, message) => {
  expect(() => parseSelector(text)).toThrow(message);
});

it("names the first term that fails", () => {
  expect(formatTerm(failedTerm(parseSelector("tier,tier in (db,api),env"), labels)!)).toBe("tier in (db,api)");
});

it("lets a tag have several values, a colon in its value, or none", () => {
  const tags = ["team:shop", "team:sre", "url:http://a/b", "canary"];
  const picks = (text: string) => matchesTags(parseSelector(text), tags);
  expect(["team=sre", "team=shop,team=sre", "url=http://a/b", "canary", "!tea"].filter(picks)).toHaveLength(5);
  expect(["team!=sre", "!canary", "team=s"].filter(picks)).toEqual([]);
});

it("reads a LabelSelector as the same terms", () => {
  const matchExpressions = [
    { key: "env", operator: "NotIn", values: ["a", "b"] },
    { key: "canary", operator: "DoesNotExist" },
  ];
  const selector = fromLabelSelector({ matchLabels: { tier: "web" }, matchExpressions });
  expect(selector).toEqual(parseSelector("tier=web,env notin (a,b),!canary"));
  expect(fromLabelSelector({ matchLabels: null })).toEqual([]);
});

it.each([
  [{ matchLabel: {} }, 'Did you mean "matchLabels"?'],
  [{ matchLabels: { on: true } }, "Put it in quotes"],
  [{ matchExpressions: [{ key: "a", operator: "in", values: ["b"] }] }, "must be In, NotIn"],
  [{ matchExpressions: [{ key: "a", operator: "In" }] }, "needs a list of values"],
  [{ matchExpressions: [{ key: "a", operator: "Exists", values: ["b"] }] }, "takes no values"],
])("refuses the LabelSelector %j", (written, message) => {
  expect(() => fromLabelSelector(written)).toThrow(message);
});
