import { sortTexts } from "../runtime/sort-texts.js";

/** Parsed configuration data. A `bigint` is an integer from YAML that a double cannot hold. */
export type Value = null | boolean | number | bigint | string | readonly Value[] | Mapping;

export interface Mapping {
  readonly [key: string]: Value;
}

export function isList(value: unknown): value is readonly Value[] {
  return Array.isArray(value);
}

export function isMapping(value: unknown): value is Mapping {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function nestsDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((item) => nestsDeeperThan(levels - 1, item));
}

/** Sets an own property, even one named `__proto__`: keys are users' text. */
export function setKey<T>(target: Record<string, T>, key: string, value: T): void {
  if (key !== "__proto__") target[key] = value;
  else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
}

/**
 * A copy to which keys will be added. On Node 20, adding one to a plain `{ ...object }` gives each result a hidden
 * class of its own, which takes ten times as long and slows down every later read.
 */
export function extensibleCopy(mapping: Mapping): Record<string, Value> {
  return { __proto__: Object.prototype as Mapping, ...mapping };
}

/** Applies `change` to every string value at any depth. Parts that do not change are shared, not copied. */
export function mapStrings(value: Value, change: (text: string) => Value): Value {
  if (typeof value === "string") return change(value);
  if (typeof value !== "object" || value === null) return value;
  if (isList(value)) {
    const items = value.map((item) => mapStrings(item, change));
    return items.every((item, index) => Object.is(item, value[index])) ? value : items;
  }
  let copy: Record<string, Value> | undefined;
  for (const key in value) {
    const changed = mapStrings(value[key] as Value, change);
    if (Object.is(changed, value[key])) continue;
    copy ??= { ...value };
    setKey(copy, key, changed);
  }
  return copy ?? value;
}

/** JSON with sorted keys, so that equal data gives equal text. Big integers keep their digits. */
export function canonicalJson(value: Value): string {
  if (typeof value === "string") return quoted(value);
  if (typeof value !== "object" || value === null) {
    return value === undefined || (typeof value === "number" && !Number.isFinite(value)) ? "null" : String(value);
  }
  let text = "";
  if (isList(value)) {
    for (const item of value) text += (text === "" ? "" : ",") + canonicalJson(item);
    return `[${text}]`;
  }
  for (const key of sortTexts(Object.keys(value))) {
    const item = value[key];
    if (item !== undefined) text += `${text === "" ? "" : ","}${quoted(key)}:${canonicalJson(item)}`;
  }
  return `{${text}}`;
}

/** As `JSON.stringify`, which takes several times as long on a short text that needs no escape. */
export function quoted(text: string): string {
  return /[^ !#-[\]-~]/.test(text) ? JSON.stringify(text) : `"${text}"`;
}

/** `JSON.stringify` for data that may hold big integers. */
export function toJson(data: unknown): string {
  try {
    return JSON.stringify(data);
  } catch {
    return canonicalJson(data as Value);
  }
}
