export interface Timed {
  dueMs: number;
  /** Its place in the timetable, or -1. */
  position: number;
}

/** A binary heap by due time, from which any item can be removed. */
export class Timetable<Item extends Timed> {
  readonly #heap: Item[] = [];

  first(): Item | undefined {
    return this.#heap[0];
  }

  items(): Item[] {
    return [...this.#heap];
  }

  /** Adds the item, or moves it. A time that is no number counts as never, since it has no place in any order. */
  set(item: Item, dueMs: number): void {
    item.dueMs = Number.isNaN(dueMs) ? Infinity : dueMs;
    this.#settle(item, item.position < 0 ? this.#heap.push(item) - 1 : item.position);
  }

  delete(item: Item): void {
    if (item.position < 0) return;
    const last = this.#heap.pop() as Item;
    if (last !== item) this.#settle(last, item.position);
    item.position = -1;
  }

  #settle(item: Item, from: number): void {
    const heap = this.#heap;
    let at = from;
    for (;;) {
      let next = (at - 1) >> 1;
      if (at === 0 || (heap[next] as Item).dueMs <= item.dueMs) {
        next = 2 * at + 1;
        if (next >= heap.length) break;
        if (next + 1 < heap.length && (heap[next + 1] as Item).dueMs < (heap[next] as Item).dueMs) next++;
        if ((heap[next] as Item).dueMs >= item.dueMs) break;
      }
      const moved = heap[next] as Item;
      heap[at] = moved;
      moved.position = at;
      at = next;
    }
    heap[at] = item;
    item.position = at;
  }
}
