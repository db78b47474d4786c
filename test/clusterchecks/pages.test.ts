import { gunzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { configJson, type Listing, StockFormat } from "../../src/clusterchecks/stock/format.js";
import { type ListBody, Pages } from "../../src/clusterchecks/stock/pages.js";
import { checksOf } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";
import type { Mapping } from "../../src/integration/value.js";

function setUp() {
  const [format, pages] = [new StockFormat(["env:é"]), new Pages()];
  let serial = 0;
  const add = (count: number, options: Mapping = {}, content?: string) => {
    const instances = Array.from({ length: count }, () => ({ name: `n${serial++}`, ...options }));
    const listings = checksOf(buildConfig({ name: "x", instances })).map((check) => format.listing(check, "", content));
    for (const listing of listings) pages.add(listing);
    return listings;
  };
  const expected = (listings: Listing[]) => listings.map((listing) => configJson(format.patched(listing))).sort();
  return { format, pages, add, expected, body: () => pages.body(7, format) };
}

const zipped = (body: ListBody) => Buffer.concat([...body.gzip()]);

function read(body: ListBody) {
  const text = [...body.text()].join("");
  expect(String(gunzipSync(zipped(body))) === text).toBe(true);
  const { configs } = JSON.parse(text);
  return configs.map((config: object) => JSON.stringify(config)).sort();
}

test("a reply holds the list as it was when the reply began, plain or compressed", () => {
  const step = fc.record({ gain: fc.nat(320), from: fc.nat(300), lose: fc.nat(320), secret: fc.boolean() });
  const property = fc.property(fc.array(step, { maxLength: 5 }), (steps) => {
    const { pages, add, expected, body } = setUp();
    const held: Listing[] = [];
    let [earlier, was] = [body(), expected(held)];
    for (const { gain, from, lose, secret } of steps) {
      held.push(...add(gain, {}, secret ? "0123456789abcdef" : undefined));
      for (const listing of held.splice(from, lose)) pages.remove(listing);
      expect(read(earlier)).toEqual(was);
      [earlier, was] = [body(), expected(held)];
    }
    expect(read(earlier)).toEqual(was);
  });
  fc.assert(property, { seed: 1, numRuns: 25 });
});

test("a page that passes to another list is written again only if it differs", () => {
  const { format, pages, add, expected, body } = setUp();
  const listings = add(450);
  zipped(body());
  pages.remove(listings[0]!);
  const [newcomer] = add(1);
  const groups = [[...listings.slice(1, 150), newcomer!], listings.slice(150, 300), listings.slice(300, -1)];
  const heir = new Pages();
  for (const group of groups) {
    heir.turn();
    for (const listing of group) heir.add(listing);
  }
  const written = vi.spyOn(format, "write");
  zipped(heir.body(1, format));
  expect(written).toHaveBeenCalledTimes(150 + 149);
  expect(read(heir.body(1, format))).toEqual(expected(groups.flat()));
});

test("an edit has only its own page written again", () => {
  const { format, pages, add, body } = setUp();
  const listings = add(1500);
  zipped(body());
  const written = vi.spyOn(format, "write");
  pages.remove(listings[700]!);
  add(1);
  zipped(body());
  expect(written).toHaveBeenCalledTimes(150);
});

test("a short list is written once, however often it is fetched", () => {
  const { format, add, body } = setUp();
  add(20);
  const written = vi.spyOn(format, "write");
  expect([...body().text()]).toEqual([...body().text()]);
  expect(written).toHaveBeenCalledTimes(20);
});

test("long instances come in pieces, and a reply that breaks off leaves no half of a page behind", () => {
  const { add, expected, body } = setUp();
  const listings = add(20, { body: "a".repeat(200_000) });
  const [_header, _opening, _first] = body().gzip();
  expect(Math.max(...Array.from(body().text(), ({ length }) => length))).toBeLessThan(400_000);
  expect(read(body())).toEqual(expected(listings));
});

test("the size of a reply does not tell whether a neighbour has guessed a revealed secret", () => {
  const sizeWith = (password: string) => {
    const { add, body } = setUp();
    add(1, { password }, "0123456789abcdef");
    add(1, { password: "correct horse battery" }, "fedcba9876543210");
    add(200, { password: "correct horse battery" });
    return zipped(body()).length;
  };
  expect(sizeWith("correct horse battery")).toBe(sizeWith("q8Zr#1vLk0!pXw7@Ty3%m"));
  expect(sizeWith("")).toBeLessThan(10_000);
});

test("nor whether another tenant has guessed a plain password", () => {
  const sizeWith = (password: string) => {
    const { format, pages, body } = setUp();
    for (const [tenant, instance] of Object.entries({ a: { password }, b: { password: "correct horse battery" } })) {
      pages.add(format.listing(checksOf(buildConfig({ name: "x", instances: [instance], tenant }))[0]!, ""));
    }
    return zipped(body()).length;
  };
  // Text that repeats within a page would save a dozen bytes or more.
  expect(Math.abs(sizeWith("correct horse battery") - sizeWith("battery horse correct"))).toBeLessThan(6);
});
