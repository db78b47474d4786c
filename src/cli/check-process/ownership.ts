import { AsyncResource, createHook, executionAsyncResource } from "node:async_hooks";
import { field } from "./shared-memory.js";

const owner = Symbol("instance");

type Owned = { [owner]?: number };

/** The instance that a promise, timer or socket descends from, or 0. */
export function ownerOf(resource: object): number {
  return (resource as Owned)[owner] ?? 0;
}

/**
 * Writes to the shared memory which instance's code is running, so that a crash or a stall can be blamed on it.
 * `AsyncLocalStorage` knows that too, but the watchdog thread cannot read it. Returns a function that runs code on
 * behalf of an instance.
 */
export function trackOwners(sharedMemory: Int32Array): (id: number, action: () => void) => void {
  createHook({
    init(_id, _type, _trigger, resource) {
      (resource as Owned)[owner] = ownerOf(executionAsyncResource());
    },
    before() {
      const id = ownerOf(executionAsyncResource());
      sharedMemory[field.current] = id;
      if (id !== 0) sharedMemory[field.latest] = id;
    },
  }).enable();
  return (id, action) => Object.assign(new AsyncResource("check"), { [owner]: id }).runInAsyncScope(action);
}
