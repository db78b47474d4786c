const controlBit = 0x08;
/** How many more bytes give the length, by the first seven bits of it. */
const lengthBytes: Readonly<Record<number, number>> = { 126: 2, 127: 8 };

/** Follows the frames that a WebSocket's server sends. `ws` tells of a message only once it is whole. */
export class Frames {
  /** The start of a frame's header, until all of it has come. */
  readonly #head: number[] = [];
  #isMessage = false;
  #payloadLeft = 0;

  /** Takes the connection's next bytes. Tells whether any belong to a message, rather than to a ping, pong or close. */
  take(chunk: Buffer): boolean {
    let found = false;
    for (let at = 0; at < chunk.length; ) {
      if (this.#payloadLeft === 0) this.#takeHead(chunk.readUInt8(at++));
      else {
        const count = Math.min(this.#payloadLeft, chunk.length - at);
        this.#payloadLeft -= count;
        at += count;
      }
      found ||= this.#isMessage;
    }
    return found;
  }

  /** A server masks nothing, so a header ends with the length. */
  #takeHead(byte: number): void {
    const head = this.#head;
    if (head.push(byte) === 1) this.#isMessage = (byte & controlBit) === 0;
    const length = head[1];
    if (length === undefined || head.length < 2 + (lengthBytes[length] ?? 0)) return;
    this.#payloadLeft = head.length === 2 ? length : head.slice(2).reduce((sum, next) => sum * 256 + next);
    head.length = 0;
  }
}
