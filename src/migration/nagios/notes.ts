/** One message, and every place that it is about. */
export interface Note {
  readonly message: string;
  readonly places: readonly string[];
}

/** Gathers what the user must be told. A template's directive gives one note, however many hosts it reaches. */
export class Notes {
  readonly #places = new Map<string, Set<string>>();

  add(place: string, message: string): void {
    this.#places.set(message, (this.#places.get(message) ?? new Set<string>()).add(place));
  }

  list(): Note[] {
    return Array.from(this.#places, ([message, places]) => ({ message, places: [...places] }));
  }
}

export interface Report {
  /** What Muster will not do. */
  readonly notCarried: Notes;
  /** What Muster does in another way, or what needs a step by hand. */
  readonly warnings: Notes;
}
