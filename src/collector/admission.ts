/** What a check's last run on this runner says of its next. */
export type Pace = "quick" | "unknown" | "slow";

/**
 * The checks that are due, in the order in which they may start. Slow ones may fill only part of the bound on
 * concurrent runs, so any number of targets that never answer queue behind each other and behind no other check.
 */
export class Admission<Item> {
  readonly #lanes: Readonly<Record<Pace, { readonly waiting: Set<Item>; readonly ceiling: number }>>;
  readonly #byPriority: readonly { readonly waiting: Set<Item>; readonly ceiling: number }[];

  constructor(mostRunning: number) {
    const lane = (share: number) => ({
      waiting: new Set<Item>(),
      ceiling: Math.max(1, Math.floor(mostRunning * share)),
    });
    this.#lanes = { quick: lane(1), unknown: lane(0.9), slow: lane(0.75) };
    this.#byPriority = Object.values(this.#lanes);
  }

  get size(): number {
    return this.#byPriority.reduce((total, { waiting }) => total + waiting.size, 0);
  }

  add(item: Item, pace: Pace): void {
    this.#lanes[pace].waiting.add(item);
  }

  delete(item: Item): void {
    for (const { waiting } of this.#byPriority) waiting.delete(item);
  }

  /** The item that may start while this many runs are under way. It stays queued until it is deleted. */
  next(running: number): Item | undefined {
    for (const { waiting, ceiling } of this.#byPriority) {
      if (waiting.size > 0 && running < ceiling) return waiting.values().next().value;
    }
    return undefined;
  }
}
