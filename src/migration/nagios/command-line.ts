/** Splits a command line into words as Nagios does, and keeps track of which macro each part of a word came from. */
import { argumentMacro, expandMacros } from "../../nagios/macros.js";

/** A stretch of a command line. */
export interface Piece {
  readonly text: string;
  /** What to write in place of `text`, so that the command serves other hosts too. Only good for the whole text. */
  readonly macro?: string;
  /** The resource, such as `USER3`, whose secret value this is or is a part of. */
  readonly secret?: string;
}

export type Word = readonly Piece[];

/** Two of Unicode's noncharacters enclose the number of a piece while macros are expanded. */
const reference = /\uFDD0(\d+)\uFDD1/;

/** `check_ping!100,20%!500,60%` as the command's name and its arguments. */
export function splitCall(call: string): [name: string, ...args: string[]] {
  const [name = "", ...args] = call.split(/(?<!\\)!/).map((part) => part.replaceAll("\\!", "!"));
  return [name.trim(), ...args];
}

/** Expands the macros of a command line, and those in its arguments. One that `pieceFor` does not know stays. */
export function expandLine(
  line: string,
  args: readonly string[],
  pieceFor: (macro: string) => Piece | undefined,
): Word {
  const pieces: Piece[] = [];
  const macro = (name: string): string | undefined => {
    const piece = pieceFor(name);
    return piece && `\uFDD0${pieces.push(piece) - 1}\uFDD1`;
  };
  // An argument is expanded only if it is used, so that `pieceFor` hears only of macros that matter.
  const argument = (name: string): string | undefined => {
    const written = argumentMacro(name, args);
    return written && expandMacros(written, { macro });
  };
  return expandMacros(line, { macro: (name) => argument(name) ?? macro(name) })
    .split(reference)
    .map((text, index) => (index % 2 === 0 ? { text } : (pieces[Number(text)] ?? { text: "" })));
}

export function textOf(word: Word): string {
  return word.map(({ text }) => text).join("");
}

/**
 * The words of a line, or else what in it needs a shell. A macro's value may hold spaces and quotes that count here,
 * and then its pieces are plain text.
 */
export function splitWords(line: Word): { readonly words: readonly Word[] } | { readonly needsShell: string } {
  const characters = line.flatMap((piece) => Array.from(piece.text, (character) => ({ character, piece })));
  const words: { from: Piece; text: string }[][] = [];
  let word: (typeof words)[number] | undefined;
  let quote = "";
  const startWord = (): (typeof words)[number] => {
    word ??= [];
    if (words.at(-1) !== word) words.push(word);
    return word;
  };
  const keep = ({ character, piece }: (typeof characters)[number]): void => {
    const last = startWord().at(-1);
    if (last?.from === piece) last.text += character;
    else startWord().push({ from: piece, text: character });
  };

  for (let index = 0; index < characters.length; index++) {
    const [current, next] = [characters[index] as (typeof characters)[number], characters[index + 1]];
    const { character } = current;
    const needsShell = shellSyntax(character, next?.character ?? "", quote, word?.[0]?.text ?? "");
    if (needsShell !== undefined) return { needsShell };
    if (character === "\\" && next && (quote === "" || (quote === '"' && /["\\$`]/.test(next.character)))) {
      keep(next);
      index++;
    } else if (character === quote) quote = "";
    else if (quote === "" && /['"]/.test(character)) {
      quote = character;
      startWord();
    } else if (quote === "" && /[ \t\n]/.test(character)) word = undefined;
    else keep(current);
  }
  if (quote !== "") return { needsShell: "a quote that is never closed" };
  const pieceOf = ({ from, text }: { from: Piece; text: string }): Piece =>
    text === from.text ? from : { text, secret: from.secret };
  return { words: words.map((parts) => parts.map(pieceOf)) };
}

function shellSyntax(character: string, next: string, quote: string, wordStart: string): string | undefined {
  if (quote === "'") return undefined;
  if (character === "`" || (character === "$" && next === "(")) return "another command's output";
  if (character === "$" && /[\w{@*#?$!-]/.test(next)) return "a variable of the shell, or a macro that is not defined";
  if (quote !== "") return undefined;
  if (/[|<>]/.test(character)) return "a pipe or a redirection";
  if (/[&;()]/.test(character)) return "several commands";
  // A shell leaves a pattern that matches no file as it is, so `?` in a URL and `*` in other text need none.
  return character === "*" && wordStart.startsWith("/") ? "a pattern of file names" : undefined;
}
