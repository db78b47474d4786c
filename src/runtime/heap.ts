/** A binary heap of distinct items, which may change rank or leave. */
export class Heap<T> {
  readonly #items: T[] = [];
  readonly #indexes = new Map<T, number>();
  readonly #before: (a: T, b: T) => boolean;

  constructor(before: (a: T, b: T) => boolean) {
    this.#before = before;
  }

  get top(): T | undefined {
    return this.#items[0];
  }

  /** The first item that `accepts` takes. To stay quick it looks only at the heap's top six levels. */
  find(accepts: (item: T) => boolean): T | undefined {
    const { top } = this;
    if (top === undefined || accepts(top)) return top;
    let best: T | undefined;
    for (const item of this.#items.slice(1, 63)) {
      if ((best === undefined || this.#before(item, best)) && accepts(item)) best = item;
    }
    return best;
  }

  /** Adds the item, or moves it to its new rank. Call it after each change of rank, before another item changes. */
  put(item: T): void {
    this.#settle(item, this.#indexes.get(item) ?? this.#items.push(item) - 1);
  }

  delete(item: T): void {
    const index = this.#indexes.get(item);
    if (index === undefined) return;
    this.#indexes.delete(item);
    const last = this.#items.pop() as T;
    if (last !== item) this.#settle(last, index);
  }

  /** Moves the gap at `start` up or down until the item belongs in it. */
  #settle(item: T, start: number): void {
    const at = (index: number): T => this.#items[index] as T;
    let gap = start;
    for (let parent = (gap - 1) >> 1; gap > 0 && this.#before(item, at(parent)); parent = (gap - 1) >> 1) {
      this.#set(gap, at(parent));
      gap = parent;
    }
    for (let child = 2 * gap + 1; child < this.#items.length; child = 2 * gap + 1) {
      if (child + 1 < this.#items.length && this.#before(at(child + 1), at(child))) child++;
      if (!this.#before(at(child), item)) break;
      this.#set(gap, at(child));
      gap = child;
    }
    this.#set(gap, item);
  }

  #set(index: number, item: T): void {
    this.#items[index] = item;
    this.#indexes.set(item, index);
  }
}
