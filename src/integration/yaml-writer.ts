/** Writes YAML as Datadog prints it. It does not import the `yaml` library, so that commands start quickly. */
import { isList, isMapping, type Value } from "./value.js";
import { typePlainScalar } from "./yaml-scalar.js";

/** Block style with sorted keys, ending in a line break. `parseYaml` reads it back to the same value. */
export function toYaml(value: Value): string {
  return `${block(value, "") ?? scalar(value, undefined)}\n`;
}

/** A collection that has items, with every line but the first indented. */
function block(value: Value, indent: string): string | undefined {
  const inner = `${indent}  `;
  let lines: string[] = [];
  if (isList(value)) lines = value.map((item) => `- ${block(item, inner) ?? scalar(item, inner)}`);
  else if (isMapping(value)) {
    const keys = Object.keys(value).filter((key) => value[key] !== undefined);
    lines = keys.sort(naturally).map((key) => pair(key, value[key] as Value, indent));
  }
  return lines.length === 0 ? undefined : lines.join(`\n${indent}`);
}

/** Parsers look only so far ahead for a key's colon. */
const longestPlainKey = 128;

function pair(key: string, value: Value, indent: string): string {
  const written = text(key, undefined);
  const head = written.length > longestPlainKey ? `? ${written}\n${indent}:` : `${written}:`;
  // A list is not indented under its key.
  const inner = isList(value) && written.length <= longestPlainKey ? indent : `${indent}  `;
  const nested = block(value, inner);
  return nested === undefined ? `${head} ${scalar(value, inner)}` : `${head}\n${inner}${nested}`;
}

/** Runs of digits compare as numbers, so that `port2` comes before `port10`. */
function naturally(a: string, b: string): number {
  if (!/\d/.test(a) && !/\d/.test(b)) return a < b ? -1 : 1;
  const pad = (key: string): string => key.replace(/\d+/g, (digits) => digits.padStart(20, "0"));
  const [left, right] = [pad(a), pad(b)];
  return (left === right ? a < b : left < right) ? -1 : 1;
}

function scalar(value: Value, indent: string | undefined): string {
  if (typeof value === "string") return text(value, indent);
  if (typeof value === "object" && value !== null) return isList(value) ? "[]" : "{}";
  if (typeof value !== "number") return String(value);
  if (!Number.isFinite(value)) return Number.isNaN(value) ? ".nan" : value > 0 ? ".inf" : "-.inf";
  // Written out in digits, it would be read as an exact integer.
  return Number.isInteger(value) && !Number.isSafeInteger(value) ? value.toExponential() : String(value);
}

/** Controls, line separators and invisible marks, none of which may reach a terminal as they are. */
const unprintable = /(?!\n)[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\uFFFE\uFFFF]/gu;
const timeOrDate = /^[-+]?\d[\d_]*(:[0-5]?\d)+(\.[\d_]*)?$|^\d{4}-\d\d?-\d\d?($|[Tt ])/;
const notPlain = /^([ #,[\]{}&*!|>'"%@`]|[-?:]( |$)|---|\.\.\.)|: | #|[: ]$/;

/** Without an `indent` the text has to fit on one line. */
function text(value: string, indent: string | undefined): string {
  const isPrintable = value.search(unprintable) < 0;
  if (isPrintable && !value.includes("\n")) {
    const looksTyped = typePlainScalar(value) !== value || timeOrDate.test(value) || value === "<<";
    if (!looksTyped) return notPlain.test(value) ? `'${value.replaceAll("'", "''")}'` : value;
  } else if (isPrintable && indent !== undefined && !/^\s| \n| $|\n\n$/.test(value)) {
    const lines = value.replace(/\n$/, "").split("\n");
    return [value.endsWith("\n") ? "|" : "|-", ...lines.map((line) => line && indent + line)].join("\n");
  }
  return JSON.stringify(value).replace(unprintable, (char) => {
    const hex = (char.codePointAt(0) as number).toString(16).toUpperCase();
    return hex.length > 4 ? `\\U${hex.padStart(8, "0")}` : `\\u${hex.padStart(4, "0")}`;
  });
}
