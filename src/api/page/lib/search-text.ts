import { type Labels, matchesLabels, parseSelector } from "../../../integration/selector.js";

/** What a search box holds, as the routes take it. */
export interface SearchParts {
  /** A selector. */
  readonly match: string;
  /** Plain words. */
  readonly search: string;
}

const key = String.raw`[\w./-]+`;
const term = String.raw`!${key}|${key}\s*(?:==?|!=)\s*[^\s,]*|${key}[<>]-?\d+|${key}\s+(?:in|notin)\s*\([^()]*\)?`;
const token = new RegExp(String.raw`"(?<quoted>[^"]*)"?|(?<term>${term})(?=[\s,]|$)|(?<word>[^\s,]+)`, "g");

/** Tells a selector's terms from words, as in `team=shop timeout`. A URL is a word, and so is anything in quotes. */
export function splitSearch(text: string): SearchParts {
  const tokens = Array.from(text.matchAll(token), ({ groups = {} }) => groups);
  return {
    match: tokens.flatMap(({ term }) => term ?? []).join(","),
    search: tokens.flatMap(({ quoted, word }) => quoted ?? word ?? []).join(" "),
  };
}

/** What to search for to find the checks with this tag. */
export function searchForTag(tag: string): string {
  const asTerm = tag.replace(":", "=");
  return /^[\w./-]+=[\w./:-]*$/.test(asTerm) ? asTerm : `"${tag}"`;
}

/** For the lists that the browser has whole, and whose items have labels. `fault` is about a selector that is wrong. */
export function searchAmong<T>(
  items: readonly T[],
  text: string,
  describe: (item: T) => { readonly texts: readonly string[]; readonly labels: Labels },
): { readonly found: T[]; readonly fault: string } {
  const { match, search } = splitSearch(text);
  try {
    const selector = parseSelector(match);
    const found = items.filter((item) => {
      const { texts, labels } = describe(item);
      return matchesLabels(selector, labels) && hasWords(search, texts);
    });
    return { found, fault: "" };
  } catch (error) {
    return { found: [], fault: (error as Error).message };
  }
}

/** For the views that search a list in the browser. */
export function hasWords(search: string, texts: readonly string[]): boolean {
  const text = texts.join(" ").toLowerCase();
  return (search.toLowerCase().match(/\S+/g) ?? []).every((word) => text.includes(word));
}
