import type { Check } from "../../integration/check.js";
import { isList, type Mapping, type Value } from "../../integration/value.js";
import { documentOf } from "./format.js";

/** The ID that a stock Agent shows for a patched check, and under which it reports its stats. */
export function stockCheckId(check: Check): string {
  const instance = documentOf(check.instance);
  const initConfig = check.initConfig === null ? "" : documentOf(check.initConfig);
  const { name, adIdentifiers, nodeName, serviceId } = check;
  const digest = fastDigest(`${name}${instance}${initConfig}${adIdentifiers.join("")}${nodeName}${serviceId}false`);
  return stockIdPrefix(check) + instanceHash(digest, instance + initConfig);
}

/** The ID up to its hash, which is cheap. */
export function stockIdPrefix({ name, instance }: Check): string {
  const label = labelOf(instance);
  return label === "" ? `${name}:` : `${name}:${label}:`;
}

const isScalar = (value: Value): boolean => typeof value !== "object";
const isFlag = (value: Value): boolean => typeof value === "boolean";
/** The Agent drops the label when it cannot decode one of these fields. Any scalar passes for a string. */
const reservedFields = Object.entries({
  min_collection_interval: (value: Value) => typeof value === "number",
  empty_default_hostname: isFlag,
  no_index: isFlag,
  tags: (value: Value) => isList(value) && value.every((tag) => tag === null || isScalar(tag)),
  service: isScalar,
  name: isScalar,
  namespace: isScalar,
});

function labelOf(instance: Mapping): string {
  for (const [key, fits] of reservedFields) {
    const value = instance[key] ?? null;
    if (value !== null && !fits(value)) return "";
  }
  return String(instance.name ?? "") || String(instance.namespace ?? "");
}

/** FNV-1, 64-bit, of the digest's eight bytes and the text. It works in two halves, since BigInt is slow per byte. */
export function instanceHash(digest: bigint, text: string): string {
  const bytes = Buffer.from(`........${text}`);
  bytes.writeBigUInt64BE(digest);
  let high = 0xcbf29ce4;
  let low = 0x84222325;
  for (const byte of bytes) {
    // The prime is 2^40 + 0x1b3.
    const product = low * 0x1b3;
    high = (Math.imul(high, 0x1b3) + (low << 8) + Math.floor(product / 2 ** 32)) >>> 0;
    low = (product ^ byte) >>> 0;
  }
  return ((BigInt(high) << 32n) | BigInt(low)).toString(16);
}

const wrap = (value: bigint): bigint => BigInt.asUintN(64, value);
const rotate = (value: bigint, bits: bigint): bigint => wrap(value << bits) | (value >> (64n - bits));
const c1 = 0x87c37b91114253d5n;
const c2 = 0x4cf5ad432745937fn;

/** The first half of MurmurHash3 x64 128, with seed 0. */
export function fastDigest(text: string): bigint {
  const length = Buffer.byteLength(text);
  const tailAt = length - (length % 16);
  // Zeros mix to zero, so a padded tail needs no cases of its own.
  const bytes = Buffer.alloc(tailAt + 16);
  bytes.write(text);
  let h1 = 0n;
  let h2 = 0n;
  for (let at = 0; at <= tailAt; at += 16) {
    h1 ^= wrap(rotate(wrap(bytes.readBigUInt64LE(at) * c1), 31n) * c2);
    if (at < tailAt) h1 = wrap((rotate(h1, 27n) + h2) * 5n + 0x52dce729n);
    h2 ^= wrap(rotate(wrap(bytes.readBigUInt64LE(at + 8) * c2), 33n) * c1);
    if (at < tailAt) h2 = wrap((rotate(h2, 31n) + h1) * 5n + 0x38495ab5n);
  }
  h2 ^= BigInt(length);
  h1 = wrap((h1 ^ BigInt(length)) + h2);
  return wrap(avalanche(h1) + avalanche(wrap(h2 + h1)));
}

function avalanche(value: bigint): bigint {
  const once = wrap((value ^ (value >> 33n)) * 0xff51afd7ed558ccdn);
  const twice = wrap((once ^ (once >> 33n)) * 0xc4ceb9fe1a85ec53n);
  return twice ^ (twice >> 33n);
}
