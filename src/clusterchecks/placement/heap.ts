export interface HeapNode<T> {
  readonly item: T;
  index: number;
}

/** A binary heap whose items may change rank or leave. */
export class Heap<T> {
  readonly #nodes: HeapNode<T>[] = [];
  readonly #before: (a: T, b: T) => boolean;

  constructor(before: (a: T, b: T) => boolean) {
    this.#before = before;
  }

  get top(): T | undefined {
    return this.#nodes[0]?.item;
  }

  add(item: T): HeapNode<T> {
    const node = { item, index: this.#nodes.length };
    this.#nodes.push(node);
    this.update(node);
    return node;
  }

  remove(node: HeapNode<T>): void {
    const last = this.#nodes.pop();
    if (last === undefined || last === node) return;
    this.#put(last, node.index);
    this.update(last);
  }

  /** Call it after each change to an item's rank, before any other item changes. */
  update(node: HeapNode<T>): void {
    const nodes = this.#nodes;
    let index = node.index;
    while (index > 0) {
      const parent = nodes[(index - 1) >> 1] as HeapNode<T>;
      if (!this.#before(node.item, parent.item)) break;
      index = this.#put(parent, index);
    }
    while (2 * index + 1 < nodes.length) {
      const left = nodes[2 * index + 1] as HeapNode<T>;
      const right = nodes[2 * index + 2];
      const child = right !== undefined && this.#before(right.item, left.item) ? right : left;
      if (!this.#before(child.item, node.item)) break;
      index = this.#put(child, index);
    }
    this.#put(node, index);
  }

  /** Returns the place that it left. */
  #put(node: HeapNode<T>, index: number): number {
    const left = node.index;
    node.index = index;
    this.#nodes[index] = node;
    return left;
  }
}
