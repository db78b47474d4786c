/** A turn of the event loop that takes longer holds up heartbeats and requests. */
const slowTurnMs = 25;

/**
 * How many runs may start in one turn of the event loop. What a start costs shows only in the length of the turn:
 * a request takes a fraction of a millisecond, but starting a plugin blocks the process for many.
 */
export class Burst {
  readonly #most: number;
  #size: number;
  /** When the last turn began, if it left runs waiting. */
  #beganAtMs: number | undefined;

  constructor(most: number) {
    this.#most = most;
    this.#size = most;
  }

  /** Gives this turn's size. */
  begin(nowMs: number): number {
    if (this.#beganAtMs !== undefined) {
      const slow = nowMs - this.#beganAtMs > slowTurnMs;
      this.#size = slow ? Math.ceil(this.#size / 2) : Math.min(this.#size + 1, this.#most);
    }
    this.#beganAtMs = nowMs;
    return this.#size;
  }

  /** No run waits for the next turn, so the time until then says nothing. */
  rest(): void {
    this.#beganAtMs = undefined;
  }
}
