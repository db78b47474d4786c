import { smallBodyBytes } from "../net/body-budget.js";

const empty = Buffer.alloc(0);

/** Is called with a body's size before the body takes that memory. */
export type Claim = (bytes: number) => void;

/** Collects at most `maxBytes` of a body. */
export class BodyBuffer {
  readonly #maxBytes: number;
  readonly #claim: Claim;
  #buffer = empty;
  #length = 0;

  constructor(maxBytes: number, claim: Claim = () => {}) {
    this.#maxBytes = maxBytes;
    this.#claim = claim;
  }

  get bytes(): Buffer {
    return this.#length === 0 ? empty : this.#buffer.subarray(0, this.#length);
  }

  /** Makes room for a body of this size, which spares growing in steps when the size is known. */
  expect(bytes: number): void {
    const size = Math.min(bytes, this.#maxBytes);
    if (size <= this.#buffer.length) return;
    this.#claim(size);
    const grown = Buffer.allocUnsafe(size);
    this.#buffer.copy(grown, 0, 0, this.#length);
    this.#buffer = grown;
  }

  /** What goes past the limit is left out. */
  append(chunk: Buffer): void {
    const length = this.#length + chunk.length;
    if (length > this.#buffer.length) {
      const roomy = Math.max(length, 4 * this.#buffer.length);
      this.expect(length <= smallBodyBytes ? Math.min(roomy, smallBodyBytes) : roomy);
    }
    this.#length += chunk.copy(this.#buffer, this.#length);
  }
}
