import { type Status, statusNames } from "../collector/report.js";
import { isList, isMapping, type Mapping, toJson, type Value } from "../integration/value.js";
import { durationMs } from "../runtime/duration.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";

// Readers of what users write. Each throws a `UserError` whose message follows the name of the option.

export function refuse(value: Value | undefined, expected: string): never {
  const shown = value === undefined ? "Nothing" : toJson(value).slice(0, 80);
  throw new UserError(`${shown} is not valid. Write ${expected}.`);
}

/** Reads `key` if it is set, and puts the key in front of any complaint. */
export function readKey<T>(from: Mapping, key: string, read: (value: Value) => T): T | undefined {
  const value = from[key];
  return value === undefined || value === null ? undefined : within(key, () => read(value));
}

export function within<T>(place: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new UserError(`${place}: ${messageOf(error)}`);
  }
}

export function readStatus(value: Value): Status {
  const word = typeof value === "object" ? "" : String(value).trim().toLowerCase();
  const status = ([0, 1, 2, 3] as const).find((code) => word === `${code}` || word === statusNames[code].toLowerCase());
  return status ?? refuse(value, "OK, WARNING, CRITICAL or UNKNOWN");
}

/** What a notice can be about. OK stands for a recovery, and CRITICAL also for a host that is down. */
export type Cause = Status | "flapping" | "unreachable";

export function readCause(value: Value): Cause {
  const word = String(value).toLowerCase();
  if (word === "flapping" || word === "unreachable") return word;
  try {
    return readStatus(value);
  } catch {
    return refuse(value, "OK, WARNING, CRITICAL, UNREACHABLE, UNKNOWN or FLAPPING");
  }
}

export function readText(value: Value): string {
  const isText = typeof value === "number" || (typeof value === "string" && value !== "");
  return isText ? String(value) : refuse(value, "text");
}

export function readBoolean(value: Value): boolean {
  const word = typeof value === "object" ? "" : String(value);
  if (/^(true|yes|on|1)$/i.test(word)) return true;
  return /^(false|no|off|0)$/i.test(word) ? false : refuse(value, "true or false");
}

export function numberReader(min: number, max: number, whole: "whole" | "any"): (value: Value) => number {
  return (value) => {
    const number =
      typeof value === "number" || (typeof value === "string" && value !== "") ? Number(value) : Number.NaN;
    if (number >= min && number <= max && (whole === "any" || Number.isInteger(number))) return number;
    return refuse(value, `a ${whole === "whole" ? "whole " : ""}number from ${min} to ${max}`);
  };
}

const maxDurationMs = 366 * 86_400_000;

/** Gives milliseconds. */
export function durationReader(minS: number): (value: Value) => number {
  return (value) => {
    const ms = durationMs(value);
    if (ms >= minS * 1000 && ms <= maxDurationMs) return ms;
    return refuse(value, `seconds or a duration such as 90s or 10m, from ${minS} s to a year`);
  };
}

/** How often something repeats, or 0 for never. Below a second it would flood the reactions. */
export function readRepeat(value: Value): number {
  return durationMs(value) === 0 ? 0 : durationReader(1)(value);
}

/** A single item counts as a list of one. */
export function readList<T>(value: Value, maxItems: number, read: (item: Value) => T): T[] {
  if (!isList(value)) return [read(value)];
  if (value.length > maxItems) throw new UserError(`It has ${value.length} items. Keep to ${maxItems}.`);
  return value.map((item, index) => within(`item ${index + 1}`, () => read(item)));
}

export function readMapping(value: Value, keys: readonly string[]): Mapping {
  if (!isMapping(value)) return refuse(value, `a map with the keys ${keys.join(", ")}`);
  const stray = Object.keys(value).find((key) => !keys.includes(key));
  if (stray === undefined) return value;
  throw new UserError(`There is no key "${stray}".${didYouMean(stray, keys) || ` The keys are ${keys.join(", ")}.`}`);
}
