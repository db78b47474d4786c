import { memoized } from "../integration/memoized.js";
import { compileLineRegex, type Regex } from "../integration/regex.js";
import { isList, type Mapping, type Value } from "../integration/value.js";

/** Tells which names the option `metric_patterns` lets through. */
export function metricFilter({ include, exclude }: Mapping): (name: string) => boolean {
  // An empty entry would match every name, and Datadog skips it.
  const compile = (patterns: Value | undefined): Regex[] =>
    isList(patterns) ? patterns.map(String).filter(Boolean).map(compileLineRegex) : [];
  const [included, excluded] = [compile(include), compile(exclude)];
  // Matching is slow next to the rest of a sample, and a scrape repeats each name for many series.
  return memoized(10_000, (name: string) => {
    const matches = (regex: Regex): boolean => regex.test(name);
    return !excluded.some(matches) && (included.length === 0 || included.some(matches));
  });
}
