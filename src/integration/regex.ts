import { createContext, Script } from "node:vm";
import type { RE2JS } from "re2js";
import { memoized } from "./memoized.js";
import {
  failureLastsMs,
  fairMs,
  Program,
  programsOf,
  RegexError,
  reversed,
  tooSlow,
  trivialWork,
} from "./regex-program.js";

export { RegexError };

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

/** Compiles a regex in Python's syntax, to be matched in linear time. Throws a `RegexError`. */
export function compileRegex(pattern: string): Regex {
  return regexOf(pattern, 500);
}

/** As `compileRegex`, for names, labels and lines. They are matched on the runner's own thread, so it gives up sooner. */
export function compileLineRegex(pattern: string): Regex {
  return regexOf(pattern, 100);
}

/** The regex of a relabelling rule. It is in Go's syntax, must match the whole text, and its dot matches a newline. */
export interface RelabelRegex {
  matches(text: string): boolean;
  /** The groups by number and by name. It is empty for a text that does not match. */
  groups(text: string): ReadonlyMap<string, string | undefined>;
}

const relabelProgramOf = memoized(2000, (pattern: string) => new Program(`^(?s:${pattern})$`));

/** Throws a `RegexError`, and so do the methods, as those of a `Regex`. */
export function compileRelabelRegex(pattern: string): RelabelRegex {
  // Most rules have the default, which needs no engine.
  if (pattern === "(.*)") return { matches: () => true, groups: (text) => new Map().set("0", text).set("1", text) };
  if (pattern.length > 20_000) throw new RegexError("unsupported", "is too large. Split it over several rules.");
  const program = relabelProgramOf(pattern);
  if (program.flags !== 0)
    throw new RegexError("invalid", "is not valid: Go has no lookbehinds. Write it another way.");
  const budget = new TimeBudget(100);
  const names = Object.entries(program.engine.namedGroups());
  return {
    matches: (text) => budget.run(program, text, (engine) => engine.test(text)),
    groups(text) {
      const found = budget.run(program, text, (engine) => groupsFrom(engine, text, 0)) ?? [];
      const numbers = found.map((_, number) => [String(number), number] as const);
      return new Map([...numbers, ...names].map(([name, number]) => [name, found[number]]));
    },
  };
}

function regexOf(pattern: string, creditMs: number): Regex {
  const programs = programsOf(pattern);
  if (programs === undefined) return literal(pattern);
  const { forward, backward, groupCount } = programs;
  const budget = new TimeBudget(creditMs);
  /** Where the first match starts. The longest match in the reversed text ends there. */
  const startIn = (program: Program, text: string): number | undefined => {
    const match = budget.run(program, text, (engine) => engine.exec(reversed(text)));
    return match ? text.length - (match[0] ?? "").length : undefined;
  };
  if (backward === undefined) {
    return {
      groupCount,
      test: (text) => budget.run(forward, text, (engine) => engine.test(text)),
      testStart: (text) => budget.run(forward, text, (engine) => engine.matcher(text).lookingAt()),
      exec: (text) => budget.run(forward, text, (engine) => groupsFrom(engine, text, 0)),
    };
  }
  return {
    groupCount,
    test: (text) => startIn(backward, text) !== undefined,
    testStart: (text) => startIn(backward, text) === 0,
    exec(text) {
      if (forward === undefined) {
        const reason = "gives no groups, since its lookaheads hold one or do not come first. Move them to the start.";
        throw new RegexError("unsupported", reason);
      }
      const start = startIn(backward, text);
      return start === undefined ? undefined : budget.run(forward, text, (engine) => groupsFrom(engine, text, start));
    },
  };
}

function groupsFrom(engine: RE2JS, text: string, start: number): (string | undefined)[] | undefined {
  const matcher = engine.matcher(text);
  if (!matcher.find(start)) return undefined;
  return Array.from({ length: engine.groupCount() + 1 }, (_, group) => matcher.group(group) ?? undefined);
}

function literal(pattern: string): Regex {
  return {
    test: (text) => text.includes(pattern),
    testStart: (text) => text.startsWith(pattern),
    exec: (text) => (text.includes(pattern) ? [pattern] : undefined),
    groupCount: 0,
  };
}

/** Program size times text length: up to this a match is over in a moment, and needs no watchdog. */
const unguardedWork = 1_000_000;
/** How fast the credit refills: the share of the process's time that one regex may keep spending on slow matches. */
const creditPerMs = 0.02;
const creditAfterFailureMs = 20;

let guard: { readonly script: Script; readonly context: { work?: () => unknown } } | undefined;

/**
 * Limits the time that one user of a regex may spend on matches. Linear time is still the pattern's size times the
 * text's, which can come to minutes. So slow matches use up a credit, which slowly refills. It is never shared, so one
 * check cannot spend another's. After a failure it stays small for a while, or many slow checks would each block the
 * process on every run.
 */
class TimeBudget {
  readonly #usualCreditMs: number;
  #creditMs = Infinity;
  #creditAtMs = 0;
  #failedAtMs = -Infinity;

  constructor(usualCreditMs: number) {
    this.#usualCreditMs = usualCreditMs;
  }

  run<T>(program: Program, text: string, match: (engine: RE2JS) => T): T {
    const work = program.size * text.length;
    if (work <= trivialWork) return match(program.engine);
    const began = performance.now();
    const failedLately = began < this.#failedAtMs + failureLastsMs;
    const fullMs = failedLately ? creditAfterFailureMs : this.#usualCreditMs;
    const freeMs = fairMs(program, text.length);
    this.#creditMs = Math.min(fullMs, this.#creditMs + (began - this.#creditAtMs) * creditPerMs);
    this.#creditAtMs = began;
    const charged = (): T => {
      const startedAtMs = performance.now();
      const result = match(program.engine);
      // One match never takes the whole credit, since a pause of the whole process looks like a slow match.
      this.#creditMs -= Math.min(fullMs / 3, performance.now() - startedAtMs - freeMs);
      return result;
    };
    try {
      const result = work <= unguardedWork && !failedLately ? charged() : withDeadline(charged, freeMs + fullMs);
      if (this.#creditMs > 0) return result;
    } catch (error) {
      // The error is made in the guard's context, so it is no instance of this one's `Error`.
      if ((error as NodeJS.ErrnoException).code !== "ERR_SCRIPT_EXECUTION_TIMEOUT") throw error;
      program.reset();
    }
    this.#failedAtMs = began;
    this.#creditMs = creditAfterFailureMs;
    throw tooSlow();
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
