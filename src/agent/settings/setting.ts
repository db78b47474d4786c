import { isIPv6 } from "node:net";
import * as v from "valibot";
import type { Value } from "../../integration/value.js";
import { isAddressRange } from "../../runtime/tenant-addresses.js";

/** How the text of a variable or a flag becomes data. */
export type SettingKind = "boolean" | "number" | "string" | "path" | "duration" | "list" | "paths" | "structure";

export interface Setting<T> {
  readonly kind: SettingKind;
  readonly fallback: T;
  /** One or two sentences for `docs/configuration.md`, which is generated from them. */
  readonly doc: string;
  readonly schema: v.GenericSchema<unknown, T>;
  /** Never shown. */
  readonly secret?: boolean;
  /** For a structure with text or paths in it. By default it has YAML's types throughout. */
  readonly fromFile?: (written: InFile) => Value;
}

/** A setting's value in the settings file. */
export interface InFile {
  readonly typed: Value;
  /** The same, with `007` and `off` as they were written. */
  readonly text: Value;
  /** Counts a path from the file's folder. */
  absolute(path: string): string;
}

export function flag<F extends boolean | undefined>(
  fallback: F,
  doc: string,
): Setting<boolean | Extract<F, undefined>> {
  return { kind: "boolean", fallback: fallback as boolean, doc, schema: v.boolean("write true or false") };
}

export function integer(fallback: number, doc: string, min = 0, max = Number.MAX_SAFE_INTEGER): Setting<number> {
  const fix = `write a whole number ${max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`}`;
  const schema = v.pipe(v.number(fix), v.integer(fix), v.minValue(min, fix), v.maxValue(max, fix));
  return { kind: "number", fallback, doc, schema };
}

export function port(fallback: number, doc: string): Setting<number> {
  return integer(fallback, doc, 0, 65_535);
}

const scalarText = v.pipe(v.union([v.string(), v.number(), v.bigint()], "write text"), v.transform(String));

/** Empty means unset. An IPv6 address loses its brackets. */
export function host(doc: string): Setting<string> {
  const schema = v.pipe(
    scalarText,
    v.transform((text) => text.replace(/^\[(.*:.*)\]$/, "$1")),
    v.check((text) => /^[\w.-]*$/.test(text) || isIPv6(text), "write a name or an address, with no scheme or port"),
  );
  return { kind: "string", fallback: "", doc, schema };
}

export function string(fallback: string, doc: string): Setting<string> {
  return { kind: "string", fallback, doc, schema: scalarText };
}

export function secret(doc: string): Setting<string> {
  return { ...string("", doc), secret: true };
}

/** Empty means unset. A relative path in the settings file counts from that file's folder. */
export function path(fallback: string, doc: string): Setting<string> {
  return { ...string(fallback, doc), kind: "path" };
}

export function choice<const C extends readonly [string, ...string[]]>(choices: C, doc: string): Setting<C[number]> {
  const fix = `write one of ${choices.join(", ")}`;
  const schema = v.pipe(v.string(fix), v.toLowerCase(), v.picklist(choices, fix));
  return { kind: "string", fallback: choices[0], doc, schema };
}

/** Written as seconds, or with units as in `90s` and `1h30m`. The value is in **milliseconds**. */
export function duration(fallbackS: number, doc: string, minS = 0): Setting<number> {
  const fix = `write seconds or a duration such as 90s or 10m${minS > 0 ? `, at least ${minS} s` : ""}`;
  const schema = v.pipe(v.number(fix), v.finite(fix), v.minValue(minS * 1000, fix));
  return { kind: "duration", fallback: fallbackS * 1000, doc, schema };
}

/** The time between two rounds of some work, which 0 turns off. */
export function period(fallbackS: number, doc: string): Setting<number> {
  const setting = duration(fallbackS, doc);
  const isSane = v.check((ms: number) => ms === 0 || ms >= 100, "write at least 0.1 s, or 0 to turn it off");
  return { ...setting, schema: v.pipe(setting.schema, isSane) };
}

export function list(fallback: readonly string[], doc: string): Setting<readonly string[]> {
  return { kind: "list", fallback, doc, schema: v.array(scalarText, "write a list") };
}

export function addressRanges(doc: string): Setting<readonly string[]> {
  const isRange = v.check(
    (text: string) => text === "*" || isAddressRange(text),
    "write addresses, or ranges such as 127.0.0.0/8",
  );
  return { ...list([], doc), schema: v.array(v.pipe(scalarText, isRange), "write a list") };
}

export function paths(fallback: readonly string[], doc: string): Setting<readonly string[]> {
  return { ...list(fallback, doc), kind: "paths" };
}

/** A list of maps, or a map. In a variable it is JSON. */
export function structure<T>(schema: v.GenericSchema<unknown, T>, fallback: NoInfer<T>, doc: string): Setting<T> {
  return { kind: "structure", fallback, doc, schema };
}

/** A structure in which every scalar is text. */
export function texts<T>(schema: v.GenericSchema<unknown, T>, fallback: NoInfer<T>, doc: string): Setting<T> {
  return { ...structure(schema, fallback, doc), fromFile: ({ text }) => text };
}

/** The same setting with no fixed default, for one whose default depends on the situation. */
export function unset<T>(setting: Setting<T>): Setting<T | undefined> {
  return { ...setting, fallback: undefined };
}
