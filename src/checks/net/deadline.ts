import { timerMs } from "../../runtime/clock.js";

export class TimeoutError extends Error {
  override readonly name = "TimeoutError";
}

type Work<T> = (deadline: Deadline) => Promise<T>;
/** Starts one wait, and returns the function that abandons it. */
type Wait<T> = (resolve: (value: T) => void, reject: (error: unknown) => void) => () => void;

/**
 * Ends a series of waits, such as a lookup and then a connection, when their shared time is up or the run is aborted.
 * Its error names the step that was under way.
 */
export class Deadline {
  /** Aborts when the check's run does. */
  readonly signal: AbortSignal;
  #timer: NodeJS.Timeout | undefined;
  #expiry: TimeoutError | undefined;
  #interrupt: ((error: unknown) => void) | undefined;
  #step: string | undefined;
  #ended: Error | undefined;

  private constructor(signal: AbortSignal) {
    this.signal = signal;
  }

  /** Runs `work` with a new deadline, which has no time limit until `set` is called. */
  static async during<T>(signal: AbortSignal, work: Work<T>): Promise<T> {
    const deadline = new Deadline(signal);
    const abort = (): void => deadline.#interrupt?.(signal.reason);
    signal.addEventListener("abort", abort);
    try {
      return await work(deadline);
    } finally {
      signal.removeEventListener("abort", abort);
      clearTimeout(deadline.#timer);
      deadline.#timer = undefined;
    }
  }

  /** As `during`, with a time limit from the start. */
  static within<T>(signal: AbortSignal, ms: number, waitingFor: string, work: Work<T>): Promise<T> {
    return Deadline.during(signal, (deadline) => {
      deadline.set(ms, waitingFor);
      return work(deadline);
    });
  }

  /** Fails the wait under way and every later one, whatever time they are given. */
  end(error: Error): void {
    this.#ended = error;
    this.#interrupt?.(error);
  }

  /** The waits from now on share `ms`. `waitingFor` completes "Timed out waiting for". */
  set(ms: number, waitingFor: string): void {
    clearTimeout(this.#timer);
    this.#expiry = undefined;
    // Timers run before sockets are read, so after a stall of our own an answer may be waiting. It gets one turn.
    const timer = setTimeout(() => setImmediate(expire), timerMs(ms));
    const expire = (): void => {
      if (this.#timer !== timer) return;
      const step = this.#step ?? waitingFor;
      this.#expiry = new TimeoutError(`Timed out after ${Math.round(ms) / 1000} s waiting for ${step}`);
      this.#interrupt?.(this.#expiry);
    };
    this.#timer = timer;
  }

  /** One wait at a time. If the time runs out during it, `step` stands in for `waitingFor`. */
  wait<T>(start: Wait<T>, step?: string): Promise<T> {
    this.#step = step;
    return new Promise((resolve, reject) => {
      this.signal.throwIfAborted();
      if (this.#ended) throw this.#ended;
      if (this.#expiry) throw this.#expiry;
      const abandon = start(resolve, reject);
      this.#interrupt = (error) => {
        reject(error);
        abandon();
      };
    });
  }

  /** Waits for work that takes a signal. */
  race<T>(work: (signal: AbortSignal) => Promise<T>, step?: string): Promise<T> {
    return this.wait((resolve, reject) => {
      const controller = new AbortController();
      work(controller.signal).then(resolve, reject);
      return () => controller.abort();
    }, step);
  }
}
