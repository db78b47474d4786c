import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { didYouMean } from "../../runtime/suggest.js";
import { mapIn, textIn } from "../options.js";

/** The entries of a list such as `metrics`, where a bare name stands for `name: name`. The last of a name wins. */
export function entriesIn(list: Value | undefined, option: string): Map<string, Value> {
  return new Map(
    (isList(list) ? list : []).flatMap((entry): [string, Value][] =>
      isMapping(entry) ? Object.entries(entry) : [[textIn(entry, `${option} (each entry)`), entry]],
    ),
  );
}

/** A map in which Datadog passes over other keys than `keys`. Each of those adds a warning to `warnings`. */
export function keysIn(value: Value | undefined, option: string, keys: readonly string[], warnings: string[]): Mapping {
  const map = mapIn(value, option);
  for (const key of Object.keys(map).filter((key) => !keys.includes(key)))
    warnings.push(`Unknown option "${option}.${key}" is ignored.${didYouMean(key, keys)}`);
  return map;
}

export function textMapIn(value: Value | undefined, option: string): Map<string, string> {
  return new Map(Object.entries(mapIn(value, option)).map(([key, text]) => [key, textIn(text, `${option}.${key}`)]));
}
