/** Python has these, and they cannot be matched in linear time. */
const backtracking: readonly (readonly [RegExp, string])[] = [
  [/^\(\?[=!]/, "a lookahead"],
  [/^(\\[1-9]|\(\?P=)/, "a backreference"],
  [/^\(\?\(/, "a conditional group"],
  [/^\(\?>/, "an atomic group"],
  [/^([*+?]|\{.*\})\+$/, "a possessive quantifier"],
];

/** An escape, a set, a comment, the start of a special group, a quantifier, or one character. */
const token =
  /\\(?:u\p{AHex}{4}|U\p{AHex}{8}|[0-3][0-7]{2}|[pPx]\{\^?\w{1,40}\}|.)|\[\^?\]?(?:\\.|[^\]\\])*\]?|\(\?#[^)]*\)?|\(\?(?:[aiLmsux-]{1,9}[:)]|P=|[=!(>])?|(?:[*+?]|\{\d{0,9},?\d{0,9}\})[+?]?|./gsu;

const word = String.raw`\pL\pN_`;
const space = String.raw`\s\v\x1c-\x1f\x85\pZ`;
/** In Python these go beyond ASCII. */
const unicodeSets: Readonly<Record<string, string>> = { w: word, s: space };

type Translation = { readonly source: string } | { readonly unsupported: string };

/** Rewrites a Python regex for RE2. What is wrong in both is left for RE2 to refuse. */
export function translatePythonRegex(pattern: string): Translation {
  const flags = /^(?:\(\?[aiLmsux]+\))*/.exec(pattern)?.[0] ?? "";
  const [verbose, ascii] = [flags.includes("x"), flags.includes("a")];
  let source = "";
  token.lastIndex = 0;
  for (let match = token.exec(pattern); match !== null; match = token.exec(pattern)) {
    const [text] = match;
    const feature = /^\\[0-7]{3}/.test(text) ? undefined : backtracking.find(([form]) => form.test(text));
    if (feature) return { unsupported: feature[1] };
    if (verbose && text === "#") token.lastIndex = pattern.indexOf("\n", match.index) + 1 || pattern.length;
    else if (text.startsWith("(?#") || (verbose && /^\s$/.test(text))) continue;
    else if (text.startsWith("\\")) source += translateEscape(text, ascii, false);
    else if (text.startsWith("[")) source += translateSet(text, ascii);
    else if (/^\(\?[aiLmsux]+\)$/.test(text)) source += text.replace(/[aLux]/g, "").replace("(?)", "");
    else if (/^\(\?[aiLmsu-]+:$/.test(text)) source += text.replace(/[aLu]/g, "");
    else if (text.startsWith("{,")) source += `{0${text.slice(1)}`;
    // Python's `$` also matches before a final newline, which is how most response bodies end.
    else if (text === "$" && !flags.includes("m")) source += String.raw`(?:$|\n\z)`;
    else source += text;
  }
  return { source };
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
  if (inSet) return negated ? text : set;
  return negated ? `[^${set}]` : `[${set}]`;
}
