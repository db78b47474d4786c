/** The syntax half of reading YAML: text to a tree, within limits, with errors that give the fix. */

import { Composer, type CST, type Document, type ErrorCode, Lexer, Parser, visit, type YAMLError } from "yaml";
import { UserError } from "../runtime/errors.js";
import { positionFinder } from "./position.js";
import { TreeBuilder, type YamlNode } from "./yaml-tree.js";

/** Its message starts with the position. It quotes no value, since any value may be a secret. */
export class YamlError extends UserError {
  readonly line: number;
  readonly column: number;

  constructor(text: string, offset: number, reason: string) {
    const { line, column } = positionFinder(text)(offset);
    super(`Invalid YAML at line ${line}, column ${column}: ${reason}`);
    this.line = line;
    this.column = column;
  }
}

export const maxDepth = 100;
export const tooDeep = `The nesting is deeper than the limit of ${maxDepth} levels. Flatten it.`;
/** The tree and its values take up to some 80 bytes for each token. */
const maxTokens = 5_000_000;
const tooLong = `One document holds more than the limit of ${maxTokens / 1e6} million tokens. Split it.`;
const tokensPerPause = 2000;
const maxFaults = 100;

/** Undefined marks a point in a long text where the caller may let other work run. */
type WithPauses<T> = Generator<T | undefined>;

interface Composed {
  readonly root: YamlNode;
  readonly fault?: YAMLError | undefined;
}

/** Yields each document once it is complete, so that a fault in a later one is not met unless asked for. */
export function* composeDocuments(text: string, tokensPerPart = tokensPerPause): WithPauses<Composed> {
  if (mayBeTooLong(text)) yield* refuseTooLong(text);
  let done = 0;
  for (const document of compose(text, new Lexer(), tokensPerPart)) {
    if (document?.fault !== undefined) return yield* recover(text, done, document.fault, tokensPerPart);
    if (document !== undefined) done++;
    yield document;
  }
}

/** A punctuation mark, a line break or the space after a key brings about three tokens. `compose` catches what this misses. */
function mayBeTooLong(text: string): boolean {
  const marks = /[-\n:,[\]{}]|(?<=:) /g;
  let count = 0;
  while (text.length > maxTokens / 3 && marks.test(text)) if (++count > maxTokens / 3) return true;
  return false;
}

/** The lexer alone keeps nothing, and is several times faster than building the tree up to the limit. */
function* refuseTooLong(text: string): WithPauses<never> {
  let [count, offset] = [0, 0];
  for (const lexeme of new Lexer().lex(text)) {
    if (lexeme === "---") count = 0;
    // The lexer's own markers are control characters that the text does not hold.
    if (lexeme.length > 1 || !"\x02\x18\x1f".includes(lexeme)) offset += lexeme.length;
    if (++count > maxTokens) throw new YamlError(text, offset, tooLong);
    if (count % tokensPerPause === 0) yield undefined;
  }
}

/** The strict lexer goes first because it reports an unclosed quote or bracket near its start. */
function* recover(text: string, done: number, strictFault: YAMLError, tokensPerPart: number): WithPauses<Composed> {
  if (!isUnclosed(strictFault)) throw explain(text, strictFault);
  let index = 0;
  for (const document of compose(text, lenientLexer(), tokensPerPart)) {
    if (document?.fault !== undefined) throw explain(text, index === done ? strictFault : document.fault);
    if (document === undefined || index++ >= done) yield document;
  }
}

/** At each pause, the items that are finished leave the parser for the tree. A fault among them ends the parse. */
function* compose(text: string, lexer: Lexer, tokensPerPart: number): WithPauses<Composed> {
  const [parser, composer, tree] = [new Parser(), createComposer(text), new TreeBuilder(text)];
  let directives: CST.Token[] = [];
  let [count, sincePause, strays] = [0, 0, 0];
  const faults: YAMLError[] = [];

  const composePart = (token: CST.Token): Document.Parsed["contents"] => {
    const [part] = createComposer(text).compose([...directives, ...asDocument(token)]);
    if (part !== undefined) faults.push(...faultsOf(part));
    return part?.contents ?? null;
  };
  function* accept(token: CST.Token): Generator<Composed> {
    count = 0;
    if (token.type === "directive") directives.push(token);
    if (token.type === "doc-end" || (token.type === "error" && ++strays > maxFaults)) return;
    // The composer would hold this document back until it had read the whole of the next.
    for (const document of [...composer.next(token), ...(token.type === "document" ? composer.end() : [])]) {
      [directives, strays] = [[], 0];
      const [fault] = [...faults, ...faultsOf(document)].sort((a, b) => a.pos[0] - b.pos[0]);
      yield { root: fault ? null : tree.build(document.contents), fault };
    }
  }

  for (const lexeme of lexer.lex(text)) {
    for (const token of parser.next(lexeme)) yield* accept(token);
    // Beside the collections, the stack holds the document and one scalar.
    if (parser.stack.length > maxDepth + 2) throw new YamlError(text, parser.offset, tooDeep);
    if (++count > maxTokens) throw new YamlError(text, parser.offset, tooLong);
    if (++sincePause < tokensPerPart) continue;
    sincePause = 0;
    for (const token of parser.stack) tree.takeFinishedItems(token, composePart);
    if (faults.length > 0) break;
    yield undefined;
  }
  for (const token of parser.end()) yield* accept(token);
}

/** The parser closes the collection itself, since it rearranges the items of a flow list as it does. */
function asDocument(collection: CST.Token): Iterable<CST.Token> {
  const mark = (type: CST.SourceToken["type"]): CST.SourceToken => ({ type, offset: 0, indent: 0, source: "" });
  const parser = new Parser();
  parser.stack.push({ type: "document", offset: 0, start: [mark("doc-start"), mark("newline")] }, collection);
  return parser.end();
}

/**
 * It reports only the errors that Go's parser would raise too, and only the first few: one long value can have a
 * million, each with a stack trace. The library has no option for either.
 */
function createComposer(text: string): Composer {
  const options = { schema: "failsafe", uniqueKeys: false, resolveKnownTags: false, merge: false };
  const composer = new Composer({ ...options, keepSourceTokens: true });
  const report: (...fault: unknown[]) => void = Reflect.get(composer, "onError");
  let count = 0;
  Reflect.set(composer, "onError", (at: unknown, code: ErrorCode, message: string, isWarning?: boolean) => {
    const isTolerated =
      message.startsWith("Comments must be separated") || (code === "BAD_DQ_ESCAPE" && text[Number(at) + 1] === "'");
    if (!isWarning && !isTolerated && ++count <= maxFaults) report(at, code, message);
  });
  return composer;
}

/** Go's parser ignores indentation inside quotes and brackets. The library has no option for that. */
function lenientLexer(): Lexer {
  const lexer = new Lexer();
  for (const step of ["parseFlowCollection", "parseQuotedScalar"]) {
    const strict: () => Generator<string, unknown> = Reflect.get(lexer, step);
    Reflect.set(lexer, step, function* () {
      const indent: unknown = Reflect.get(lexer, "indentNext");
      Reflect.set(lexer, "indentNext", 0);
      const next = yield* strict.call(lexer);
      Reflect.set(lexer, "indentNext", indent);
      return next;
    });
  }
  return lexer;
}

function isUnclosed({ message }: YAMLError): boolean {
  return /^Missing closing|^Flow (map|sequence) .*end with/.test(message);
}

/** The error for an unclosed quote is moved to the opening one: the library points to wherever it gave up. */
function faultsOf(document: Document.Parsed): YAMLError[] {
  for (const { pos } of document.errors.filter(({ message }) => message.startsWith("Missing closing"))) {
    const [end] = pos;
    visit(document, {
      Scalar(_key, { range, type }) {
        if (type !== "PLAIN" && range?.[1] === end) pos[0] = range[0];
      },
    });
  }
  return document.errors;
}

/** In a line's indentation, or after its first colon. */
const lookalikeSpace = /^(?:[ -]*|[^:\n]*:)(?! )\p{Zs}/u;
const missingColon =
  'A key needs ": " after it on the same line. Add the colon and the space, or mend the indentation.';
const reasons: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: "A tab is used for indentation. Indent with spaces.",
  BAD_INDENT: "The indentation does not match the lines around it. Line it up with its siblings.",
  BAD_SCALAR_START: 'An unquoted value cannot start with this character. Quote the value, as in "%%host%%".',
  BAD_DQ_ESCAPE: "This backslash starts no known escape. Double it, or use single quotes.",
  BLOCK_AS_IMPLICIT_KEY: 'This cannot start here. Mend the indentation, or quote a value that holds ": ".',
  MULTILINE_IMPLICIT_KEY: missingColon,
  TAG_RESOLVE_FAILED: 'A value that starts with "!" is read as a tag. Quote it.',
};

function explain(text: string, error: YAMLError): YamlError {
  const { code, message } = error;
  const [start] = error.pos;
  const at = (offset: number, reason: string): YamlError =>
    new YamlError(text, Math.min(offset, text.trimEnd().length), reason);
  if (message.startsWith("Missing closing")) return at(start, "A quote is not closed. Add the closing quote.");
  if (isUnclosed(error)) {
    return at(text.slice(0, start).trimEnd().length, `A bracket is not closed. Add the closing "${message.at(-1)}".`);
  }
  const lineStart = text.lastIndexOf("\n", start - 1) + 1;
  const lookalike = lookalikeSpace.exec(text.slice(lineStart, lineStart + 1000));
  if (lookalike) {
    const reason = "This is a no-break or other special space, as pasted from a web page. Type a plain space.";
    return at(lineStart + lookalike[0].length - 1, reason);
  }
  if (message.startsWith("Missing ,")) {
    return at(start, 'A comma is missing. Add it, or quote a value that holds brackets, as in "ENC[name]".');
  }
  if (message.startsWith("Implicit map keys")) return at(start, missingColon);
  // A key that is indented too far continues the value above it, and the library points at that value.
  const offset = message.startsWith("Nested mappings") ? start + Math.max(text.slice(start).search(/:\s/), 0) : start;
  // In the library's words, the offending text follows a colon.
  const cause = message.replace(/: .*/s, "");
  return at(offset, reasons[code] ?? `${cause}. Check the indentation, and quote values that hold punctuation.`);
}
