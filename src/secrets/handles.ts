// Finds and replaces the `ENC[...]` handles in a check's options.
import { isList, isMapping, mapStrings, type Value } from "../integration/value.js";

const opening = "ENC[";

/** Whether any string in `value` holds a handle. */
export function hasHandles(value: Value): boolean {
  if (typeof value === "string") {
    const start = value.indexOf(opening);
    return start >= 0 && value.includes("]", start);
  }
  if (isList(value)) return value.some(hasHandles);
  if (isMapping(value)) for (const key in value) if (hasHandles(value[key] as Value)) return true;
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
    // The bracket is optional so that a text of many unclosed handles is read once, and not once for each.
    return text.replace(/ENC\[([^\]]*)(\]?)/g, (all, handle, closed) =>
      closed ? (valueFor(handle, false) ?? all) : all,
    );
  }) as T;
}

/**
 * The handle, if it is the whole text. As in Datadog, `ENC[a]]` is the handle `a]`. But `ENC[a]:ENC[b]` is two here.
 */
function wholeHandle(text: string): string | undefined {
  const handle = /^[ \t]*ENC\[(.*)\][ \t]*$/s.exec(text)?.[1];
  return handle?.includes(opening) ? undefined : handle;
}
