import { type RunReport, sortedSet } from "../collector/report.js";
import { filterSamples, withPlainPoints } from "../collector/samples.js";
import type { Check } from "../integration/check.js";

/** What a relabel hook sees and may change. The name of an event is its title. */
export interface RelabelItem {
  readonly kind: "metric" | "service_check" | "event";
  name: string;
  tags: string[];
  hostname: string;
}

/**
 * Changes the item in place, or returns the fields to change. `null` or `false` drops it.
 * It is called for every item of every run, so it must be quick and cannot be async.
 */
export type Relabel = (item: RelabelItem, check: Check) => Partial<RelabelItem> | null | false | undefined;

export interface FilterOptions {
  /** Names of the metrics and service checks to keep, in which `*` stands for any text. Empty keeps all. */
  readonly allow?: readonly string[];
  /** Names to drop, in the same form. It wins over `allow`. */
  readonly deny?: readonly string[];
  /** Sees what the lists let through. */
  readonly relabel?: Relabel;
}

type Kind = RelabelItem["kind"];
type Labelled = { readonly name: string; readonly tags: readonly string[]; readonly hostname: string };

/**
 * Applies the lists and the hook to a report. An item on which the hook fails passes unchanged, and `onError` is
 * called. Logs, host tags and topology always pass.
 */
export function reportFilter(
  { allow = [], deny = [], relabel }: FilterOptions,
  onError: (error: unknown, check: Check) => void,
): (check: Check, report: RunReport) => RunReport {
  if (allow.length + deny.length === 0 && relabel === undefined) return (_check, report) => report;
  const [allowed, denied] = [nameTest(allow), nameTest(deny)];
  const isListed = (name: string): boolean => !denied(name) && (allow.length === 0 || allowed(name));

  function apply<T extends Labelled>(kind: Kind, items: readonly T[], check: Check): T[] {
    return items.flatMap((item) => {
      if (kind !== "event" && !isListed(item.name)) return [];
      try {
        return relabel === undefined ? [item] : relabelled(relabel, kind, item, check);
      } catch (error) {
        onError(error, check);
        return [item];
      }
    });
  }

  return (check, given) => {
    // A hook may give another answer at each run, so it is shown every point.
    const report = relabel === undefined ? given : withPlainPoints(given);
    const events = report.events.map((event) => ({ ...event, name: event.title }));
    return {
      ...report,
      metrics: apply("metric", report.metrics, check),
      ...(report.samples && { samples: filterSamples(report.samples, isListed) }),
      serviceChecks: apply("service_check", report.serviceChecks, check),
      events: apply("event", events, check).map(({ name, ...event }) => ({ ...event, title: name })),
    };
  };
}

function relabelled<T extends Labelled>(relabel: Relabel, kind: Kind, item: T, check: Check): T[] {
  const draft = { kind, name: item.name, tags: [...item.tags], hostname: item.hostname };
  const answer = relabel(draft, check);
  if (answer === null || answer === false) return [];
  if (answer instanceof Promise) {
    answer.catch(() => {});
    throw new TypeError("it returned a promise; make it a plain function");
  }
  const { name = draft.name, tags = draft.tags, hostname = draft.hostname } = answer ?? {};
  const isTextList = Array.isArray(tags) && tags.every((tag) => typeof tag === "string");
  if (typeof name !== "string" || name === "" || typeof hostname !== "string" || !isTextList) {
    throw new TypeError("name must be a string that is not empty, hostname a string, and tags a list of strings");
  }
  return [{ ...item, name, hostname, tags: sortedSet(tags) }];
}

function nameTest(patterns: readonly string[]): (name: string) => boolean {
  const exact = new Set(patterns);
  const globs = patterns.filter((pattern) => pattern.includes("*")).map((pattern) => pattern.split("*"));
  return (name) => exact.has(name) || globs.some((parts) => matchesGlob(name, parts));
}

/** This avoids a regex: a scraped target chooses the names, and could make a pattern with several stars backtrack. */
function matchesGlob(name: string, parts: readonly string[]): boolean {
  let at = 0;
  return parts.every((part, index) => {
    const found = index === 0 ? 0 : index === parts.length - 1 ? name.length - part.length : name.indexOf(part, at);
    if (found < at || !name.startsWith(part, found)) return false;
    at = found + part.length;
    return true;
  });
}
