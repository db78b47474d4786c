import { expect, test, vi } from "vitest";
import { compileLineRegex, compileRegex } from "../../src/integration/regex.js";
import { searchInThread } from "../../src/integration/regex-thread.js";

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
  ["^\\d$", "٣", true],
  ["^(?!keep).*$", "keep_a", false],
  ["^(?!keep).*$", "drop", true],
  ["(?i)\\A(?=.*a)(?!.*B)", "xAx", true],
  ["(?i)\\A(?=.*a)(?!.*B)", "xAb", false],
  ["(?!keep).*", "keep", true],
  ["(?=.*a)(?=.*b)", "x\nba", true],
  ["(?=.*a)(?=.*b)", "a\nb", false],
  ["(?m)^(?!#)\\w+$", "#a\nb\n", true],
  ["^(?!a$)", "a\n", false],
  ["^(?!a)x|ab", "ab", true],
  ["^go_(?!gc_|mem)", "go_gc_runs", false],
  ["^go_(?!gc_|mem)", "go_threads", true],
  ["^((?!err).)*$", "an error", false],
  ["^(?!\\x41{2}😀.$)", "AA😀😀", false],
  ["^(?!(?!a)).}1{", "a}1{", true],
])("%s on %j is %s", (pattern, text, matches) => {
  expect(compileRegex(pattern).test(text)).toBe(matches);
});

test("matches at the start, and gives groups", () => {
  expect(["204", "120"].map((code) => compileRegex("(2|3)0").testStart(code))).toEqual([true, false]);
  expect(["204", "120"].map((code) => compileRegex("20").testStart(code))).toEqual([true, false]);
  expect(compileRegex("t=(\\S+)(x)?$").exec("t=abc\n")?.slice(1)).toEqual(["abc", undefined]);
  expect(compileRegex("t=(.)").exec("none")).toBeUndefined();
});

test("lookaheads hold at the start, and leading ones leave the groups", () => {
  expect(["404", "200", "1404"].map((code) => compileRegex("(?!404)\\d").testStart(code))).toEqual([false, true, true]);
  expect(compileRegex("(?m)^(?!#)(?=.*=)\\w+=(.+)").exec("#a=1\nb\nc=2\nd=3")).toEqual(["c=2", "2"]);
  expect(compileRegex("^(?!a)(.)").exec("ab")).toBeUndefined();
  expect(() => compileRegex("(a)(?!b)").exec("a")).toThrow("gives no groups");
});

test.each([
  ["(?<!a)(?!b)", "unsupported", "both a lookahead and a lookbehind"],
  ["a{1001}", "unsupported", "too large"],
  ["\\N{DASH}", "unsupported", "name"],
  ["(?x:a b)", "unsupported", "flag x"],
  ["^(?!s3cret", "invalid", "missing closing )"],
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

let seed = 1;
const letters = Array.from({ length: 900_000 }, () => {
  seed = (seed * 48271) % 2147483647;
  return String.fromCharCode(97 + (seed % 26));
}).join("");
const slow = "[a-m][a-z]{200}[=:]";
const matching = `${letters.slice(0, 2000)}${"a".repeat(201)}=`;
const { signal } = new AbortController();

test("a huge product of pattern and text is stopped, which fails neither another user nor an easy text", () => {
  const [first, second] = [compileLineRegex(slow), compileRegex(slow)];
  expect(() => first.test(letters)).toThrow("takes too long");
  expect(second.test(matching)).toBe(true);
  expect(first.test("a")).toBe(false);
});

test("many matches that are each a little slow use up the credit", () => {
  const regex = compileLineRegex(slow);
  expect(() => {
    for (let at = 0; at < 10 * letters.length; at += 4001) regex.test(letters.substr(at % letters.length, 4000));
  }).toThrow("takes too long");
});

test("in the thread, a quick search overtakes slow ones with the same pattern", async () => {
  const stop = new AbortController();
  let ended = 0;
  const slowOnes = Array.from({ length: 10 }, () =>
    searchInThread(slow, () => letters, {}, stop.signal).catch(() => ended++),
  );
  expect(await searchInThread(slow, () => `${"well ".repeat(200_000)}${"a".repeat(201)}:`, {}, signal)).toBe(true);
  expect(ended).toBeLessThan(5);
  stop.abort();
  await Promise.all(slowOnes);
  expect(await searchInThread(slow, () => matching, {}, signal)).toBe(true);
});

test("every try of a small text goes ahead of the first tries of large ones", async () => {
  const stop = new AbortController();
  const reads = Array.from({ length: 8 }, () => vi.fn(() => letters));
  const slowOnes = reads.map((read) => searchInThread(slow, read, {}, stop.signal).catch(() => {}));
  expect(await searchInThread(slow, () => matching, {}, signal)).toBe(true);
  // The first read of a text only measures it, and each later one starts a try.
  expect(reads.at(-1)).toHaveBeenCalledTimes(1);
  stop.abort();
  await Promise.all(slowOnes);
});

test("a lookahead sees the end of a long text, up to a limit", async () => {
  const text = "all is well\n".repeat(1000);
  expect(await searchInThread("(?s)^(?!.*error)", () => text, {}, signal)).toBe(true);
  expect(await searchInThread("(?s)^(?!.*error)", () => `${text}error`, {}, signal)).toBe(false);
  await expect(searchInThread("^(?!a)", () => text.repeat(400), {}, signal)).rejects.toThrow("over 4 MiB");
});
