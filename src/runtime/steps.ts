import { Slices } from "./loops.js";

/** Long work, which yields wherever other work may come between. */
export type Steps<Result = void> = Generator<undefined, Result, undefined>;

const sliceMs = 5;
const itemsPerStep = 500;
/** How many pieces of work may wait under one key. Beyond that, falling further behind is worse than a stall. */
const maxWaiting = 8;

/** For work of some microseconds an item. */
export function* visitInSteps<Item>(items: Iterable<Item>, visit: (item: Item, at: number) => void): Steps {
  let at = 0;
  for (const item of items) {
    visit(item, at);
    if (++at % itemsPerStep === 0) yield;
  }
}

export function runAtOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

export async function runInSlices<Result>(steps: Steps<Result>): Promise<Result> {
  for (const slices = new Slices(sliceMs); ; ) {
    const step = steps.next();
    if (step.done) return step.value;
    if (slices.isOver) await slices.next();
  }
}

/** Does a slice of work at once, and the rest of longer work in the background. Work under one key keeps its order. */
export class Backlog<Key> {
  readonly #waiting = new Map<Key, Steps[]>();
  readonly #onError: (error: unknown) => void;

  constructor(onError: (error: unknown) => void) {
    this.#onError = onError;
  }

  add(key: Key, steps: Steps): void {
    const waiting = this.#waiting.get(key);
    if (waiting !== undefined) {
      if (waiting.push(steps) > maxWaiting) runAtOnce(this.#stepsOf(key, waiting));
    } else if (!steps.next().done) {
      const queue = [steps];
      this.#waiting.set(key, queue);
      void runInSlices(this.#stepsOf(key, queue));
    }
  }

  /** Does all that waits, without a pause. */
  finish(): void {
    for (const [key, queue] of this.#waiting) runAtOnce(this.#stepsOf(key, queue));
  }

  *#stepsOf(key: Key, queue: Steps[]): Steps {
    for (let steps = queue[0]; steps !== undefined; steps = queue[0]) {
      try {
        if (steps.next().done) queue.shift();
      } catch (error) {
        this.#onError(error);
      }
      if (queue.length === 0) this.#waiting.delete(key);
      else yield;
    }
  }
}
