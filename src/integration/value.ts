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

/** Sets an own property, even one named `__proto__`: keys are users' text. */
export function setKey<T>(target: Record<string, T>, key: string, value: T): void {
  if (key !== "__proto__") target[key] = value;
  else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
}

/** Applies `change` to every string value at any depth. Parts that do not change are shared, not copied. */
export function mapStrings(value: Value, change: (text: string) => Value): Value {
  if (typeof value === "string") return change(value);
  if (typeof value !== "object" || value === null) return value;
  if (isList(value)) {
    let copy: Value[] | undefined;
    for (let index = 0; index < value.length; index++) {
      const item = value[index] as Value;
      const changed = mapStrings(item, change);
      if (Object.is(changed, item)) continue;
      copy ??= [...value];
      copy[index] = changed;
    }
    return copy ?? value;
  }
  let copy: Record<string, Value> | undefined;
  for (const key of Object.keys(value)) {
    const item = value[key] as Value;
    const changed = mapStrings(item, change);
    if (Object.is(changed, item)) continue;
    copy ??= { ...value };
    setKey(copy, key, changed);
  }
  return copy ?? value;
}

/** JSON with sorted keys, so that equal data gives equal text. Big integers keep their digits. */
export function canonicalJson(value: Value): string {
  if (typeof value === "string") return quote(value);
  if (typeof value === "bigint" || Number.isFinite(value)) return String(value);
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  let text = "";
  let comma = "";
  if (isList(value)) {
    for (const item of value) {
      text += comma + canonicalJson(item ?? null);
      comma = ",";
    }
    return `[${text}]`;
  }
  for (const key of sortedKeys(value)) {
    const item = value[key];
    if (item === undefined) continue;
    text += `${comma}${quote(key)}:${canonicalJson(item)}`;
    comma = ",";
  }
  return `{${text}}`;
}

// Every instance is hashed twice, as a template and resolved. These two halve the cost of the built-ins on such data.

const needsEscape = /[^ !#-[\]-~]/;

function quote(text: string): string {
  return needsEscape.test(text) ? JSON.stringify(text) : `"${text}"`;
}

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

/** `JSON.stringify` for data that may hold big integers. */
export function toJson(data: unknown): string {
  try {
    return JSON.stringify(data);
  } catch {
    return canonicalJson(data as Value);
  }
}
