import { expect, test } from "vitest";
import { compileRegex } from "../../src/integration/regex.js";

// Each verdict is that of Python's `re.search`.
test.each([
  ["plain text", "some plain text", true],
  ["^OK$", "OK\n", true],
  ["^OK$", "OK\nmore", false],
  ["(?m)^OK$", "x\nOK\nmore", true],
  ["OK\\Z", "OK\n", false],
  ["\\AOK\\Z", "OK", true],
  ["a\\$", "a$", true],
  ["[$]x", "$x", true],
  ["(?i)ok", "OK", true],
  ["(?i:o)k", "OK", false],
  ["(?s)a.b", "a\nb", true],
  ["(?x) a \\  b # a (?=comment\n c", "a bc", true],
  ["a(?#note)b", "ab", true],
  ["^a{,2}$", "aa", true],
  ["^a{,2}$", "aaa", false],
  ["a{b}", "a{b}", true],
  ['{"ok": ?true}', '{"ok":true}', true],
  ["^\\w+$", "Température", true],
  ["(?a)^\\w+$", "Température", false],
  ["^[\\w.-]+$", "é-1.", true],
  ["^\\S+\\s\\W$", "a\u00a0!", true],
  ["\\u00e9[\\u00e8]", "éè", true],
  ["[]a]", "]", true],
  ["[^]a]", "]", false],
  ["[[a]", "[", true],
  ["\\101\\é\\/\\-", "Aé/-", true],
  ["(?P<n>a)b", "ab", true],
  ["(?<!not )ready", "not ready", false],
  ["\\++", "++", true],
  ["a+?b*?", "a", true],
])("%s on %j is %s", (pattern, text, matches) => {
  expect(compileRegex(pattern).test(text)).toBe(matches);
});

test("matches at the start, and gives groups", () => {
  expect(["204", "120"].map((code) => compileRegex("(2|3)0").testStart(code))).toEqual([true, false]);
  expect(["204", "120"].map((code) => compileRegex("20").testStart(code))).toEqual([true, false]);
  expect(compileRegex("t=(\\S+)(x)?$").exec("t=abc\n")?.slice(1)).toEqual(["abc", undefined]);
  expect(compileRegex("t=(.)").exec("none")).toBeUndefined();
});

test.each([
  ["^(?!foo)", "unsupported", "lookahead"],
  ["(a)\\1", "unsupported", "backreference"],
  ["(?P<a>x)(?P=a)", "unsupported", "backreference"],
  ["a++", "unsupported", "possessive"],
  ["(?>a)", "unsupported", "atomic"],
  ["[ab]{1000}".repeat(30), "unsupported", "too large"],
  ["(s3cret", "invalid", "missing closing )"],
  ["*a", "invalid", "repetition"],
  ["[a", "invalid", "missing closing ]"],
  ["a\\", "invalid", "backslash"],
])("%s is refused as %s", (pattern, kind, cause) => {
  expect(() => compileRegex(pattern)).toThrow(
    expect.objectContaining({ kind, message: expect.stringContaining(cause) }),
  );
  expect(() => compileRegex(pattern)).not.toThrow("s3cret");
});

test("a pattern that backtracks for ever elsewhere just fails to match", () => {
  expect(compileRegex("^(a+)+$").test(`${"a".repeat(100_000)}!`)).toBe(false);
});

test("a huge product of pattern and text is stopped, and then refused without another try", () => {
  let seed = 1;
  const letter = () => {
    seed = (seed * 48271) % 2147483647;
    return "ab"[seed % 2];
  };
  const text = Array.from({ length: 1_000_000 }, letter).join("");
  const regex = compileRegex(`a${"[ab]{1000}".repeat(5)}[^ab]`);
  expect(() => regex.test(text)).toThrow("takes too long");
  expect(() => regex.test("ab".repeat(100))).toThrow("takes too long");
  expect(regex.test("a")).toBe(false);
});
