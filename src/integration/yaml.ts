/** Reads YAML in Datadog's dialect, that of Go's yaml.v2. Every function throws a `YamlError`. */
import {
  type Alias,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  type Node,
  type Pair,
  type ParsedNode,
  type Scalar,
} from "yaml";
import { yieldToEventLoop } from "../runtime/loops.js";
import { isList, isMapping, type Mapping, setKey, type Value } from "./value.js";
import { typePlainScalar } from "./yaml-scalar.js";
import { composeDocuments, lineAt, maxDepth, tooDeep, YamlError } from "./yaml-syntax.js";

export { YamlError };

type Path = readonly (string | number)[];

/** A document with its positions. It keeps the whole syntax tree alive, so use it and let it go. */
export interface LocatedYaml {
  readonly value: Value;
  /** The first few keys that repeat an earlier one of their mapping. The last value won. */
  readonly duplicates: readonly { readonly key: string; readonly line: number }[];
  /** The line of the key or item at this path, else of its nearest ancestor that is written out. */
  lineOf(...path: Path): number;
  /** The scalar at this path as it was written, before it was given a type. Undefined for a collection. */
  spellingOf(...path: Path): string | undefined;
  /** `value` for where text is wanted: `007`, `1.10` and `off` stay as they were written. A null stays null. */
  asWritten(): Value;
  /** Whether the value at this path has an anchor. */
  isAnchored(...path: Path): boolean;
}

interface YamlOptions {
  /** For Muster's own formats: the keys `n`, `ON` and `010` stay as written, where Datadog gives them a type. */
  readonly textKeys?: boolean;
}

/** The first document, or null when there is none. Later documents are not read. */
export function parseYaml(text: string, options?: YamlOptions): Value {
  return parseLocatedYaml(text, options).value;
}

/** The first document with its positions. */
export function parseLocatedYaml(text: string, options?: YamlOptions): LocatedYaml {
  for (const document of readDocuments(text, options)) if (document !== undefined) return document;
  return locate(text, null, { value: null, duplicates: [] });
}

/** What to tell the author of a repeated key. */
export function describeDuplicates({ duplicates }: LocatedYaml): string[] {
  return duplicates.map(
    ({ key, line }) =>
      `Line ${line}: The key "${key}" is repeated, and all that the earlier one holds is lost. Merge the two.`,
  );
}

/** Every document. An empty one is null. */
export function parseYamlDocuments(text: string): Value[] {
  const values: Value[] = [];
  for (const document of readDocuments(text)) if (document !== undefined) values.push(document.value);
  return values;
}

/** Every document with its positions, one at a time. It yields to the event loop in a long one. */
export async function* locateYamlDocuments(text: string, options?: YamlOptions): AsyncGenerator<LocatedYaml> {
  for (const document of readDocuments(text, options)) {
    if (document === undefined) await yieldToEventLoop();
    else yield document;
  }
}

function* readDocuments(text: string, { textKeys = false }: YamlOptions = {}): Generator<LocatedYaml | undefined> {
  const reader = new NodeReader(text, textKeys ? "keys" : "none");
  for (const document of composeDocuments(text)) {
    yield document && locate(text, document.contents, reader.readDocument(document.contents));
  }
}

type Content = Pick<LocatedYaml, "value" | "duplicates">;

function locate(text: string, root: ParsedNode | null, content: Content): LocatedYaml {
  return {
    ...content,
    asWritten: () => new NodeReader(text, "all").readDocument(root).value,
    lineOf: (...path) => lineAt(text, find(root, path).offset),
    isAnchored: (...path) => find(root, path).node?.anchor !== undefined,
    spellingOf(...path) {
      const value = path.reduce((parent: Value, step) => (parent as Mapping | null)?.[step] ?? null, content.value);
      if (typeof value === "object") return value === null ? "" : undefined;
      const { node } = find(root, path);
      return typeof value !== "string" && isScalar(node) ? node.source : String(value);
    },
  };
}

function find(root: ParsedNode | null, path: Path): { node: Node | undefined; offset: number } {
  let node: unknown = root;
  let offset = root?.range[0] ?? 0;
  for (const step of path) {
    const pair = isMap(node) ? node.items.findLast(({ key }) => isScalar(key) && key.source === step) : undefined;
    node = isSeq(node) ? node.items[Number(step)] : pair?.value;
    const marker = pair?.key ?? node;
    if (isNode(marker)) offset = marker.range?.[0] ?? offset;
  }
  return { node: isNode(node) ? node : undefined, offset };
}

/** What aliases may add to a text, counting each value as its characters and `valueCost` more. */
const maxExpansion = 64 * 2 ** 20;
const valueCost = 32;
const maxDuplicates = 10;

type ParsedPair = Pair<ParsedNode | null, ParsedNode | null>;

/** Which unquoted scalars stay text. */
type Untyped = "none" | "keys" | "all";

/** Aliases share their anchor's value, so an expansion is only counted here, never made. */
class NodeReader {
  readonly #text: string;
  readonly #untyped: Untyped;
  /** An anchor that is still being read maps to undefined. */
  readonly #anchors = new Map<string, { value: Value; size: number; height: number } | undefined>();
  #duplicates: { key: string; line: number }[] = [];
  #size = 0;
  #expansion = 0;
  #deepest = 0;

  constructor(text: string, untyped: Untyped) {
    this.#text = text;
    this.#untyped = untyped;
  }

  readDocument(root: ParsedNode | null): Content {
    this.#anchors.clear();
    this.#duplicates = [];
    return { value: this.#read(root, 0), duplicates: this.#duplicates };
  }

  #read(node: ParsedNode | null, depth: number): Value {
    if (node === null) return null;
    if (isAlias(node)) return this.#readAlias(node, depth);
    if (node.anchor === undefined) return this.#readContent(node, depth);
    const [size, deepest] = [this.#size, this.#deepest];
    this.#deepest = depth;
    this.#anchors.set(node.anchor, undefined);
    const value = this.#readContent(node, depth);
    this.#anchors.set(node.anchor, { value, size: this.#size - size, height: this.#deepest - depth });
    this.#deepest = Math.max(deepest, this.#deepest);
    return value;
  }

  #readAlias(node: Alias.Parsed, depth: number): Value {
    const anchor = this.#anchors.get(node.source);
    if (anchor === undefined) {
      if (this.#anchors.has(node.source)) this.#fail(node, "This alias lies inside its own anchor. Remove it.");
      this.#fail(node, 'This alias has no anchor above it. Define the anchor, or quote a value that starts with "*".');
    }
    this.#size += anchor.size;
    this.#expansion += anchor.size;
    if (this.#expansion > maxExpansion) {
      this.#fail(node, `Its aliases expand beyond the limit of ${maxExpansion / 2 ** 20} MiB. Use fewer of them.`);
    }
    this.#reach(node, depth + anchor.height);
    return anchor.value;
  }

  #readContent(node: Exclude<ParsedNode, Alias.Parsed>, depth: number): Value {
    this.#size += valueCost;
    if (isScalar(node)) return this.#readScalar(node);
    this.#reach(node, depth + 1);
    if (isSeq(node)) return node.items.map((item) => this.#read(item, depth + 1));
    const [first] = node.items;
    // In `[env:, a]` the library sees a mapping without braces, and Go the text "env:".
    if (node.flow && first && first.key?.range[0] === node.range[0] && this.#endsInColon(first)) {
      return this.#readKey(first, depth);
    }
    return this.#readPairs(node.items, depth + 1);
  }

  #readPairs(pairs: readonly ParsedPair[], depth: number): Mapping {
    const mapping: Record<string, Value> = {};
    let merged: Set<string> | undefined;
    for (const pair of pairs) {
      const { key: keyNode } = pair;
      if (isScalar(keyNode) && keyNode.source === "<<" && keyNode.type === "PLAIN") {
        merged ??= new Set();
        // A merge overwrites the keys above it, and the first of several sources wins.
        const value = this.#read(pair.value, depth - 1);
        for (const source of isList(value) && isSeq(pair.value) ? value.toReversed() : [value]) {
          if (!isMapping(source)) this.#fail(keyNode, 'Only mappings can be merged. Write "<<: *anchor".');
          for (const key of Object.keys(source)) {
            setKey(mapping, key, source[key] as Value);
            merged.add(key);
          }
        }
        continue;
      }
      const key = this.#readKey(pair, depth);
      if (Object.hasOwn(mapping, key) && !merged?.delete(key) && this.#duplicates.length < maxDuplicates) {
        this.#duplicates.push({ key, line: lineAt(this.#text, keyNode?.range[0] ?? 0) });
      }
      setKey(mapping, key, this.#read(pair.value, depth));
    }
    return mapping;
  }

  #readKey(pair: ParsedPair, depth: number): string {
    if (this.#endsInColon(pair)) return `${(pair.key as Scalar.Parsed).source}:`;
    const key = this.#read(pair.key, depth);
    if (this.#untyped !== "none" && typeof key !== "string" && isScalar(pair.key)) return pair.key.source;
    if (typeof key !== "object" || key === null) return String(key);
    return this.#fail(pair.key, 'A key cannot be a list or a mapping. Render or quote any "{{ ... }}" here.');
  }

  #endsInColon({ key }: ParsedPair): boolean {
    if (!isScalar(key) || key.type !== "PLAIN") return false;
    const end = key.range[1];
    return this.#text[end] === ":" && ",]}".includes(this.#text[end + 1] ?? " ");
  }

  #readScalar(node: Scalar.Parsed): Value {
    const { source, tag, type } = node;
    this.#size += source.length;
    if (tag === undefined && type === "PLAIN") {
      const value = typePlainScalar(source);
      return typeof value === "string" || (this.#untyped === "all" && value !== null) ? detach(source) : value;
    }
    const text = detach(this.#textOf(node));
    const kind = /^tag:yaml\.org,2002:(null|bool|int|float|binary)$/.exec(tag ?? "")?.[1];
    if (kind === undefined) return text;
    if (kind === "binary") return Buffer.from(text, "base64").toString();
    const value = typePlainScalar(text);
    const isInteger = typeof value === "bigint" || Number.isInteger(value);
    const fits = { null: value === null, bool: typeof value === "boolean", int: isInteger }[kind];
    if (fits ?? (isInteger || typeof value === "number")) return value;
    return this.#fail(node, `The value does not fit its tag !!${kind}. Remove the tag.`);
  }

  /** Unlike the library, Go reads `\'` as a quote, and adds no line break to a block that ends the text without one. */
  #textOf({ range, source, type }: Scalar.Parsed): string {
    if (type === "QUOTE_DOUBLE" && source.includes("\\'")) {
      const written = this.#text.slice(range[0], range[1]);
      const mended = written.replace(/\\./gs, (pair) => (pair === "\\'" ? "'" : pair));
      if (mended !== written) return String(parseYaml(mended));
    }
    const endsText = type?.startsWith("BLOCK") && range[1] === this.#text.length;
    return endsText && this.#text.slice(this.#text.lastIndexOf("\n")).trim() !== ""
      ? source.replace(/\n$/, "")
      : source;
  }

  #reach(node: ParsedNode, depth: number): void {
    if (depth > maxDepth) this.#fail(node, tooDeep);
    this.#deepest = Math.max(this.#deepest, depth);
  }

  #fail(node: ParsedNode | null, reason: string): never {
    throw new YamlError(this.#text, node?.range[0] ?? 0, reason);
  }
}

/** A slice keeps its whole file in memory, and the library builds quoted text as a chain of single characters. */
function detach(text: string): string {
  return text.length < 13 ? text : ` ${text}`.slice(1);
}
