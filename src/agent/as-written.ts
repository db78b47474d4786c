import { isList, type Value } from "../integration/value.js";
import type { LocatedYaml } from "../integration/yaml.js";

/** For a scalar or a list where text is wanted: `007`, `1.10` and `off` stay as they were written. */
export function asWritten(document: LocatedYaml, value: Value, path: readonly (string | number)[]): Value {
  if (isList(value)) return value.map((item, index) => asWritten(document, item, [...path, index]));
  return typeof value === "string" || typeof value === "object" ? value : (document.spellingOf(...path) ?? value);
}
