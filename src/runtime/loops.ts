import { setMaxListeners } from "node:events";

/** Background work. It resolves after an abort, once its timers, sockets and listeners are gone. */
export type Loop = (signal: AbortSignal) => Promise<void>;

export function untilAborted(signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => signal.addEventListener("abort", () => resolve(), { once: true }));
}

/** A controller that also aborts with `parent`. Unlike `AbortSignal.any` on Node 20, it leaves nothing on the parent. */
export function childController(parent: AbortSignal): AbortController {
  const child = new AbortController();
  setMaxListeners(0, child.signal);
  const abort = (): void => child.abort(parent.reason);
  if (parent.aborted) abort();
  else {
    parent.addEventListener("abort", abort, { once: true });
    child.signal.addEventListener("abort", () => parent.removeEventListener("abort", abort), { once: true });
  }
  return child;
}

/** Resolves to undefined at the abort, for a call that cannot be cancelled and may never return. */
export async function unlessAborted<T>(call: Promise<T>, signal: AbortSignal): Promise<T | undefined> {
  const waiting = childController(signal);
  try {
    return await Promise.race([call, untilAborted(waiting.signal).then(() => undefined)]);
  } finally {
    waiting.abort();
  }
}

/** Runs loops until all have ended. The first failure stops the others, and is then thrown. */
export async function runTogether(loops: readonly Loop[], parent: AbortSignal): Promise<void> {
  const group = childController(parent);
  const failures: unknown[] = [];
  await Promise.all(
    loops.map(async (loop) => {
      try {
        await loop(group.signal);
      } catch (error) {
        failures.push(error);
        group.abort();
      }
    }),
  );
  group.abort();
  if (failures.length > 0) throw failures[0];
}

/** Lets timers and sockets run in the middle of long work. */
export function yieldToEventLoop(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/**
 * Starts every loop at once, and stops them stage by stage: each stage has ended before the next is aborted.
 * A failure anywhere begins that shutdown, and is then thrown.
 */
export async function runStages(stages: readonly (readonly Loop[])[], parent: AbortSignal): Promise<void> {
  const shutdown = childController(parent);
  const failures: unknown[] = [];
  const running = stages.map((loops) => {
    const stop = new AbortController();
    const ended = runTogether(loops, stop.signal).catch((error: unknown) => {
      failures.push(error);
      shutdown.abort();
    });
    return { stop, ended };
  });
  await untilAborted(shutdown.signal);
  for (const { stop, ended } of running) {
    stop.abort();
    await ended;
  }
  if (failures.length > 0) throw failures[0];
}

/** A loop that only waits for the abort, and then closes `resource`. */
export function closeOnAbort(resource: { close(): Promise<void> }): Loop {
  return (signal) => untilAborted(signal).then(() => resource.close());
}

let lastTurn = Promise.resolve();

/** As `yieldToEventLoop`, but each caller gets a turn of its own, so that many slices never add up to a stall. */
export function ownTurn(): Promise<void> {
  lastTurn = lastTurn.then(yieldToEventLoop);
  return lastTurn;
}

/** Tells long work when it has kept the event loop for a slice. */
export class Slices {
  readonly #lengthMs: number;
  readonly #now: () => number;
  #startedAtMs: number;

  constructor(lengthMs: number, now: () => number = () => performance.now()) {
    this.#lengthMs = lengthMs;
    this.#now = now;
    this.#startedAtMs = now();
  }

  get isOver(): boolean {
    return this.#now() - this.#startedAtMs > this.#lengthMs;
  }

  async next(): Promise<void> {
    await ownTurn();
    this.#startedAtMs = this.#now();
  }

  /** Stops the count while the work waits for input. Returns the function that lets it go on. */
  pause(): () => void {
    const usedMs = this.#now() - this.#startedAtMs;
    return () => {
      this.#startedAtMs = this.#now() - usedMs;
    };
  }
}
