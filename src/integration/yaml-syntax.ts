/** The syntax half of reading YAML: text to the library's nodes, within limits, with errors that give the fix. */
import { Composer, type CST, type Document, type ErrorCode, Lexer, Parser, visit, type YAMLError } from "yaml";
import { UserError } from "../runtime/errors.js";

/** Its message starts with the position. It quotes no value, since any value may be a secret. */
export class YamlError extends UserError {
  readonly line: number;
  readonly column: number;

  constructor(text: string, offset: number, reason: string) {
    const line = lineAt(text, offset);
    const column = offset - (offset === 0 ? -1 : text.lastIndexOf("\n", offset - 1));
    super(`Invalid YAML at line ${line}, column ${column}: ${reason}`);
    this.line = line;
    this.column = column;
  }
}

export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = text.indexOf("\n"); at >= 0 && at < offset; at = text.indexOf("\n", at + 1)) line++;
  return line;
}

export const maxDepth = 100;
export const tooDeep = `The nesting is deeper than the limit of ${maxDepth} levels. Flatten it.`;
/** The syntax tree takes some 200 bytes for each token. */
const maxTokens = 5_000_000;
const tooLong = `One document holds more than the limit of ${maxTokens / 1e6} million tokens. Split it.`;
const tokensPerPause = 20_000;

/** Undefined marks a point in a long text where the caller may let other work run. */
type WithPauses<T> = Generator<T | undefined>;

/** Yields each document once it is complete, so that a fault in a later one is not met unless asked for. */
export function* composeDocuments(text: string): WithPauses<Document.Parsed> {
  if (mayBeTooLong(text)) yield* refuseTooLong(text);
  let done = 0;
  for (const document of compose(text, new Lexer())) {
    const fault = document && firstFault(text, document);
    if (fault !== undefined) return yield* recover(text, done, fault);
    if (document !== undefined) done++;
    yield document;
  }
}

/** A punctuation mark or a line break brings about three tokens. `tokenize` catches what this misses. */
function mayBeTooLong(text: string): boolean {
  const marks = /[-\n:,[\]{}]/g;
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
function* recover(text: string, done: number, strictFault: YAMLError): WithPauses<Document.Parsed> {
  if (!isUnclosed(strictFault)) throw explain(text, strictFault);
  let index = 0;
  for (const document of compose(text, lenientLexer())) {
    const fault = document && firstFault(text, document);
    if (fault !== undefined) throw explain(text, index === done ? strictFault : fault);
    if (document === undefined || index++ >= done) yield document;
  }
}

function* compose(text: string, lexer: Lexer): WithPauses<Document.Parsed> {
  const composer = new Composer({ schema: "failsafe", uniqueKeys: false, resolveKnownTags: false, merge: false });
  for (const token of tokenize(text, lexer)) {
    if (token === undefined) yield undefined;
    else if (token.type !== "doc-end") yield* composer.next(token);
    // The composer would hold this document back until it had read the whole of the next.
    if (token?.type === "document") yield* composer.end();
  }
  yield* composer.end();
}

function* tokenize(text: string, lexer: Lexer): WithPauses<CST.Token> {
  const parser = new Parser();
  let count = 0;
  for (const lexeme of lexer.lex(text)) {
    for (const token of parser.next(lexeme)) {
      count = 0;
      yield token;
    }
    // Beside the collections, the stack holds the document and one scalar.
    if (parser.stack.length > maxDepth + 2) throw new YamlError(text, parser.offset, tooDeep);
    if (++count > maxTokens) throw new YamlError(text, parser.offset, tooLong);
    if (count % tokensPerPause === 0) yield undefined;
  }
  yield* parser.end();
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

/** The earliest error that Go's parser would raise too. */
function firstFault(text: string, document: Document.Parsed): YAMLError | undefined {
  const isTolerated = ({ code, message, pos }: YAMLError): boolean =>
    message.startsWith("Comments must be separated") || (code === "BAD_DQ_ESCAPE" && text[pos[0] + 1] === "'");
  let first: YAMLError | undefined;
  for (const error of document.errors) {
    if (!isTolerated(error) && (first === undefined || error.pos[0] < first.pos[0])) first = error;
  }
  if (first?.message.startsWith("Missing closing")) {
    // Point at the opening quote: the library points to wherever it gave up.
    const { pos } = first;
    const [end] = pos;
    visit(document, {
      Scalar(_key, { range, type }) {
        if (type !== "PLAIN" && range?.[1] === end) pos[0] = range[0];
      },
    });
  }
  return first;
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
