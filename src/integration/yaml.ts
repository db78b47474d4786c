/** Reads YAML in Datadog's dialect, that of Go's yaml.v2. Every function throws a `YamlError`. */

import { yieldToEventLoop } from "../runtime/loops.js";
import { type Position, positionFinder } from "./position.js";
import { isList, isMapping, type Mapping, setKey, type Value } from "./value.js";
import { typePlainScalar } from "./yaml-scalar.js";
import { composeDocuments, maxDepth, tooDeep, YamlError } from "./yaml-syntax.js";
import { isCollection, type Leaf, type YamlNode } from "./yaml-tree.js";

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
  return new NodeReader(text, "none").locate(null);
}

/** What to tell the author of a repeated key. */
export function describeDuplicates({ duplicates }: LocatedYaml): string[] {
  const advice = "is repeated, and all that the earlier one holds is lost. Merge the two.";
  return duplicates.map(({ key, line }) => `Line ${line}: The key "${key}" ${advice}`);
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
  for (const document of composeDocuments(text)) yield document && reader.locate(document.root);
}

function spellingAt(root: YamlNode, rootValue: Value, path: Path): string | undefined {
  const value = path.reduce((parent: Value, step) => (parent as Mapping | null)?.[step] ?? null, rootValue);
  if (typeof value === "object") return value === null ? "" : undefined;
  const { node } = find(root, path);
  return typeof value !== "string" && isScalar(node) ? node.source : String(value);
}

function find(root: YamlNode, path: Path): { node: YamlNode; offset: number } {
  let node = root;
  let offset = root?.offset ?? 0;
  for (const step of path) {
    const items = isCollection(node) ? node.items : [];
    const isMap = node?.kind === "map";
    const at = isMap
      ? items.findLastIndex((key, at) => at % 2 === 0 && isScalar(key) && key.source === step)
      : Number(step);
    offset = items[at]?.offset ?? offset;
    node = (isMap && at >= 0 ? items[at + 1] : items[at]) ?? null;
  }
  return { node, offset };
}

function isScalar(node: YamlNode): node is Leaf {
  return node?.kind === "plain" || node?.kind === "text";
}

/** What aliases may add to a text, counting each value as its characters and `valueCost` more. */
const maxExpansion = 64 * 2 ** 20;
const valueCost = 32;
const maxDuplicates = 10;

/** Which unquoted scalars stay text. */
type Untyped = "none" | "keys" | "all";

/** Aliases share their anchor's value, so an expansion is only counted here, never made. */
class NodeReader {
  readonly #text: string;
  readonly #positionAt: (offset: number) => Position;
  readonly #untyped: Untyped;
  /** An anchor that is still being read maps to undefined. */
  readonly #anchors = new Map<string, { value: Value; size: number; height: number } | undefined>();
  #duplicates: { key: string; line: number }[] = [];
  #size = 0;
  #expansion = 0;
  #deepest = 0;

  constructor(text: string, untyped: Untyped) {
    this.#text = text;
    this.#positionAt = positionFinder(text);
    this.#untyped = untyped;
  }

  /** Reads one document of the text. */
  locate(root: YamlNode): LocatedYaml {
    this.#anchors.clear();
    this.#duplicates = [];
    const value = this.#read(root, 0);
    return {
      value,
      duplicates: this.#duplicates,
      asWritten: () => new NodeReader(this.#text, "all").locate(root).value,
      lineOf: (...path) => this.#positionAt(find(root, path).offset).line,
      isAnchored: (...path) => find(root, path).node?.anchor !== undefined,
      spellingOf: (...path) => spellingAt(root, value, path),
    };
  }

  #read(node: YamlNode, depth: number): Value {
    if (node === null) return null;
    if (node.kind === "alias") return this.#readAlias(node, depth);
    if (node.anchor === undefined) return this.#readContent(node, depth);
    const [size, deepest] = [this.#size, this.#deepest];
    this.#deepest = depth;
    this.#anchors.set(node.anchor, undefined);
    const value = this.#readContent(node, depth);
    this.#anchors.set(node.anchor, { value, size: this.#size - size, height: this.#deepest - depth });
    this.#deepest = Math.max(deepest, this.#deepest);
    return value;
  }

  #readAlias(node: Leaf, depth: number): Value {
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

  #readContent(node: NonNullable<YamlNode>, depth: number): Value {
    this.#size += valueCost;
    if (!isCollection(node)) return this.#readScalar(node);
    this.#reach(node, depth + 1);
    if (node.kind === "list") return node.items.map((item) => this.#read(item, depth + 1));
    return this.#readPairs(node.items, depth + 1);
  }

  #readPairs(items: readonly YamlNode[], depth: number): Mapping {
    const mapping: Record<string, Value> = {};
    let merged: Set<string> | undefined;
    for (let at = 0; at < items.length; at += 2) {
      const keyNode = items[at] ?? null;
      const valueNode = items[at + 1] ?? null;
      if (keyNode?.kind === "plain" && keyNode.source === "<<") {
        merged ??= new Set();
        // A merge overwrites the keys above it, and the first of several sources wins.
        const value = this.#read(valueNode, depth - 1);
        for (const source of isList(value) && valueNode?.kind === "list" ? value.toReversed() : [value]) {
          if (!isMapping(source)) this.#fail(keyNode, 'Only mappings can be merged. Write "<<: *anchor".');
          for (const key of Object.keys(source)) {
            setKey(mapping, key, source[key] as Value);
            merged.add(key);
          }
        }
        continue;
      }
      const key = this.#readKey(keyNode, depth);
      if (Object.hasOwn(mapping, key) && !merged?.delete(key) && this.#duplicates.length < maxDuplicates) {
        this.#duplicates.push({ key, line: this.#positionAt(keyNode?.offset ?? 0).line });
      }
      setKey(mapping, key, this.#read(valueNode, depth));
    }
    return mapping;
  }

  #readKey(node: YamlNode, depth: number): string {
    const key = this.#read(node, depth);
    if (this.#untyped !== "none" && typeof key !== "string" && isScalar(node)) return node.source;
    if (typeof key !== "object" || key === null) return String(key);
    return this.#fail(node, 'A key cannot be a list or a mapping. Render or quote any "{{ ... }}" here.');
  }

  #readScalar(node: Leaf): Value {
    const { source: text, tag } = node;
    this.#size += text.length;
    if (tag === undefined) {
      const value = node.kind === "plain" ? typePlainScalar(text) : text;
      return this.#untyped === "all" && value !== null ? text : value;
    }
    const kind = /^tag:yaml\.org,2002:(null|bool|int|float|binary)$/.exec(tag)?.[1];
    if (kind === undefined) return text;
    if (kind === "binary") return Buffer.from(text, "base64").toString();
    const value = typePlainScalar(text);
    const isInteger = typeof value === "bigint" || Number.isInteger(value);
    const fits = { null: value === null, bool: typeof value === "boolean", int: isInteger }[kind];
    if (fits ?? (isInteger || typeof value === "number")) return value;
    return this.#fail(node, `The value does not fit its tag !!${kind}. Remove the tag.`);
  }

  #reach(node: YamlNode, depth: number): void {
    if (depth > maxDepth) this.#fail(node, tooDeep);
    this.#deepest = Math.max(this.#deepest, depth);
  }

  #fail(node: YamlNode, reason: string): never {
    throw new YamlError(this.#text, node?.offset ?? 0, reason);
  }
}
