import { isList, type Mapping, mapStrings, type Value } from "../integration/value.js";

const opening = "ENC[";

/** Whether any string in `value` holds a handle. It allocates nothing, as it is asked of every check. */
export function hasHandles(value: Value): boolean {
  if (typeof value === "string") {
    const start = value.indexOf(opening);
    return start >= 0 && value.includes("]", start);
  }
  if (typeof value !== "object" || value === null) return false;
  if (isList(value)) {
    for (let index = 0; index < value.length; index++) if (hasHandles(value[index] as Value)) return true;
  } else for (const key in value) if (hasHandles((value as Mapping)[key] as Value)) return true;
  return false;
}

/** The distinct handles in the strings of `value`, whole or embedded. */
export function handlesOf(value: Value): string[] {
  const handles = new Set<string>();
  replaceHandles(value, (handle) => void handles.add(handle));
  return [...handles];
}

/**
 * Puts values in the place of handles. A handle for which `valueFor` gives undefined stays as it is written.
 * `whole` is false for one that is embedded in a longer string, which Datadog would leave as text.
 */
export function replaceHandles<T extends Value>(
  value: T,
  valueFor: (handle: string, whole: boolean) => string | undefined,
): T {
  return mapStrings(value, (text) => {
    if (!hasHandles(text)) return text;
    const whole = wholeHandle(text);
    if (whole !== undefined) return valueFor(whole, true) ?? text;
    let result = "";
    let done = 0;
    for (let start = text.indexOf(opening); start >= 0; start = text.indexOf(opening, done)) {
      const end = text.indexOf("]", start) + 1;
      if (end === 0) break;
      const secret = valueFor(text.slice(start + opening.length, end - 1), false);
      result += text.slice(done, start) + (secret ?? text.slice(start, end));
      done = end;
    }
    return result + text.slice(done);
  }) as T;
}

/** Datadog's rule, under which `ENC[a]]` is the handle `a]`, except that `ENC[a]:ENC[b]` is two handles here. */
function wholeHandle(text: string): string | undefined {
  const handle = /^[ \t]*ENC\[(.*)\][ \t]*$/s.exec(text)?.[1];
  return handle?.includes(opening) ? undefined : handle;
}
