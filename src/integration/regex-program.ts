// Compiles users' regexes for RE2, and caches the results. regex.ts runs them on this thread, and regex-thread.ts on
// another.

import { createRequire } from "node:module";
import type { RE2JS } from "re2js";
import { messageOf, UserError } from "../runtime/errors.js";
import { memoized } from "./memoized.js";
import { mirror, translatePythonRegex, withoutLookaheads } from "./python-regex.js";

export class RegexError extends UserError {
  /** `unsupported` when Python would take it. */
  readonly kind: "invalid" | "unsupported";
  /** The rest of a sentence that starts with the regex's name. */
  readonly reason: string;

  constructor(kind: "invalid" | "unsupported", reason: string) {
    super(`The regex ${reason}`);
    this.kind = kind;
    this.reason = reason;
  }
}

const maxPatternLength = 10_000;
const maxProgramSize = 20_000;
const tooLarge = "is too large. Shorten it, or use smaller repeat counts.";

/** A source for RE2, compiled. All users of a pattern share it. */
export class Program {
  readonly source: string;
  readonly flags: number;
  readonly size: number;
  engine: RE2JS;

  constructor(source: string, longestMatch = false) {
    const { LOOKBEHINDS, LONGEST_MATCH } = library();
    this.source = source;
    this.flags = (/\(\?<[=!]/.test(source) ? LOOKBEHINDS : 0) | (longestMatch ? LONGEST_MATCH : 0);
    try {
      this.engine = library().compile(source, this.flags);
    } catch (error) {
      // The part that the library quotes is of the translation, and may be of a secret.
      const cause = messageOf(error).replace(/^error parsing regexp: |: `.*$/gs, "");
      if (/too large|nests too deep|repeat count/.test(cause)) throw new RegexError("unsupported", tooLarge);
      const fix = "Put a backslash before a special character to match it.";
      throw new RegexError("invalid", `is not valid: ${cause}. ${fix}`);
    }
    this.size = this.engine.programSize();
    if (this.size > maxProgramSize) throw new RegexError("unsupported", tooLarge);
  }

  /** Compiles it again after a match was interrupted, which may have left the engine's tables half updated. */
  reset(): void {
    this.engine = library().compile(this.source, this.flags);
  }
}

/** Validation is synchronous, and most configs have no regex, so the library is required on first use. */
function library(): typeof RE2JS {
  return (createRequire(import.meta.url)("re2js") as typeof import("re2js")).RE2JS;
}

/** A pattern with lookaheads is matched `backward`, on the reversed text. `forward` then serves only to find groups. */
type Programs = { readonly groupCount: number } & (
  | { readonly forward: Program; readonly backward?: undefined }
  | { readonly forward: Program | undefined; readonly backward: Program }
);

/** A refusal is remembered too, since it may take as long to find as a program takes to compile. */
const compileOnce = memoized(2000, (pattern: string): Programs | RegexError => {
  try {
    return compile(pattern);
  } catch (error) {
    if (error instanceof RegexError) return error;
    throw error;
  }
});

/** Undefined for a pattern that is plain text. Throws a `RegexError`. */
export function programsOf(pattern: string): Programs | undefined {
  if (!/[\\^$.|?*+()[\]{}]/.test(pattern)) return undefined;
  const programs = compileOnce(pattern);
  if (programs instanceof RegexError) throw programs;
  return programs;
}

function compile(pattern: string): Programs {
  if (pattern.length > maxPatternLength) throw new RegexError("unsupported", tooLarge);
  const translation = translatePythonRegex(pattern);
  if ("unsupported" in translation) throw lacking(translation.unsupported);
  const plain = new Program(withoutLookaheads(translation.source));
  const groupCount = plain.engine.groupCount();
  if (plain.source === translation.source) return { groupCount, forward: plain };
  const mirrored = mirror(translation.source);
  if (mirrored === undefined) throw lacking("both a lookahead and a lookbehind");
  const forward = mirrored.rest === undefined ? undefined : new Program(mirrored.rest);
  return { groupCount, forward, backward: new Program(mirrored.backward, true) };
}

function lacking(feature: string): RegexError {
  return new RegexError("unsupported", `has ${feature}, which Muster's regexes lack. Write it another way.`);
}

/** Reverses a text, but keeps the two code units of a surrogate pair in order. */
export function reversed(text: string): string {
  const units = Buffer.from(text, "utf16le").reverse().swap16().toString("utf16le");
  return units.replace(/([\udc00-\udfff])([\ud800-\udbff])/g, "$2$1");
}

/** Program size times text length: up to this a match is over in about a millisecond, and is not timed. */
export const trivialWork = 10_000;
/** For this long after a match was too slow, the same user's matches are stopped much sooner. */
export const failureLastsMs = 300_000;

/** The time that an ordinary match stays within. Lookarounds rule out the engine's fastest way. */
export function fairMs({ flags }: Program, textLength: number): number {
  return 0.1 + textLength * (flags === 0 ? 0.0001 : 0.0015);
}

export function tooSlow(): RegexError {
  return new RegexError("unsupported", "takes too long on this text. Simplify it, or use smaller repeat counts.");
}
