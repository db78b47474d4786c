const maxItems = 250_000;
const maxHeaderLength = 20;
/** About what the decoder takes for each item of a list. */
const itemBytes = 256;
const carriageReturn = 0x0d;

export const notRedis = "The server does not speak the Redis protocol";

/**
 * Follows the framing of RESP 2 ahead of the client's decoder, which sets aside room for a list as soon as it reads
 * its length: a dozen bytes could take the runner's whole heap.
 */
export class ReplyGuard {
  #items = 0;
  /** The start of the line that is being read. */
  #line = "";
  /** Bytes of a text, or of a line's end, that are still to come. */
  #skip = 0;

  /** The limit on items counts from here. */
  reset(): void {
    this.#items = 0;
  }

  /** The memory that the lists so far, and the rest of the text under way, will take beyond the bytes that came. */
  get announcedBytes(): number {
    return this.#items * itemBytes + this.#skip;
  }

  /** Throws if the decoder must not see these bytes. */
  inspect(chunk: Buffer): void {
    let at = this.#skip;
    while (at < chunk.length) {
      const end = chunk.indexOf(carriageReturn, at);
      const room = maxHeaderLength - this.#line.length;
      this.#line += chunk.toString("latin1", at, Math.min(end < 0 ? chunk.length : end, at + room));
      if (!/^[-+:$*]/.test(this.#line)) throw new Error(notRedis);
      at = end < 0 ? chunk.length : end + 2 + this.#endLine();
    }
    this.#skip = at - chunk.length;
  }

  /** Gives the number of bytes that the line announces. */
  #endLine(): number {
    const line = this.#line;
    this.#line = "";
    if (/^[-+:]|^.-1$/.test(line)) return 0;
    if (!/^.\d{1,15}$/.test(line)) throw new Error(notRedis);
    const length = Number(line.slice(1));
    if (line.startsWith("$")) return length + 2;
    this.#items += length;
    if (this.#items > maxItems) throw new Error(`The server's answer has more than the limit of ${maxItems} items`);
    return 0;
  }
}
