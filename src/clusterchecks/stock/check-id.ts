import type { Check } from "../../integration/check.js";
import { scrubUrls } from "../../integration/scrub.js";
import { isList, type Mapping, type Value } from "../../integration/value.js";
import { documentOf } from "./format.js";
import { murmur64 } from "./murmur.js";

/** What computing one ID costs, in the steps of a `Job`. */
export const stepsPerId = 20;

/** The ID that a stock Agent shows for a patched check, and under which it reports its stats, but for secrets in a URL. */
export function stockCheckId(check: Check): string {
  const instance = documentOf(check.instance);
  const initConfig = check.initConfig === null ? "" : documentOf(check.initConfig);
  const { name, adIdentifiers, nodeName, serviceId } = check;
  const digest = murmur64(`${name}${instance}${initConfig}${adIdentifiers.join("")}${nodeName}${serviceId}false`);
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
  return scrubUrls(String(instance.name ?? "")) || String(instance.namespace ?? "");
}

/** FNV-1, 64-bit, of the digest's eight bytes and the text. */
export function instanceHash(digest: bigint, text: string): string {
  const bytes = Buffer.from(`........${text}`);
  bytes.writeBigUInt64BE(digest);
  let hash = 0xcbf29ce484222325n;
  for (const byte of bytes) hash = BigInt.asUintN(64, hash * 0x100000001b3n) ^ BigInt(byte);
  return hash.toString(16);
}
