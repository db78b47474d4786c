import { createRequire } from "node:module";
import { createContext, Script } from "node:vm";
import type { RE2JS } from "re2js";
import { messageOf, UserError } from "../runtime/errors.js";
import { translatePythonRegex } from "./python-regex.js";

/** A user's regex. Its methods throw a `RegexError` rather than hold up the process. */
export interface Regex {
  /** Whether it matches anywhere, as Python's `search`. */
  test(text: string): boolean;
  /** Whether it matches at the start, as Python's `match`. */
  testStart(text: string): boolean;
  /** The first match and then its groups. */
  exec(text: string): readonly (string | undefined)[] | undefined;
  readonly groupCount: number;
}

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

const longestPattern = 10_000;
const largestProgram = 20_000;
const mostCached = 2000;
const cache = new Map<string, Regex | RegexError>();

/** Compiles a regex in Python's syntax, to be matched in linear time. Throws a `RegexError`. */
export function compileRegex(pattern: string): Regex {
  let entry = cache.get(pattern);
  if (entry === undefined) {
    try {
      entry = /[\\^$.|?*+()[\]{}]/.test(pattern) ? new LinearRegex(pattern) : literal(pattern);
    } catch (error) {
      if (!(error instanceof RegexError)) throw error;
      entry = error;
    }
    if (cache.size >= mostCached) cache.clear();
    cache.set(pattern, entry);
  }
  if (entry instanceof RegexError) throw entry;
  return entry;
}

function literal(pattern: string): Regex {
  return {
    test: (text) => text.includes(pattern),
    testStart: (text) => text.startsWith(pattern),
    exec: (text) => (text.includes(pattern) ? [pattern] : undefined),
    groupCount: 0,
  };
}

function compileProgram(pattern: string): RE2JS {
  const tooLarge = "is too large. Shorten it, or use smaller repeat counts.";
  if (pattern.length > longestPattern) throw new RegexError("unsupported", tooLarge);
  const translation = translatePythonRegex(pattern);
  if ("unsupported" in translation) {
    const reason = `has ${translation.unsupported}, which cannot be matched in linear time. Write it without one.`;
    throw new RegexError("unsupported", reason);
  }
  // Validation is synchronous, and most configs have no regex, so the library is required here.
  const engine = (createRequire(import.meta.url)("re2js") as typeof import("re2js")).RE2JS;
  let program: RE2JS;
  try {
    program = engine.compile(translation.source, /\(\?<[=!]/.test(pattern) ? engine.LOOKBEHINDS : 0);
  } catch (error) {
    // The part that the library quotes is of the translation, and may be of a secret.
    const cause = messageOf(error).replace(/^error parsing regexp: |: `.*$/gs, "");
    if (/too large|nests too deep/.test(cause)) throw new RegexError("unsupported", tooLarge);
    throw new RegexError("invalid", `is not valid: ${cause}. Put a backslash before a special character to match it.`);
  }
  if (program.programSize() > largestProgram) throw new RegexError("unsupported", tooLarge);
  return program;
}

/** Program size times text length: up to this a match is over in well under a millisecond, and is not timed. */
const trivialWork = 10_000;
/** Up to this a match takes some tens of milliseconds at worst, and needs no watchdog. */
const unguardedWork = 1_000_000;
const fairMsPerCharacter = 0.0001;
const fairMsPerMatch = 0.05;
const fullCreditMs = 500;
/** The share of the process's time that one regex may go on taking beyond what is fair. */
const creditPerMs = 0.02;

let guard: { readonly script: Script; readonly context: { work?: () => unknown } } | undefined;

/**
 * Linear time is still the size of the pattern times that of the text, which can come to minutes. So each regex
 * has a credit of time, which slow matches use up and which comes back slowly.
 */
class LinearRegex implements Regex {
  readonly groupCount: number;
  readonly #pattern: string;
  readonly #size: number;
  #program: RE2JS;
  #creditMs = fullCreditMs;
  #creditAtMs = 0;

  constructor(pattern: string) {
    this.#pattern = pattern;
    this.#program = compileProgram(pattern);
    this.#size = this.#program.programSize();
    this.groupCount = this.#program.groupCount();
  }

  test(text: string): boolean {
    return this.#metered(text, () => this.#program.test(text));
  }

  testStart(text: string): boolean {
    return this.#metered(text, () => this.#program.matcher(text).lookingAt());
  }

  exec(text: string): readonly (string | undefined)[] | undefined {
    return this.#metered(text, () => this.#program.exec(text)?.slice());
  }

  #metered<T>(text: string, match: () => T): T {
    const work = this.#size * text.length;
    if (work <= trivialWork) return match();
    const began = performance.now();
    const fairMs = fairMsPerMatch + text.length * fairMsPerCharacter;
    this.#creditMs = Math.min(fullCreditMs, this.#creditMs + (began - this.#creditAtMs) * creditPerMs);
    this.#creditAtMs = began;
    if (this.#creditMs < fullCreditMs / 2) throw tooSlow();
    try {
      return work <= unguardedWork ? match() : withDeadline(match, fairMs + this.#creditMs);
    } catch (error) {
      if (!isTimeout(error)) throw error;
      // It was stopped at an arbitrary point, perhaps halfway through an update of its tables.
      this.#program = compileProgram(this.#pattern);
      throw tooSlow();
    } finally {
      this.#creditMs = Math.max(0, this.#creditMs - Math.max(0, performance.now() - began - fairMs));
    }
  }
}

function withDeadline<T>(work: () => T, ms: number): T {
  guard ??= { script: new Script("work()"), context: createContext() };
  guard.context.work = work;
  try {
    return guard.script.runInContext(guard.context, { timeout: Math.ceil(ms) });
  } finally {
    guard.context.work = undefined;
  }
}

/** The error is made in the guard's context, so it is no instance of this one's `Error`. */
function isTimeout(error: unknown): boolean {
  return (error as { code?: unknown } | undefined)?.code === "ERR_SCRIPT_EXECUTION_TIMEOUT";
}

function tooSlow(): RegexError {
  return new RegexError("unsupported", "takes too long on this text. Simplify it, or use smaller repeat counts.");
}
