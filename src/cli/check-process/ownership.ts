import { AsyncResource, createHook, executionAsyncResource } from "node:async_hooks";
import { cell } from "./cells.js";

const owner = Symbol("instance");

type Owned = { [owner]?: number };

/** The instance that a promise, timer or socket descends from, or 0. */
export function ownerOf(resource: object): number {
  return (resource as Owned)[owner] ?? 0;
}

/** Keeps `cells` told whose code runs. `AsyncLocalStorage` would do, but another thread cannot read it. */
export function trackOwners(cells: Int32Array): (id: number, action: () => void) => void {
  createHook({
    init(_id, _type, _trigger, resource) {
      (resource as Owned)[owner] = ownerOf(executionAsyncResource());
    },
    before() {
      const id = ownerOf(executionAsyncResource());
      cells[cell.current] = id;
      if (id !== 0) cells[cell.latest] = id;
    },
  }).enable();
  return (id, action) => Object.assign(new AsyncResource("check"), { [owner]: id }).runInAsyncScope(action);
}
