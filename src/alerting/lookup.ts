import type { DispatchView } from "../clusterchecks/view.js";
import { shorten } from "../collector/result.js";
import { type Check, checkId } from "../integration/check.js";
import { scrubUrls } from "../integration/scrub.js";
import { UserError } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";
import { nameOf, ownerOf, serviceOf } from "./subject.js";

export class NoSuchCheckError extends UserError {}

const maxNamesForSuggestion = 2000;
const maxShown = 10;

/**
 * The checks that `written` names, by the most exact reading that fits any: an identity or a check ID; an instance's
 * name, alone or as `check:name` or `service/name`; then every check of a service, or of a kind.
 * With `view`, the ID that a check's runner shows counts too.
 */
export function findChecks(checks: Iterable<Check>, written: string, view?: DispatchView): Check[] {
  const target = scrubUrls(written);
  const [exact, named, grouped]: [Check[], Check[], Check[]] = [[], [], []];
  const names = new Set<string>();
  const idStem = /^(.*:)[0-9a-f]+$/s.exec(target)?.[1];
  for (const check of checks) {
    const [name, service, home, id] = [nameOf(check), serviceOf(check), ownerOf(check), checkId(check)];
    // Dispatch changes only the digest at the end of an ID.
    const placement = id === idStem + check.digest ? view?.placement(check.digest) : undefined;
    const shownId = placement && view?.asDispatched(placement).id;
    if ([check.identity, id, check.digest, shownId].includes(target)) exact.push(check);
    else if (namesOf(check).includes(target)) named.push(check);
    else if (target === service || target === home || target === check.name) grouped.push(check);
    if (names.size < maxNamesForSuggestion) names.add(name);
  }
  const found = [exact, named, grouped].find((matches) => matches.length > 0);
  if (found !== undefined) return found;
  const fix = didYouMean(target, names) || " Give an instance's name, or an ID from `muster clusterchecks`.";
  throw new NoSuchCheckError(`No check is known as "${shorten(target, 200)}".${fix}`);
}

/** The checks under each name that `findChecks` knows them by, for callers that look up too often to search. */
export function indexByName(checks: Iterable<Check>): Map<string, Check[]> {
  const index = new Map<string, Check[]>();
  for (const check of checks) {
    for (const name of new Set(namesOf(check))) {
      if (index.get(name)?.push(check) === undefined) index.set(name, [check]);
    }
  }
  return index;
}

function namesOf(check: Check): string[] {
  const name = nameOf(check);
  return [name, `${check.name}:${name}`, `${serviceOf(check)}/${name}`, `${ownerOf(check)}/${name}`];
}

export function requireOne(matches: readonly Check[], target: string, fix: string): void {
  if (matches.length === 1) return;
  const lines = matches.slice(0, maxShown).map((check) => `  ${checkId(check)}  ${serviceOf(check) || check.source}`);
  if (matches.length > maxShown) lines.push(`  and ${matches.length - maxShown} more`);
  throw new UserError([`"${target}" matches ${matches.length} checks. ${fix}`, ...lines].join("\n"));
}
