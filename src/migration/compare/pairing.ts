/** Finds, for each check of Datadog, the one of Muster that stands for it. */
import { type Check, instanceName } from "../../integration/check.js";
import { canonicalJson, isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { groupBy } from "../../runtime/group-by.js";
import { hidesSecret, masked, type OptionDifference, optionDifferences } from "./options.js";

/** One instance, as a runner would get it. */
export type ResolvedCheck = Pick<
  Check,
  "name" | "instance" | "initConfig" | "provider" | "source" | "serviceId" | "nodeName"
>;

export interface Pair {
  readonly muster: ResolvedCheck;
  /** With secrets masked. Empty if the two are the same. */
  readonly differences: readonly OptionDifference[];
}

interface Pairing {
  readonly pairs: Pair[];
  readonly onlyDatadog: ResolvedCheck[];
  readonly onlyMuster: ResolvedCheck[];
}

interface PairingOptions {
  /** Whether Muster would go on taking this check from Datadog, unless it has a plain twin of it. */
  isKept(check: ResolvedCheck): boolean;
  readonly secretKeys: readonly string[];
}

interface Candidate {
  readonly check: ResolvedCheck;
  readonly options: Mapping;
}

/** Keeps the search linear when thousands of instances of one file have nothing that tells them apart. */
const maxCandidates = 50;

export function pairChecks(
  datadog: readonly ResolvedCheck[],
  muster: readonly ResolvedCheck[],
  { isKept, secretKeys }: PairingOptions,
): Pairing {
  let [theirs, ours] = [candidatesOf(datadog), candidatesOf(muster)];
  const hidden = hiddenOptions([...theirs, ...ours]);
  const hiddenOf = ({ name }: ResolvedCheck): ReadonlySet<string> => hidden.get(name) ?? new Set();
  const plain = ({ check, options }: Candidate, alsoLeftOut?: string): Value =>
    Object.entries(options).filter(([option]) => option !== alsoLeftOut && !hiddenOf(check).has(option));

  /** From the surest sign that two instances are one to the weakest. Undefined pairs with nothing. */
  const signs: readonly ((candidate: Candidate, isTheirs: boolean) => Value | undefined)[] = [
    (candidate) => plain(candidate),
    (candidate) => plain(candidate, "tags"),
    ({ check }) => instanceName(check.instance) || undefined,
    ({ check }, isTheirs) => (instanceName(check.instance) !== "" || (isTheirs && isKept(check)) ? undefined : ""),
  ];
  const pairs: Pair[] = [];
  for (const signOf of signs) {
    const keyOf = (candidate: Candidate, isTheirs: boolean): string | undefined => {
      const sign = signOf(candidate, isTheirs);
      return sign === undefined ? undefined : canonicalJson([candidate.check.name, candidate.check.serviceId, sign]);
    };
    const free = groupBy(ours, (candidate) => keyOf(candidate, false));
    theirs = theirs.filter((candidate) => {
      const key = keyOf(candidate, true);
      const pair = key === undefined ? undefined : takeClosest(candidate, free.get(key) ?? []);
      if (pair === undefined) return true;
      const differences = pair.differences.map((each) => masked(each, hiddenOf(pair.muster), secretKeys));
      pairs.push({ muster: pair.muster, differences });
      return false;
    });
    ours = [...free.values()].flat();
  }
  return { pairs, onlyDatadog: theirs.map(({ check }) => check), onlyMuster: ours.map(({ check }) => check) };
}

/** In an order that depends only on their content. Equal instances count once, since Muster runs them once. */
function candidatesOf(checks: readonly ResolvedCheck[]): Candidate[] {
  const byContent = new Map<string, Candidate>();
  for (const check of checks) {
    const options = optionsOf(check);
    byContent.set(canonicalJson([check.name, check.serviceId, options]), { check, options });
  }
  return [...byContent].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, candidate]) => candidate);
}

/** All that is compared, in one mapping with sorted keys. */
function optionsOf({ instance, initConfig, nodeName }: ResolvedCheck): Mapping {
  const shared = Object.entries(isMapping(initConfig) ? initConfig : {});
  const tags = isList(instance.tags)
    ? instance.tags.map((tag) => (typeof tag === "string" ? tag : canonicalJson(tag)))
    : [];
  const options: Mapping = {
    ...instance,
    // Muster learns the cluster's ID only once it runs there, and it then has the same one as Datadog.
    tags: [...new Set(tags)].filter((tag) => !tag.startsWith("orch_cluster_id:")).sort(),
    ...Object.fromEntries(shared.map(([key, value]) => [`init_config.${key}`, value])),
    ...(nodeName !== "" && { "(node)": nodeName }),
  };
  return Object.fromEntries(Object.entries(options).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** By check name, the options in which any instance hides a secret. */
function hiddenOptions(candidates: readonly Candidate[]): Map<string, Set<string>> {
  const hidden = new Map<string, Set<string>>();
  for (const [name, group] of groupBy(candidates, ({ check }) => check.name)) {
    const all = group.flatMap(({ options }) => Object.entries(options));
    hidden.set(name, new Set(all.filter(([, value]) => hidesSecret(value)).map(([option]) => option)));
  }
  return hidden;
}

/** Removes from `free` the candidate with the fewest differences. */
function takeClosest({ options }: Candidate, free: Candidate[]): Pair | undefined {
  let best: (Pair & { readonly index: number }) | undefined;
  for (const [index, { check, options: other }] of free.slice(0, maxCandidates).entries()) {
    const differences = optionDifferences(options, other);
    if (differences.length < (best?.differences.length ?? Infinity)) best = { muster: check, differences, index };
    if (differences.length === 0) break;
  }
  if (best !== undefined) free.splice(best.index, 1);
  return best;
}
