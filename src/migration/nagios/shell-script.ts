/** Keeps values out of the text that a shell reads, so that no address, secret or plugin's output can be code. */
import { type Piece, splitWords, textOf, type Word } from "./command-line.js";

/** Turns the macros and secrets of a line into `${1}`, `${2}` and so on, whatever quotes are open where they stand. */
export function asScript(line: Word): { readonly script: string; readonly parameters: readonly Word[] } {
  const parameters = new Map<string, Word>();
  const parameterFor = (word: Word): string => {
    const key = JSON.stringify(word);
    return `\${${[...parameters.set(key, word).keys()].indexOf(key) + 1}}`;
  };
  let script = "";
  for (const piece of line) {
    const quote = openQuote(script);
    const names = wordsOf(piece, quote)?.map(parameterFor);
    if (names === undefined) script += piece.text;
    else if (quote === '"' && names.length === 1) script += names.join("");
    else script += quote + names.map((name) => `"${name}"`).join(" ") + quote;
  }
  // `'$MACRO$'` has become a parameter between two empty pairs of quotes.
  const tidy = script.replace(/''("\$\{\d+\}")''/g, (all, parameter: string, at: number) =>
    openQuote(script.slice(0, at)) === "" && script[at - 1] !== "\\" ? parameter : all,
  );
  return { script: tidy, parameters: [...parameters.values()] };
}

/** The words that a shell would make of a value. Undefined for plain text, and for a variable that is itself shell code. */
function wordsOf(piece: Piece, quote: string): readonly Word[] | undefined {
  if (piece.macro === undefined && piece.secret === undefined) return undefined;
  const split = splitWords([{ text: quote }, piece, { text: quote }]);
  if ("needsShell" in split) return piece.secret === undefined ? undefined : [[piece]];
  const isWhole = split.words.length === 1 && textOf(split.words.flat()) === piece.text;
  return isWhole ? [[piece]] : split.words;
}

/** The quote that is open at the end of the text, or "". Quoting starts afresh inside `$(...)` and backticks. */
function openQuote(text: string): string {
  const closers: string[] = [];
  for (let index = 0; index < text.length; index++) {
    const [character, closer] = [text.charAt(index), closers.at(-1)];
    if (character === closer) closers.pop();
    else if (closer === "'") continue;
    else if (character === "\\") index++;
    else if (character === "(" && (closer !== '"' || text[index - 1] === "$")) closers.push(")");
    else if (character === "`" || (closer !== '"' && /['"]/.test(character))) closers.push(character);
  }
  return /['"]/.exec(closers.at(-1) ?? "")?.[0] ?? "";
}
