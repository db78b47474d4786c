/** Kubernetes' selector language, as in `team=shop,env in (prod,eu),!canary`. It picks by labels or by tags. */
import { UserError } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";
import { isList, isMapping } from "./value.js";

export type Labels = Readonly<Record<string, string>>;

/** One condition, in the form of Kubernetes' `matchExpressions`. `a=b` is `In` with one value, and `a!=b` is `NotIn`. */
export interface SelectorTerm {
  readonly key: string;
  readonly operator: "In" | "NotIn" | "Exists" | "DoesNotExist" | "Gt" | "Lt";
  readonly values: readonly string[];
}

/** Every term must hold, so a selector with none picks everything. */
export type Selector = readonly SelectorTerm[];

const maxLength = 16_384;
const maxTerms = 100;
/** Wider than a label's alphabet, since a tag's value may hold `:` and `/`. */
const word = String.raw`[^\s,()=!<>&|"'{}\[\]]`;
const termPattern = new RegExp(
  String.raw`^(?:!\s*(?<absent>${word}+)|(?<key>${word}+)(?:\s*(?<sign>==?|!=|[<>])\s*(?<value>${word}*)|\s+(?<set>in|notin)\s*\((?<list>[^()]*)\))?)$`,
);
const valuePattern = new RegExp(`^${word}*$`);
const operatorsBySign = {
  "=": "In",
  "==": "In",
  in: "In",
  "!=": "NotIn",
  notin: "NotIn",
  ">": "Gt",
  "<": "Lt",
} as const;
const forms = "Write terms such as a=b, a!=b, a in (b,c), a notin (b,c), a or !a, with commas between them.";

/** Throws a `UserError` with the term at fault and the fix. */
export function parseSelector(text: string): Selector {
  if (text.length > maxLength) throw new UserError(`A selector has at most ${maxLength} characters. Shorten it.`);
  if (text.trim() === "") return [];
  // A comma between brackets belongs to a list of values.
  const written = text.match(/(?:^|(?<=,))(?:\([^()]*\)|[^,])*/g) ?? [];
  return withinLimit(written.map((term) => parseTerm(term.trim())));
}

function parseTerm(text: string): SelectorTerm {
  const fail = (fix: string): never => {
    throw new UserError(`${JSON.stringify(text.slice(0, 100))} is not a term of a selector. ${fix}`);
  };
  const { absent, key = absent, sign, value = "", set, list } = termPattern.exec(text)?.groups ?? {};
  if (key === undefined) return fail(forms);
  if (key.includes(":")) return fail('Write "=" between a key and its value, for a tag too.');
  const written = (sign ?? set) as keyof typeof operatorsBySign | undefined;
  if (written === undefined) return { key, operator: absent === undefined ? "Exists" : "DoesNotExist", values: [] };
  const values = list === undefined ? [value] : list.split(",").map((item) => item.trim());
  if (!values.every((item) => valuePattern.test(item))) return fail("Put commas between its values, and no quotes.");
  if ((written === ">" || written === "<") && !isInteger(value)) return fail(`Put a whole number after "${written}".`);
  return { key, operator: operatorsBySign[written], values };
}

/** Reads Kubernetes' `{matchLabels, matchExpressions}`. Throws a `UserError` with the field at fault and the fix. */
export function fromLabelSelector(written: unknown): Selector {
  const { matchLabels = null, matchExpressions = null, ...rest } = mapOf(written, "A label selector");
  refuseStray(rest, ["matchLabels", "matchExpressions"]);
  if (matchExpressions !== null && !isList(matchExpressions)) throw new UserError("matchExpressions must be a list.");
  const pairs = Object.entries(mapOf(matchLabels ?? {}, "matchLabels")).map(
    ([key, value]): SelectorTerm => ({ key, operator: "In", values: [textOf(value, `matchLabels.${key}`)] }),
  );
  const expressions = (matchExpressions ?? []).map((item, index) => expressionOf(item, `matchExpressions[${index}]`));
  return withinLimit([...pairs, ...expressions]);
}

function expressionOf(written: unknown, path: string): SelectorTerm {
  const { key, operator, values: listed, ...rest } = mapOf(written, path);
  refuseStray(rest, ["key", "operator", "values"]);
  const values = listed ?? [];
  if (typeof key !== "string" || key === "") throw new UserError(`${path} needs a key.`);
  if (operator === "In" || operator === "NotIn") {
    if (!isList(values) || values.length === 0) throw new UserError(`${path} needs a list of values for ${operator}.`);
    return { key, operator, values: values.map((value) => textOf(value, `A value of ${path}`)) };
  }
  if (operator !== "Exists" && operator !== "DoesNotExist") {
    throw new UserError(`The operator of ${path} must be In, NotIn, Exists or DoesNotExist.`);
  }
  if (!isList(values) || values.length > 0) throw new UserError(`${path} takes no values for ${operator}.`);
  return { key, operator, values: [] };
}

function mapOf(written: unknown, what: string): Readonly<Record<string, unknown>> {
  if (isMapping(written)) return written;
  throw new UserError(`${what} must be a map.`);
}

function textOf(written: unknown, what: string): string {
  if (typeof written === "string") return written;
  throw new UserError(`${what} must be text. Put it in quotes.`);
}

function refuseStray(rest: object, known: readonly string[]): void {
  const [stray] = Object.keys(rest);
  if (stray === undefined) return;
  const hint = didYouMean(stray, known) || ` Its fields are ${known.join(", ")}.`;
  throw new UserError(`${JSON.stringify(stray.slice(0, 100))} is not a field of a label selector.${hint}`);
}

function withinLimit(selector: Selector): Selector {
  if (selector.length <= maxTerms) return selector;
  throw new UserError(`A selector has at most ${maxTerms} terms, and this has ${selector.length}. Shorten it.`);
}

/** The first term that these labels do not meet. Undefined means that the selector picks them. */
export function failedTerm(selector: Selector, labels: Labels): SelectorTerm | undefined {
  return selector.find((term) => !holds(term, Object.hasOwn(labels, term.key) ? [labels[term.key] as string] : []));
}

/** The same for `key:value` tags. A key may have several values: `=` needs one of them to fit, and `!=` none. */
export function failedTagTerm(selector: Selector, tags: readonly string[]): SelectorTerm | undefined {
  return selector.find((term) => !holds(term, tagValues(tags, term.key)));
}

export function matchesLabels(selector: Selector, labels: Labels): boolean {
  return failedTerm(selector, labels) === undefined;
}

export function matchesTags(selector: Selector, tags: readonly string[]): boolean {
  return failedTagTerm(selector, tags) === undefined;
}

/** A tag without a colon has the empty value. */
export function tagValues(tags: readonly string[], key: string): string[] {
  const values: string[] = [];
  for (const tag of tags) {
    if ((tag.length === key.length || tag[key.length] === ":") && tag.startsWith(key))
      values.push(tag.slice(key.length + 1));
  }
  return values;
}

function holds({ operator, values }: SelectorTerm, found: readonly string[]): boolean {
  switch (operator) {
    case "In":
      return found.some((value) => values.includes(value));
    case "NotIn":
      return !found.some((value) => values.includes(value));
    case "Exists":
      return found.length > 0;
    case "DoesNotExist":
      return found.length === 0;
    case "Gt":
      return found.some((value) => isInteger(value) && Number(value) > Number(values[0]));
    case "Lt":
      return found.some((value) => isInteger(value) && Number(value) < Number(values[0]));
  }
}

function isInteger(text: string): boolean {
  return /^-?\d+$/.test(text);
}

export function formatTerm({ key, operator, values }: SelectorTerm): string {
  if (operator === "Exists") return key;
  if (operator === "DoesNotExist") return `!${key}`;
  if (values.length === 1) return `${key}${{ In: "=", NotIn: "!=", Gt: ">", Lt: "<" }[operator]}${values[0]}`;
  return `${key} ${operator.toLowerCase()} (${values.join(",")})`;
}

export function formatSelector(selector: Selector): string {
  return selector.map(formatTerm).join(",");
}
