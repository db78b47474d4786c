import { sortTexts } from "../runtime/sort.js";
import type { Mapping, Value } from "./value.js";

const usualBytes = 64 * 1024;

type Quote = (text: string) => string;

/**
 * Writes JSON with sorted keys as UTF-8, into a buffer that it reuses. Every instance is hashed and encoded, and
 * joining strings for that would take up to three times as long.
 */
export class JsonWriter {
  readonly #quote: Quote;
  #buffer = Buffer.allocUnsafeSlow(usualBytes);
  #memory = this.#buffer.buffer;
  #length = 0;

  /** `quote` gets the strings that are more than printable ASCII. */
  constructor(quote: Quote = JSON.stringify) {
    this.#quote = quote;
  }

  get length(): number {
    return this.#length;
  }

  /** Forgets all but the first `length` bytes. */
  rewind(length = 0): this {
    this.#length = length;
    if (length === 0 && this.#buffer.length > usualBytes) this.#resize(usualBytes);
    return this;
  }

  /** A view, which the next write may change. */
  bytes(): Uint8Array {
    return new Uint8Array(this.#memory, 0, this.#length);
  }

  toString(encoding?: "base64"): string {
    return this.#buffer.toString(encoding, 0, this.#length);
  }

  /** Big integers keep their digits. A mapping is written as if it had the keys of `overrides` too. */
  value(value: Value, overrides?: Mapping): this {
    for (;;) {
      const end = putValue(this.#buffer, this.#length, value, this.#quote, overrides);
      if (end > this.#buffer.length) this.#resize(2 * end);
      else {
        this.#length = end;
        return this;
      }
    }
  }

  #resize(bytes: number): void {
    const resized = Buffer.allocUnsafeSlow(bytes);
    this.#buffer.copy(resized, 0, 0, this.#length);
    this.#buffer = resized;
    this.#memory = resized.buffer;
  }
}

// Each function returns where its bytes end. Those past the end of the buffer are dropped, and the caller tries again.
// Characters are literal codes, which cost least until the functions are compiled.

function putValue(out: Buffer, start: number, value: Value, quote: Quote, overrides?: Mapping): number {
  if (typeof value === "string") return putString(out, start, value, quote);
  let at = start;
  if (typeof value !== "object" || value === null) {
    const text = typeof value === "number" && !Number.isFinite(value) ? "null" : `${value ?? null}`;
    for (let index = 0; index < text.length; index++) out[at++] = text.charCodeAt(index);
    return at;
  }
  if (Array.isArray(value)) {
    out[at++] = 0x5b; // [
    for (let index = 0; index < value.length; index++) {
      if (index > 0) out[at++] = 0x2c; // ,
      at = putValue(out, at, value[index], quote);
    }
    out[at] = 0x5d; // ]
    return at + 1;
  }
  const keys = sortedKeys(value as Mapping, overrides);
  out[at++] = 0x7b; // {
  for (let index = 0; index < keys.length; index++) {
    const key = keys[index] as string;
    const item = (overrides !== undefined && Object.hasOwn(overrides, key) ? overrides : (value as Mapping))[key];
    if (item === undefined) continue;
    if (at > start + 1) out[at++] = 0x2c; // ,
    at = putString(out, at, key, quote);
    out[at++] = 0x3a; // :
    at = putValue(out, at, item, quote);
  }
  out[at] = 0x7d; // }
  return at + 1;
}

function putString(out: Buffer, start: number, text: string, quote: Quote): number {
  const { length } = text;
  out[start] = 0x22; // "
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index);
    if (code < 0x20 || code > 0x7e || code === 0x22 || code === 0x5c) return putUtf8(out, start, quote(text));
    out[start + 1 + index] = code;
  }
  out[start + 1 + length] = 0x22;
  return start + 2 + length;
}

function putUtf8(out: Buffer, start: number, text: string): number {
  if (start < out.length) out.write(text, start);
  return start + Buffer.byteLength(text);
}

const noOverrides: Mapping = {};
/** Neighbouring instances mostly have the same keys, so the last order is kept. */
let last = { own: [] as string[], added: [] as string[], sorted: [] as string[] };

function sortedKeys(mapping: Mapping, overrides: Mapping = noOverrides): readonly string[] {
  if (hasKeys(mapping, last.own) && hasKeys(overrides, last.added)) return last.sorted;
  const own = Object.keys(mapping);
  const added = Object.keys(overrides);
  const sorted = sortTexts(added.length === 0 ? own.slice() : [...new Set(own.concat(added))]);
  if (own.length > 0) last = { own, added, sorted };
  return sorted;
}

function hasKeys(mapping: Mapping, keys: readonly string[]): boolean {
  let count = 0;
  for (const key in mapping) if (keys[count++] !== key) return false;
  return count === keys.length;
}
