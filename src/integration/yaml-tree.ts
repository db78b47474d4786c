/** A syntax tree that keeps only what Muster reads. The library's own takes over a hundred times its text's size. */
import { CST, isAlias, isMap, isScalar, type Pair, type ParsedNode, type Scalar } from "yaml";

interface Located {
  readonly offset: number;
  readonly anchor?: string;
}

/** Only a `plain` scalar has yet to be given a type. The source of an `alias` is its anchor's name. */
export interface Leaf extends Located {
  readonly kind: "plain" | "text" | "alias";
  readonly source: string;
  readonly tag?: string;
}

interface Collection extends Located {
  readonly kind: "list" | "map";
  /** In a map, keys and values alternate. */
  readonly items: readonly YamlNode[];
}

/** Null stands for a key or a value that is left out. */
export type YamlNode = Leaf | Collection | null;

export function isCollection(node: YamlNode | undefined): node is Collection {
  return node?.kind === "list" || node?.kind === "map";
}

type CollectionToken = CST.BlockMap | CST.BlockSequence | CST.FlowCollection;
type ParsedPair = Pair<ParsedNode | null, ParsedNode | null>;

/**
 * Builds the tree of a long document in parts. At each pause, the finished items are taken out of the parser and turned
 * into compact nodes, so that the library never holds more than one part's tokens.
 */
export class TreeBuilder {
  readonly #text: string;
  /** The items that were taken from a collection while it was being parsed. Its first item then stands in for them. */
  readonly #taken = new WeakMap<CST.Token, YamlNode[]>();

  constructor(text: string) {
    this.#text = text;
  }

  /** The library must have kept its source tokens. */
  build(node: ParsedNode | null): YamlNode {
    if (node === null) return null;
    const [offset] = node.range;
    if (isAlias(node)) return { kind: "alias", offset, source: node.source };
    const { anchor, tag } = node;
    if (isScalar(node)) {
      const leaf: Leaf = { kind: node.type === "PLAIN" ? "plain" : "text", offset, source: detach(this.#textOf(node)) };
      return anchor === undefined && tag === undefined ? leaf : { ...leaf, anchor, tag };
    }
    // In `[env:, a]` the library sees a mapping without braces, and Go the text "env:".
    const first = isMap(node) && node.flow ? node.items[0] : undefined;
    if (first?.key?.range[0] === offset && this.#endsInColon(first)) return this.#keyOf(first);
    // A copy, unlike an array that was pushed to, has no spare capacity.
    const items = this.#itemsOf(node, node.srcToken).slice();
    return { kind: isMap(node) ? "map" : "list", offset, items, anchor };
  }

  /** Takes every item but the last, which the parser may still add to. `compose` makes a node of a collection. */
  takeFinishedItems(token: CST.Token, compose: (token: CST.Token) => ParsedNode | null): void {
    if (!CST.isCollection(token) || token.items.length <= (this.#taken.has(token) ? 2 : 1)) return;
    const part = { ...token, items: token.items.splice(0, token.items.length - 1) } as CollectionToken;
    if (part.type === "flow-collection") part.end = [closingOf(part)];
    const node = compose(part);
    if (node === null || isAlias(node) || isScalar(node)) return;
    this.#taken.set(token, this.#itemsOf(node, token));
    (token.items as CST.CollectionItem[]).unshift(standIn(token, endOf(node.items.at(-1)) ?? token.offset));
  }

  #itemsOf(node: Exclude<ParsedNode, Scalar | { source: string }>, token: CST.Token | undefined): YamlNode[] {
    const taken = token && this.#taken.get(token);
    const items = taken ?? [];
    const start = taken === undefined ? 0 : 1;
    if (isMap(node)) for (const pair of node.items.slice(start)) items.push(this.#keyOf(pair), this.build(pair.value));
    else for (const item of node.items.slice(start)) items.push(this.build(item));
    return items;
  }

  #keyOf(pair: ParsedPair): YamlNode {
    if (!this.#endsInColon(pair)) return this.build(pair.key);
    const { range, source } = pair.key as Scalar.Parsed;
    return { kind: "text", offset: range[0], source: detach(`${source}:`) };
  }

  #endsInColon({ key }: ParsedPair): boolean {
    if (!isScalar(key) || key.type !== "PLAIN") return false;
    const end = key.range[1];
    return this.#text[end] === ":" && ",]}".includes(this.#text[end + 1] ?? " ");
  }

  /** Unlike the library, Go reads `\'` as a quote, and adds no line break to a block that ends the text without one. */
  #textOf({ range, source, type }: Scalar.Parsed): string {
    if (type === "QUOTE_DOUBLE" && source.includes("\\'")) {
      const mended = this.#text.slice(range[0], range[1]).replace(/\\./gs, (pair) => (pair === "\\'" ? "'" : pair));
      const token = { type: "double-quoted-scalar", offset: 0, indent: 0, source: mended } as const;
      return CST.resolveAsScalar(token, false, () => {}).value;
    }
    const endsText = type?.startsWith("BLOCK") && range[1] === this.#text.length;
    return endsText && this.#text.slice(this.#text.lastIndexOf("\n")).trim() !== ""
      ? source.replace(/\n$/, "")
      : source;
  }
}

function closingOf({ start }: CST.FlowCollection): CST.SourceToken {
  return start.source === "{"
    ? { ...start, type: "flow-map-end", source: "}" }
    : { ...start, type: "flow-seq-end", source: "]" };
}

function endOf(item: ParsedNode | ParsedPair | undefined): number | undefined {
  return (item !== undefined && "key" in item ? (item.value ?? item.key) : item)?.range[2];
}

/** An empty item that ends where the taken ones did, so that the library judges the next as it would after them. */
function standIn({ type, indent }: CollectionToken, offset: number): CST.CollectionItem {
  const empty = (): CST.FlowScalar => ({ type: "scalar", offset, indent, source: "" });
  const mark = (type: CST.SourceToken["type"]): CST.SourceToken => ({ type, offset, indent, source: "" });
  return type === "block-seq"
    ? { start: [mark("seq-item-ind")], value: empty() }
    : { start: [mark("space")], key: empty(), sep: [mark("map-value-ind")], value: empty() };
}

/**
 * Forces a flat copy. A slice keeps its whole file in memory, and the library builds quoted text one character at a
 * time.
 */
function detach(text: string): string {
  return text.length < 13 ? text : ` ${text}`.slice(1);
}
