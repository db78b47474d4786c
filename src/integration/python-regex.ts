// Translates regexes from Python's syntax, in which Datadog users write them, to RE2's.
/** Python has these and RE2 does not. Most of them cannot be matched in linear time. */
const lacking: readonly (readonly [RegExp, string])[] = [
  [/^(\\[1-9]|\(\?P=)/, "a backreference"],
  [/^\(\?\(/, "a conditional group"],
  [/^\(\?>/, "an atomic group"],
  [/^([*+?]|\{.*\})\+$/, "a possessive quantifier"],
  [/^\\N\{/, "a character's name"],
  [/^\(\?[a-z-]*x[a-z-]*:/, "a group with the flag x"],
];

/** An escape, a set, a comment, the start of a special group, a quantifier, or one character. */
const token =
  /\\(?:u\p{AHex}{4}|U\p{AHex}{8}|x\p{AHex}{2}|[0-3][0-7]{2}|0[0-7]?|[pPxN]\{[^}]{1,90}\}|.)|\[\^?\]?(?:\\.|[^\]\\])*\]?|\(\?#[^)]*\)?|\(\?(?:[aiLmsux-]{0,9}[:)]|P?<[^=!>]{1,90}>|P=|<?[=!]|[(>])?|(?:[*+?]|\{(?!\})\d{0,9},?\d{0,9}\})[+?]?|./gsu;

const word = String.raw`\pL\pN_`;
const space = String.raw`\s\v\x1c-\x1f\x85\pZ`;
/** In Python these go beyond ASCII. */
const unicodeSets: Readonly<Record<string, string>> = { w: word, s: space, d: String.raw`\p{Nd}` };

type Translation = { readonly source: string } | { readonly unsupported: string };

/** Rewrites a Python regex for RE2. What is wrong in both is left for RE2 to refuse. */
export function translatePythonRegex(pattern: string): Translation {
  const flags = /^(?:\(\?[aiLmsux]+\))*/.exec(pattern)?.[0] ?? "";
  const [verbose, ascii] = [flags.includes("x"), flags.includes("a")];
  let source = "";
  token.lastIndex = 0;
  for (let match = token.exec(pattern); match !== null; match = token.exec(pattern)) {
    const [text] = match;
    const feature = /^\\[0-7]{3}/.test(text) ? undefined : lacking.find(([form]) => form.test(text));
    if (feature) return { unsupported: feature[1] };
    if (verbose && text === "#") token.lastIndex = pattern.indexOf("\n", match.index) + 1 || pattern.length;
    else if (text.startsWith("(?#") || (verbose && /^\s$/.test(text))) continue;
    else if (text.startsWith("\\")) source += translateEscape(text, ascii, false);
    else if (text.startsWith("[")) source += translateSet(text, ascii);
    else if (/^\(\?[aiLmsux]+\)$/.test(text)) source += text.replace(/[aLux]/g, "").replace("(?)", "");
    else if (/^\(\?[aiLmsu-]+:$/.test(text)) source += text.replace(/[aLu]/g, "");
    else if (text.startsWith("(?P<")) source += "(";
    else if (text.startsWith("{,")) source += `{0${text.slice(1)}`;
    // Python's `$` also matches before a final newline, which is how most response bodies end.
    else if (text === "$" && !flags.includes("m")) source += String.raw`(?:$|\n\z)`;
    else source += text;
  }
  return { source };
}

/** What stands in for a source with lookaheads. */
interface Mirror {
  /** Matches the reversed text wherever the source matches the text. */
  readonly backward: string;
  /** The source without its lookaheads, if they all come first and capture nothing. */
  readonly rest: string | undefined;
}

const isLookahead = (text: string): boolean => text === "(?=" || text === "(?!";
const mirrored: Readonly<Record<string, string>> = { "^": "$", $: "^", "\\A": "\\z", "\\z": "\\A", "{": "\\{" };

/** The translated source with a plain group for each lookahead. RE2 can judge its syntax, and count its groups. */
export function withoutLookaheads(source: string): string {
  return source.replace(token, (text) => (isLookahead(text) ? "(?:" : text));
}

/**
 * RE2 has no lookaheads, but it has lookbehinds in linear time, and a lookahead is a lookbehind to a pattern that is
 * read from its end. The source must be valid. Undefined if it has lookbehinds as well.
 */
export function mirror(source: string): Mirror | undefined {
  let group = { opening: "", branches: [] as string[], items: [] as string[], ahead: false };
  const outer: (typeof group)[] = [];
  const reversed = (): string => [...group.branches, group.items.reverse().join("")].join("|");
  let [flags, rest, leading] = ["", "", true];
  for (const text of source.match(token) ?? []) {
    if (text === "(?<=" || text === "(?<!") return undefined;
    if (isLookahead(text)) leading &&= group.ahead || /^(\^|\\A)?$/.test(rest.slice(flags.length));
    else if (!group.ahead) rest += text;
    if (/^\(\?[a-z]+\)$/.test(text)) flags += text;
    else if (text.startsWith("(")) {
      const captures = !isLookahead(text) && !text.endsWith(":");
      if (captures && group.ahead) leading = false;
      const opening = isLookahead(text) ? text.replace("?", "?<") : captures ? "(?:" : text;
      outer.push(group);
      group = { opening, branches: [], items: [], ahead: group.ahead || isLookahead(text) };
    } else if (text === ")") {
      const closed = `${group.opening}${reversed()})`;
      group = outer.pop() ?? group;
      group.items.push(closed);
    } else if (text === "|") {
      group.branches.push(group.items.splice(0).reverse().join(""));
      if (outer.length === 0) leading = false;
    } else if (/^[*+?]|^\{./.test(text)) {
      if (/^\(\?<[=!]/.test(group.items.at(-1) ?? "")) leading = false;
      group.items.push(group.items.pop() + text);
    } else group.items.push(mirrored[text] ?? text);
  }
  return { backward: `${flags}\\A(?s:.*)(?:${reversed()})`, rest: leading ? rest : undefined };
}

function translateSet(text: string, ascii: boolean): string {
  const inside = text.slice(1).replace(/\\(?:u\p{AHex}{4}|U\p{AHex}{8}|.)|\[/gsu, (part) => {
    return part === "[" ? "\\[" : translateEscape(part, ascii, true);
  });
  return `[${inside}`;
}

function translateEscape(text: string, ascii: boolean, inSet: boolean): string {
  const body = text.slice(1);
  if (/^[uU]./.test(body)) return `\\x{${body.slice(1)}}`;
  if (body === "Z") return "\\z";
  if (body === "b" && inSet) return "\\x08";
  if (body > "\x7f") return body;
  const set = ascii || body.length > 1 ? undefined : unicodeSets[body.toLowerCase()];
  if (set === undefined) return text;
  const negated = body !== body.toLowerCase();
  if (inSet) return negated ? (body === "D" ? String.raw`\P{Nd}` : text) : set;
  return negated ? `[^${set}]` : `[${set}]`;
}
