import xxhash from "xxhash-wasm";

const hasher = await xxhash();

/** xxHash64, as 16 hex digits. */
export function hashText(text: string): string {
  return hasher.h64ToString(text);
}

/** xxHash32, for spreading things over slots or shards. */
export function hashNumber(text: string): number {
  return hasher.h32(text);
}
