import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { type Check, checksOf } from "../../src/integration/check.js";
import { buildConfig, type Config } from "../../src/integration/config.js";
import { CheckSet } from "../../src/scheduler/check-set.js";
import { effort } from "../support/effort.js";

const file = (source: string, ...urls: string[]) =>
  buildConfig({ name: "http", source, instances: urls.map((url) => ({ url })) });

function apply(set: CheckSet, remove: Config[], add: Config[]) {
  for (const config of remove) set.remove(config);
  for (const config of add) set.add(config);
  const { added, removed, replaced } = set.commit();
  const label = (check: Check) => `${check.source}/${check.instance.url}`;
  return [
    ...added.map((check) => `+${label(check)}`),
    ...removed.map((check) => `-${label(check)}`),
    ...replaced.map((pair) => pair.map(label).join(">")),
  ];
}

function expectToShow(set: CheckSet, checks: Set<Check>) {
  expect([set.size, [...set.values()].length]).toEqual([checks.size, checks.size]);
  for (const check of set.values()) expect(checks.has(check)).toBe(true);
  for (const check of checks) expect(set.get(check.digest)).toBe(check);
}

describe("CheckSet", () => {
  it("reports an edit of one instance alone", () => {
    const set = new CheckSet();
    expect(apply(set, [], [file("f", "a", "b"), file("f", "a", "b")])).toEqual(["+f/a", "+f/b"]);
    expect(apply(set, [file("f", "a", "b")], [file("f", "a", "c")])).toEqual(["f/b>f/c"]);
    expect(apply(set, [file("f", "a", "c"), file("f", "a", "c")], [])).toEqual(["-f/a", "-f/c"]);
  });

  it("renumbers, and does not restart, the siblings of an inserted instance", () => {
    const set = new CheckSet();
    apply(set, [], [file("f", "a")]);
    expect(apply(set, [file("f", "a")], [file("f", "new", "a")])).toEqual(["+f/new", "f/a>f/a"]);
  });

  it("keeps a shared check until its last config goes, and follows a config to a new source", () => {
    const set = new CheckSet();
    expect(apply(set, [], [file("g", "a", "b"), file("f", "a")])).toEqual(["+f/a", "+g/b"]);
    expect(apply(set, [file("f", "a")], [])).toEqual(["f/a>g/a"]);
    expect(apply(set, [], [file("h", "a", "b")])).toEqual(["g/a>h/a", "g/b>h/b"]);
  });

  it("shows a slow reader the siblings of an edited instance once", () => {
    const set = new CheckSet();
    apply(set, [], [file("f", "a", "b", "c")]);
    const seen = [];
    for (const { instance } of set.values()) {
      if (seen.push(instance.url) === 2) apply(set, [file("f", "a", "b", "c")], [file("f", "a", "b", "d")]);
    }
    expect(seen).toEqual(["a", "b", "d"]);
  });

  it("gives a template whose digest is of its text the same checks as any other", () => {
    const fields = { name: "http", adIdentifiers: ["app"], instances: [{ url: "a" }, { url: "b" }] };
    expect(checksOf(buildConfig(fields, "0123456789abcdef"))).toEqual(checksOf(buildConfig(fields)));
  });

  it("leads a follower of its changes to the same checks, whatever the history", () => {
    const urls = fc.array(fc.constantFrom("a", "b", "c", "d"), { maxLength: 4 });
    const batch = fc.array(fc.tuple(fc.constantFrom("f", "g", "h"), urls), { maxLength: 3 });
    const story = (batches: [string, string[]][][]) => {
      const set = new CheckSet();
      const files = new Map<string, Config>();
      const held = new Set<Check>();
      for (const edits of batches) {
        for (const [source, list] of edits) {
          if (files.has(source)) set.remove(files.get(source)!);
          files.set(source, file(source, ...list, source));
          set.add(files.get(source)!);
        }
        expectToShow(set, held);
        const { added, removed, replaced } = set.commit();
        for (const check of [...removed, ...replaced.map(([before]) => before)]) expect(held.delete(check)).toBe(true);
        for (const check of [...added, ...replaced.map(([, after]) => after)]) held.add(check);
        const all = [...files.values()]
          .flatMap((config) => checksOf(config))
          .sort((a, b) => (a.identity < b.identity ? -1 : 1));
        expect(held).toEqual(new Set(all.filter((check) => all.find((c) => c.digest === check.digest) === check)));
        expectToShow(set, held);
      }
    };
    fc.assert(fc.property(fc.array(batch), story), { seed: 1, numRuns: effort(50, 200) });
  });
});
