import { isList, isMapping, type Value } from "../../integration/value.js";
import { mapIn, textIn } from "../options.js";

/** The entries of a list such as `metrics`, where a bare name stands for `name: name`. The last of a name wins. */
export function entriesIn(list: Value | undefined, option: string): Map<string, Value> {
  return new Map(
    (isList(list) ? list : []).flatMap((entry): [string, Value][] =>
      isMapping(entry) ? Object.entries(entry) : [[textIn(entry, `${option} (each entry)`), entry]],
    ),
  );
}

export function textMapIn(value: Value | undefined, option: string): Map<string, string> {
  return new Map(Object.entries(mapIn(value, option)).map(([key, text]) => [key, textIn(text, `${option}.${key}`)]));
}
