import type { Mapping, Value } from "./value.js";

const usualBytes = 64 * 1024;
const [quoteMark, backslash, comma, colon] = [0x22, 0x5c, 0x2c, 0x3a];
const [openList, closeList, openMap, closeMap] = [0x5b, 0x5d, 0x7b, 0x7d];

/**
 * Writes JSON with sorted keys as UTF-8, into a buffer that it reuses. Every instance is hashed twice and encoded
 * once, and joining strings for that would take three times as long.
 */
export class JsonWriter {
  readonly #quote: (text: string) => string;
  #buffer = Buffer.allocUnsafeSlow(usualBytes);
  #length = 0;

  /** `quote` gets the strings that are more than printable ASCII. */
  constructor(quote: (text: string) => string = JSON.stringify) {
    this.#quote = quote;
  }

  get length(): number {
    return this.#length;
  }

  /** Forgets all but the first `length` bytes. */
  rewind(length = 0): this {
    if (length === 0 && this.#buffer.length > usualBytes) this.#buffer = Buffer.allocUnsafeSlow(usualBytes);
    this.#length = length;
    return this;
  }

  /** A view, which the next write may change. */
  bytes(): Uint8Array {
    return new Uint8Array(this.#buffer.buffer, 0, this.#length);
  }

  toString(encoding?: "base64"): string {
    return this.#buffer.toString(encoding, 0, this.#length);
  }

  /** Appends ASCII text as it is. */
  ascii(text: string): this {
    const buffer = this.#reserve(text.length);
    const start = this.#length;
    for (let index = 0; index < text.length; index++) buffer[start + index] = text.charCodeAt(index);
    this.#length += text.length;
    return this;
  }

  /** Big integers keep their digits. */
  value(value: Value): this {
    if (typeof value === "string") this.#string(value);
    else if (typeof value === "number") this.ascii(Number.isFinite(value) ? String(value) : "null");
    else if (typeof value !== "object" || value === null) this.ascii(String(value ?? null));
    else if (Array.isArray(value)) this.#list(value);
    else this.#mapping(value as Mapping);
    return this;
  }

  #list(items: readonly Value[]): void {
    this.#byte(openList);
    for (let index = 0; index < items.length; index++) {
      if (index > 0) this.#byte(comma);
      this.value(items[index] as Value);
    }
    this.#byte(closeList);
  }

  #mapping(mapping: Mapping): void {
    this.#byte(openMap);
    const start = this.#length;
    const keys = sortedKeys(mapping);
    for (let index = 0; index < keys.length; index++) {
      const key = keys[index] as string;
      const item = mapping[key];
      if (item === undefined) continue;
      if (this.#length > start) this.#byte(comma);
      this.#string(key);
      this.#byte(colon);
      this.value(item);
    }
    this.#byte(closeMap);
  }

  #string(text: string): void {
    const buffer = this.#reserve(text.length + 2);
    let at = this.#length;
    buffer[at++] = quoteMark;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code < 0x20 || code > 0x7e || code === quoteMark || code === backslash) {
        const quoted = this.#quote(text);
        this.#length += this.#reserve(3 * quoted.length).write(quoted, this.#length);
        return;
      }
      buffer[at++] = code;
    }
    buffer[at++] = quoteMark;
    this.#length = at;
  }

  #byte(code: number): void {
    this.#reserve(1)[this.#length++] = code;
  }

  #reserve(bytes: number): Buffer {
    if (this.#length + bytes > this.#buffer.length) this.#grow(bytes);
    return this.#buffer;
  }

  #grow(bytes: number): void {
    const larger = Buffer.allocUnsafeSlow(2 * (this.#length + bytes));
    this.#buffer.copy(larger, 0, 0, this.#length);
    this.#buffer = larger;
  }
}

/** An insertion sort beats the built-in one on the few keys that an instance has. */
function sortedKeys(mapping: Mapping): string[] {
  const keys = Object.keys(mapping);
  if (keys.length > 16) return keys.sort();
  for (let next = 1; next < keys.length; next++) {
    const key = keys[next] as string;
    let at = next;
    for (; at > 0 && (keys[at - 1] as string) > key; at--) keys[at] = keys[at - 1] as string;
    keys[at] = key;
  }
  return keys;
}
