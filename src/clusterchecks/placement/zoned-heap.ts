import { Heap } from "../../runtime/heap.js";

/** Keeps runners in order, both all together and zone by zone. */
export class ZonedHeap<T> {
  readonly all: Heap<T>;
  readonly byZone = new Map<string, Heap<T>>();
  readonly #before: (a: T, b: T) => boolean;

  constructor(before: (a: T, b: T) => boolean) {
    this.all = new Heap(before);
    this.#before = before;
  }

  /** Adds the item, or moves it to its new rank. An empty `zone` is none. */
  put(item: T, zone: string): void {
    this.all.put(item);
    if (zone === "") return;
    const heap = this.byZone.get(zone) ?? new Heap(this.#before);
    this.byZone.set(zone, heap);
    heap.put(item);
  }

  delete(item: T, zone: string): void {
    this.all.delete(item);
    const heap = this.byZone.get(zone);
    heap?.delete(item);
    if (heap?.top === undefined) this.byZone.delete(zone);
  }
}
