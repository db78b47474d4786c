import { childController, type Loop, untilAborted } from "./loops.js";

/** Runs a loop, such as a watch, only while it is wanted. */
export class OnDemand {
  readonly #loop: Loop;
  readonly #signal: AbortSignal;
  readonly #running = new Set<Promise<void>>();
  #current: AbortController | undefined;
  #fail: (error: unknown) => void = () => {};
  readonly #failed = new Promise<never>((_resolve, reject) => {
    this.#fail = reject;
  });

  constructor(loop: Loop, signal: AbortSignal) {
    this.#loop = loop;
    this.#signal = signal;
  }

  get isWanted(): boolean {
    return this.#current !== undefined;
  }

  /** The loop starts, or its signal aborts, within this call. */
  set(isWanted: boolean): void {
    if (isWanted === this.isWanted || this.#signal.aborted) return;
    this.#current?.abort();
    this.#current = isWanted ? childController(this.#signal) : undefined;
    if (this.#current === undefined) return;
    const run = this.#loop(this.#current.signal).catch(this.#fail);
    this.#running.add(run);
    void run.then(() => this.#running.delete(run));
  }

  /** Resolves after the abort, once the loop has ended. It rejects if the loop does. */
  async ended(): Promise<void> {
    await Promise.race([untilAborted(this.#signal), this.#failed]);
    await Promise.all(this.#running);
  }
}
