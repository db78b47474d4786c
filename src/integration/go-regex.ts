import { createRequire } from "node:module";
import type * as Re2 from "re2js";
import { messageOf, UserError } from "../runtime/errors.js";

/** An unanchored test in Go's syntax, which Datadog's settings use. The library loads only when one is set. */
export function goRegex(pattern: string, setting: string): (text: string) => boolean {
  const { RE2JS }: typeof Re2 = createRequire(import.meta.url)("re2js");
  try {
    const regex = RE2JS.compile(pattern);
    return (text) => regex.matcher(text).find();
  } catch (error) {
    throw new UserError(`Bad value for ${setting}: ${messageOf(error)}. Write a regular expression in RE2 syntax.`);
  }
}
