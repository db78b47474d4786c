import { JsonWriter } from "../../integration/json-writer.js";
import type { Mapping, Value } from "../../integration/value.js";

/** Agents read it as YAML, which refuses these characters or takes them for line breaks unless they are escaped. */
const writer = new JsonWriter((text) =>
  JSON.stringify(text).replace(/[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g, escaped),
);

/** An instance or an `init_config` as a stock Agent gets it. */
export function documentOf(value: Value): string {
  return writer.rewind().value(value).toString();
}

export function base64Of(value: Value, overrides?: Mapping): string {
  return writer.rewind().value(value, overrides).toString("base64");
}

export function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}
