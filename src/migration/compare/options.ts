/** How the options of two checks differ, where either side may hide a secret. */
import { mask, scrubValue } from "../../integration/scrub.js";
import { canonicalJson, isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { hasHandles } from "../../secrets/handles.js";

/** One side is undefined if only the other has the option. For `tags`, each has the tags that the other lacks. */
export interface OptionDifference {
  readonly option: string;
  readonly datadog: Value | undefined;
  readonly muster: Value | undefined;
}

const masks = /\*{8,}/;
const wholeHandle = /^\s*ENC\[.*\]\s*$/s;

/** Whether it holds a handle or a mask, so that the other side may spell it in another way. */
export function hidesSecret(value: Value): boolean {
  return hasHandles(value) || masks.test(canonicalJson(value));
}

export function optionDifferences(datadog: Mapping, muster: Mapping): OptionDifference[] {
  const options = [...new Set([...Object.keys(datadog), ...Object.keys(muster)])].sort();
  return options.flatMap((option) => {
    const [theirs, ours] = [own(datadog, option), own(muster, option)];
    if (option === "tags") return tagDifference(theirs, ours);
    return agree(theirs, ours) ? [] : { option, datadog: theirs, muster: ours };
  });
}

function own(mapping: Mapping, key: string): Value | undefined {
  return Object.hasOwn(mapping, key) ? mapping[key] : undefined;
}

function tagDifference(datadog: Value | undefined, muster: Value | undefined): OptionDifference[] {
  const [theirs, ours] = [isList(datadog) ? datadog : [], isList(muster) ? muster : []];
  const [lost, gained] = [theirs.filter((tag) => !ours.includes(tag)), ours.filter((tag) => !theirs.includes(tag))];
  // A hidden tag accounts for one tag of the other side, and not for all of them.
  const unmatched = lost.filter((tag) => {
    const index = gained.findIndex((other) => agree(tag, other));
    return index < 0 || gained.splice(index, 1).length === 0;
  });
  return unmatched.length + gained.length === 0 ? [] : [{ option: "tags", datadog: unmatched, muster: gained }];
}

function agree(datadog: Value | undefined, muster: Value | undefined): boolean {
  if (datadog === undefined || muster === undefined) return datadog === muster;
  if (isList(datadog) && isList(muster)) {
    return datadog.length === muster.length && datadog.every((item, index) => agree(item, muster[index]));
  }
  if (isMapping(datadog) && isMapping(muster)) {
    return Object.keys({ ...datadog, ...muster }).every((key) => agree(own(datadog, key), own(muster, key)));
  }
  return Object.is(datadog, muster) || canStandFor(muster, datadog) || canStandFor(datadog, muster);
}

/** Datadog has resolved each handle that is a whole value. A mask stands for any text. */
function canStandFor(hidden: Value, value: Value): boolean {
  if (typeof hidden !== "string") return false;
  if (hidden === mask || (wholeHandle.test(hidden) && !hasHandles(value))) return true;
  const [first = "", ...rest] = hidden.split(masks);
  const last = rest.pop();
  if (last === undefined || typeof value !== "string" || !value.startsWith(first)) return false;
  let position = first.length;
  for (const part of rest) {
    const found = value.indexOf(part, position);
    if (found < 0) return false;
    position = found + part.length;
  }
  return value.slice(position).endsWith(last);
}

/**
 * Fit to print. Datadog's reply has the values of handles, under any name. So its side of an option is masked if
 * `hidden` has that option, which it does when some instance in Muster hides a secret there.
 */
export function masked(
  { option, datadog, muster }: OptionDifference,
  hidden: ReadonlySet<string>,
  secretKeys: readonly string[],
): OptionDifference {
  const key = option.replace(/^init_config\./, "");
  const scrub = (value: Value | undefined): Value | undefined =>
    value === undefined ? undefined : (scrubValue({ [key]: value }, secretKeys) as Mapping)[key];
  const conceal = (value: Value | undefined): Value | undefined =>
    isList(value) ? value.map(() => mask) : value && mask;
  return { option, datadog: hidden.has(option) ? conceal(datadog) : scrub(datadog), muster: scrub(muster) };
}
