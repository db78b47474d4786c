/** From the text of a manifest file to its objects, each with a way to find its lines. */
import { positionFinder } from "../../integration/position.js";
import { isList, isMapping, nestsDeeperThan, type Value } from "../../integration/value.js";
import { locateYamlDocuments, YamlError } from "../../integration/yaml.js";
import { maxDepth, tooDeep } from "../../integration/yaml-syntax.js";
import { hasMoreCollections } from "../../runtime/json-size.js";
import { indexJson, type JsonPath } from "../annotations/json.js";

/** Gives the line of a key in its file, or of line `within` of its value when that is a literal block. */
export type Line = (within?: number) => number;

/** It may keep a syntax tree alive, which a `Line` does not. */
export interface Document {
  readonly value: Value;
  /** The kind that an `XList` gives its items. */
  readonly listedKind?: string | undefined;
  /** The chart's file, where `helm template` names it. */
  readonly template?: string | undefined;
  lineOf(path: JsonPath): Line;
  /** A scalar as it was written, before YAML made a number or a boolean of it. */
  spellingOf?(path: JsonPath): string | undefined;
}

/** A part of a file that parses by itself. */
interface Piece {
  readonly text: string;
  readonly linesBefore: number;
}

const mostCollections = 5_000_000;

/** A document that does not parse gives its error, and the others are still read. */
export async function* readDocuments(text: string): AsyncGenerator<Document | Error> {
  for (const yaml of split({ text, linesBefore: 0 }, /^(?=---(?:\s|$))/m)) {
    // Directives belong to the document after them, and a stream of JSON documents has no separators.
    if (/^%(YAML|TAG) /.test(yaml.text)) continue;
    for (const piece of /^\s*\{/.test(yaml.text) ? split(yaml, /(?<=\}\n)(?=\{)|(?<=\}\n\n)(?=\{)/) : [yaml]) {
      try {
        yield* readJson(piece) ?? readYamlOrList(piece);
      } catch (error) {
        if (!(error instanceof YamlError)) throw error;
        yield new Error(error.message.replace(/(?<=line )\d+/g, (line) => `${Number(line) + piece.linesBefore}`));
      }
    }
  }
}

function split({ text, linesBefore }: Piece, boundary: RegExp): Piece[] {
  let lines = linesBefore;
  return text.split(boundary).map((part) => {
    const piece = { text: part, linesBefore: lines };
    lines += positionFinder(part)(part.length).line - 1;
    return piece;
  });
}

function readJson({ text, linesBefore }: Piece): Iterable<Document | Error> | undefined {
  if (!/^\s*[[{]/.test(text)) return undefined;
  if (hasMoreCollections(text, mostCollections)) {
    const limit = `the limit of ${mostCollections / 1e6} million maps and lists`;
    return [new Error(`The document at line ${linesBefore + 1} holds more than ${limit}. Split it.`)];
  }
  // Only a problem needs the syntax tree, so it is built then, and kept only until memory is wanted.
  let kept: WeakRef<ReturnType<typeof indexJson>> | undefined;
  const lineOf = (path: JsonPath): number => {
    const positionOf = kept?.deref() ?? indexJson(text);
    kept = new WeakRef(positionOf);
    return linesBefore + positionOf(path).line;
  };
  try {
    const value: Value = JSON.parse(text);
    if (nestsDeeperThan(maxDepth, value)) return [new Error(`The document at line ${linesBefore + 1}: ${tooDeep}`)];
    return itemsOf({ value, lineOf: (path) => () => lineOf(path) });
  } catch {
    // It may be YAML's flow style, and if not, that parser finds the line.
    return undefined;
  }
}

/** A list is read one item at a time where it can be, since the syntax tree of a whole cluster takes gigabytes. */
async function* readYamlOrList(piece: Piece): AsyncGenerator<Document> {
  const kind = /^kind: (\w*)List$/m.exec(piece.text)?.[1];
  const indent = /^items:\n( *)- /m.exec(piece.text)?.[1];
  let done = 0;
  if (kind !== undefined && indent !== undefined) {
    try {
      let isInItems = false;
      for (const part of split(piece, new RegExp(`^(?=[^\\s#]|${indent}- )`, "m"))) {
        if (!part.text.startsWith(`${indent}- `)) isInItems = part.text.startsWith("items:");
        for await (const item of readYaml(part)) {
          if (!isInItems || !part.text.startsWith(`${indent}- `)) continue;
          done++;
          yield { ...item, listedKind: item.listedKind ?? (kind || undefined) };
        }
      }
      return;
    } catch (error) {
      // An item may use another's anchor.
      if (!(error instanceof YamlError)) throw error;
    }
  }
  for await (const item of readYaml(piece)) if (done-- <= 0) yield item;
}

async function* readYaml({ text, linesBefore }: Piece): AsyncGenerator<Document> {
  const template = /^# Source: (.+)$/m.exec(text)?.[1];
  const lines = text.split("\n");
  for await (const located of locateYamlDocuments(text)) {
    const lineOf = (path: JsonPath): Line => {
      const line = located.lineOf(...path);
      return fixedLine(linesBefore + line, /:\s+\|[-+\d]*\s*$/.test(lines[line - 1] ?? ""));
    };
    yield* itemsOf({ value: located.value, template, lineOf, spellingOf: (path) => located.spellingOf(...path) });
  }
}

function fixedLine(line: number, opensBlock: boolean): Line {
  return (within = 0) => (opensBlock ? line + within : line);
}

function* itemsOf(document: Document, depth = 0): Generator<Document> {
  const { value, template, lineOf, spellingOf } = document;
  const kind = isMapping(value) && typeof value.kind === "string" ? /^(.*)List$/i.exec(value.kind)?.[1] : undefined;
  const items = isMapping(value) && kind !== undefined && "items" in value ? (value.items ?? []) : value;
  if (!isList(items) || depth > 8) {
    if (value !== null) yield document;
    return;
  }
  for (const [index, item] of items.entries()) {
    const prefix = items === value ? [index] : ["items", index];
    const inner: Document = {
      value: item,
      listedKind: kind || undefined,
      template,
      lineOf: (path) => lineOf([...prefix, ...path]),
      spellingOf: (path) => spellingOf?.([...prefix, ...path]),
    };
    yield* itemsOf(inner, depth + 1);
  }
}
