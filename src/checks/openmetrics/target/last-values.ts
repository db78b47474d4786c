import { type Steps, visitInSteps } from "../../../runtime/steps.js";

interface LastValue {
  value: number;
  /** The scrape that gave `value`. */
  seenIn: number;
  /** Its value in the last good scrape before that one, if it had one. */
  before: number;
  hasBefore: boolean;
}

/** The values of a target's last good scrape. They give each total's increase, and tell which series are new. */
export class LastValues {
  readonly #byId = new Map<string, LastValue>();
  #scrape = 1;
  #lastGood = 0;
  #seen = 0;

  /** Undefined if this scrape has had the series already. */
  add(id: string, value: number): Readonly<Pick<LastValue, "before" | "hasBefore">> | undefined {
    let last = this.#byId.get(id);
    if (last === undefined) {
      last = { value, seenIn: -1, before: Number.NaN, hasBefore: false };
      this.#byId.set(id, last);
    }
    if (last.seenIn === this.#scrape) return undefined;
    if (last.seenIn === this.#lastGood) {
      last.before = last.value;
      last.hasBefore = true;
    }
    last.value = value;
    last.seenIn = this.#scrape;
    this.#seen++;
    return last;
  }

  /** Afterwards it holds the series of the last good scrape, and no others. */
  *endScrape(isGood: boolean): Steps {
    if (isGood) this.#lastGood = this.#scrape;
    yield* visitInSteps(isGood && this.#seen === this.#byId.size ? [] : this.#byId, ([id, last]) => {
      if (last.seenIn !== this.#lastGood && (isGood || !last.hasBefore)) this.#byId.delete(id);
    });
    this.#seen = 0;
    this.#scrape++;
  }
}
