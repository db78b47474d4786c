import { createRequire } from "node:module";
import type * as Jsonc from "jsonc-parser";
import { type Position, positionFinder } from "../../integration/position.js";
import type { Value } from "../../integration/value.js";
import type { Fault } from "./fault.js";

export type JsonPath = readonly (string | number)[];

/** Four times what an API server accepts for all the annotations of one object. */
const maxLength = 2 ** 20;
const maxDepth = 100;

/** Only a fault needs positions, so valid annotations never load the library. */
const jsonc = (): typeof Jsonc => createRequire(import.meta.url)("jsonc-parser");

export class AnnotationError extends Error {
  readonly fault: Fault;

  constructor(key: string, reason: string, position?: Position) {
    super(reason);
    this.fault = { severity: "error", key, reason, position };
  }
}

/** One annotation's value as strict JSON. The constructor throws an `AnnotationError`. */
export class JsonAnnotation {
  readonly key: string;
  readonly text: string;
  readonly value: Value;
  #index: ((path: JsonPath) => Position) | undefined;

  constructor(key: string, text: string) {
    this.key = key;
    this.text = text;
    if (text.length > maxLength) {
      throw new AnnotationError(key, "It is larger than the limit of 1 MiB. Move these checks to a file in conf.d.");
    }
    try {
      this.value = JSON.parse(text);
    } catch {
      const { offset, reason } = explainSyntax(text);
      throw new AnnotationError(key, `This is not valid JSON. ${reason}`, positionFinder(text)(offset));
    }
    const excess = findExcess(this.value, 0);
    if (excess !== undefined) throw new AnnotationError(key, excess);
  }

  fail(path: JsonPath, reason: string): never {
    throw new AnnotationError(this.key, reason, this.#position(path));
  }

  warning(path: JsonPath, reason: string): Fault {
    return { severity: "warning", key: this.key, reason, position: this.#position(path) };
  }

  #position(path: JsonPath): Position {
    this.#index ??= indexJson(this.text);
    return this.#index(path);
  }
}

/** For valid JSON: finds the key or item at a path, else its nearest ancestor. */
export function indexJson(text: string): (path: JsonPath) => Position {
  const { parseTree, findNodeAtLocation } = jsonc();
  const root = parseTree(text);
  const positionAt = positionFinder(text);
  return (path) => {
    for (let length = path.length; root !== undefined && length >= 0; length--) {
      const node = findNodeAtLocation(root, path.slice(0, length));
      if (node !== undefined) return positionAt((node.parent?.type === "property" ? node.parent : node).offset);
    }
    return positionAt(0);
  };
}

function findExcess(value: Value | undefined, depth: number): string | undefined {
  if (value === Infinity || value === -Infinity) return "It holds a number that is too large. Put that one in quotes.";
  if (typeof value !== "object" || value === null) return undefined;
  if (depth === maxDepth) return `The nesting is deeper than the limit of ${maxDepth} levels. Flatten it.`;
  let excess: string | undefined;
  for (const item of Object.values(value)) excess ??= findExcess(item, depth + 1);
  return excess;
}

function explainSyntax(text: string): { offset: number; reason: string } {
  const { visit, printParseErrorCode } = jsonc();
  let found = { offset: 0, code: "" };
  try {
    const onError = (code: Jsonc.ParseErrorCode, offset: number): never => {
      found = { offset, code: printParseErrorCode(code) };
      throw new SyntaxError("Only the first fault counts");
    };
    visit(text, { onError }, { disallowComments: true });
  } catch (error) {
    if (error instanceof RangeError) return { offset: 0, reason: "Its brackets nest too deeply. Flatten it." };
  }
  return { offset: found.offset, reason: fixFor(text.slice(0, found.offset), text.slice(found.offset), found.code) };
}

const fixesByCode: Readonly<Record<string, string>> = {
  ColonExpected: "A colon is missing. Add one after the key.",
  CommaExpected: "A comma or a closing bracket is missing before this, or a quote inside a string needs a backslash.",
  EndOfFileExpected: "There is more text after the last bracket. Remove it, or mend the brackets.",
  InvalidCommentToken: "JSON has no comments. Remove this one.",
  InvalidEscapeCharacter: "A backslash in this string starts no escape. Double it.",
  InvalidUnicode: "A \\u in this string lacks its four hex digits. Double the backslash.",
  InvalidCharacter: "This string holds a tab or another control character. Escape it, as in \\t.",
  UnexpectedEndOfString: "This string is not closed on its line. Add the closing quote.",
  PropertyNameExpected: "A key is expected here. Write it in double quotes.",
};

function fixFor(before: string, rest: string, code: string): string {
  const variable = /^%%\w{1,80}%%/.exec(rest)?.[0];
  if (variable !== undefined) {
    return `${variable} must be in quotes. Write "${variable}": a variable that stands alone still becomes a number.`;
  }
  if (rest.trim() === "") {
    if (before.trim() === "") return "It is empty. Write the JSON, or remove the annotation.";
    return "It ends too early. Close every bracket that it opens.";
  }
  if (/^[}\]]/.test(rest) && before.trimEnd().endsWith(",")) return "Remove the comma before this bracket.";
  if (/^['‘’“”]/.test(rest)) return 'Strings and keys need straight double quotes ("). Replace this one.';
  if (rest.startsWith("#")) return fixFor(before, "//", "InvalidCommentToken");
  if (/^\{?\{/.test(rest) && /[[{]\s*$/.test(before) && code === "PropertyNameExpected") {
    return "A key is expected here. If this is a Helm template, render it first.";
  }
  if (/^(True|False|None)\b/.test(rest)) return "Write true, false or null, in lower case.";
  if (/^[^\x20-\x7e]/.test(rest))
    return "This character cannot stand outside a string, and may be invisible. Remove it.";
  if (before.trim() === "") return "It must start with { or [. Write JSON, not YAML or plain text.";
  return fixesByCode[code] ?? "A value, a key or another bracket is expected here. Put text in double quotes.";
}
