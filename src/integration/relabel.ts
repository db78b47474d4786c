/** Prometheus's relabelling, for the labels of a target and for those of a series. */
import { createHash } from "node:crypto";
import * as v from "valibot";
import { UserError } from "../runtime/errors.js";
import { memoized } from "./memoized.js";
import { compileRelabelRegex, RegexError, type RelabelRegex } from "./regex.js";

/** A label with an empty value is the same as no label, and is never stored. */
export type Labels = Map<string, string>;

/** Changes the labels in place. False means that the target or the series is dropped. Throws a `UserError`. */
export type Relabeler = (labels: Labels) => boolean;

const actions = [
  "replace",
  "keep",
  "drop",
  "keepequal",
  "dropequal",
  "lowercase",
  "uppercase",
  "hashmod",
  "labelmap",
  "labeldrop",
  "labelkeep",
] as const;

/** A rule can double a value or the number of labels, so a short list of rules could otherwise fill the memory. */
const maxValueLength = 16_384;
/** Room for all of an object's annotations. */
const maxInputLength = 2 ** 19;
const maxLabels = 2000;
const maxRules = 200;
/** How many inputs a rule remembers its verdict on. A page lists the series of one name together. */
const maxVerdicts = 64;

const text = v.optional(v.string("write text, in quotes"));
const ruleFields = {
  action: v.optional(v.pipe(v.string(), v.toLowerCase(), v.picklist(actions, `write one of ${actions.join(", ")}`))),
  sourceLabels: v.optional(v.array(v.string("write a label's name"), "write a list")),
  separator: text,
  regex: text,
  targetLabel: text,
  replacement: text,
  modulus: v.optional(v.pipe(v.number("write a number"), v.safeInteger("write a whole number"), v.minValue(0))),
};
const ruleShape = v.strictObject(ruleFields, `write a map with some of ${Object.keys(ruleFields).join(", ")}`);

/** A rule as Prometheus Operator spells it. */
export type RelabelRule = v.InferOutput<typeof ruleShape>;

/** Accepts the lists of rules that Prometheus accepts. */
export const relabelRulesShape = v.pipe(
  v.array(
    v.pipe(
      ruleShape,
      v.rawCheck(({ dataset, addIssue }) => {
        const message = dataset.issues ? undefined : faultOf(dataset.value as RelabelRule);
        if (message !== undefined) addIssue({ message });
      }),
    ),
    "write a list of rules",
  ),
  v.maxLength(maxRules, `write at most ${maxRules} rules`),
);

export function isLabelName(name: string): boolean {
  return /^[a-zA-Z_]\w*$/.test(name);
}

/** Makes a label's name of a Kubernetes label's key. */
export function sanitizeLabelName(key: string): string {
  return key.replace(/\W/gu, "_");
}

export function setLabel(labels: Labels, name: string, value: string | undefined): void {
  if (value) labels.set(name, value);
  else labels.delete(name);
}

/** Keeps a tenant's series in its own namespace. Another value of the label stays, as `exported_namespace`. */
export function enforceNamespace(labels: Labels, namespace: string): void {
  const written = labels.get("namespace");
  if (written !== undefined && written !== namespace) exportLabel(labels, "namespace", written);
  labels.set("namespace", namespace);
}

/** Keeps a value whose label is taken, under that name with as many `exported_` before it as make it free. */
export function exportLabel(labels: Labels, name: string, value: string): void {
  let exported = `exported_${name}`;
  while (labels.has(exported)) exported = `exported_${exported}`;
  labels.set(exported, value);
}

/** The rules must have passed `relabelRulesShape`. */
export function relabelerOf(rules: readonly RelabelRule[]): Relabeler {
  const steps = rules.map(stepOf);
  return (labels) => steps.every((step) => step(labels));
}

/** Prometheus Operator leaves out an empty regex, so that means the default too. */
function withDefaults(rule: RelabelRule): { [Field in keyof RelabelRule]-?: NonNullable<RelabelRule[Field]> } {
  const { action = "replace", sourceLabels = [], separator = ";", targetLabel = "", replacement = "$1" } = rule;
  const { regex, modulus = 0 } = rule;
  return { action, sourceLabels, separator, regex: regex || "(.*)", targetLabel, replacement, modulus };
}

function faultOf(rule: RelabelRule): string | undefined {
  const given = withDefaults(rule);
  const { action, regex, targetLabel, replacement, modulus } = given;
  try {
    compileRelabelRegex(regex);
  } catch (error) {
    if (!(error instanceof RegexError)) throw error;
    return `the regex ${error.reason.replace(/\.$/, "")}`;
  }
  const isNameTemplate = (template: string): boolean => isLabelName(template.replace(/\$(\w+|\{\w+\})/g, "_"));
  const forbid = (...fields: (keyof RelabelRule)[]): string | undefined => {
    const field = fields.find((name) => String(given[name]) !== String(withDefaults({})[name]));
    return field && `remove ${field}, which the action ${action} does not take`;
  };
  if (action === "keep" || action === "drop") return undefined;
  if (action === "labelmap") return isNameTemplate(replacement) ? undefined : "write a label's name in replacement";
  if (action === "labeldrop" || action === "labelkeep") {
    return forbid("sourceLabels", "targetLabel", "modulus", "separator", "replacement");
  }
  if (!(action === "replace" ? isNameTemplate : isLabelName)(targetLabel)) {
    return `write a label's name in targetLabel, of letters, digits and _, for the action ${action}`;
  }
  if (action === "hashmod") return modulus > 0 ? undefined : "add a modulus above 0, for the action hashmod";
  if (action === "keepequal" || action === "dropequal") return forbid("regex", "modulus", "separator", "replacement");
  return action === "replace" ? undefined : forbid("replacement");
}

function stepOf(rule: RelabelRule): Relabeler {
  const { action, sourceLabels, separator, regex: pattern, targetLabel, replacement, modulus } = withDefaults(rule);
  const regex = compileRelabelRegex(pattern);
  const matches = memoized(maxVerdicts, regex.matches);
  const inputOf = (labels: Labels): string => {
    const values = sourceLabels.map((name) => labels.get(name) ?? "");
    if (values.reduce((sum, { length }) => sum + length + separator.length, 0) > maxInputLength) {
      throw new UserError(`A rule's sourceLabels give more than ${maxInputLength} characters. List fewer.`);
    }
    return values.join(separator);
  };
  const setTarget = (convert: (input: string) => string): Relabeler => {
    return (labels) => put(labels, targetLabel, convert(inputOf(labels)));
  };
  switch (action) {
    case "keep":
    case "drop":
      return (labels) => matches(inputOf(labels)) === (action === "keep");
    case "keepequal":
    case "dropequal":
      return (labels) => (inputOf(labels) === (labels.get(targetLabel) ?? "")) === (action === "keepequal");
    // Go maps each character by itself, and never to several. JavaScript would turn ß into SS.
    case "lowercase":
      return setTarget((input) => Array.from(input, (letter) => [...letter.toLowerCase()][0]).join(""));
    case "uppercase":
      return setTarget((input) => Array.from(input, upperCaseOf).join(""));
    case "hashmod":
      return setTarget((input) => `${createHash("md5").update(input).digest().readBigUInt64BE(8) % BigInt(modulus)}`);
    case "labeldrop":
    case "labelkeep":
      return (labels) => {
        for (const name of labels.keys()) if (matches(name) === (action === "labeldrop")) labels.delete(name);
        return true;
      };
    case "labelmap":
      return (labels) => {
        // Of two labels that map to one name, the one that sorts last wins.
        const matching = [...labels].filter(([name]) => matches(name)).sort(([a], [b]) => (a < b ? -1 : 1));
        return matching.every(([name, value]) => put(labels, expand(replacement, regex, name), value));
      };
    case "replace":
      return (labels) => {
        const input = inputOf(labels);
        if (!matches(input)) return true;
        const name = expand(targetLabel, regex, input);
        return !isLabelName(name) || put(labels, name, expand(replacement, regex, input));
      };
  }
}

function upperCaseOf(letter: string): string {
  const upper = letter.toUpperCase();
  return upper.length === letter.length ? upper : letter;
}

function put(labels: Labels, name: string, value: string): true {
  setLabel(labels, name, value);
  if (Math.max(name.length, value.length) > maxValueLength) throw tooLong();
  if (labels.size > maxLabels) throw new UserError(`Relabelling gives more than ${maxLabels} labels. Map fewer.`);
  return true;
}

function tooLong(): UserError {
  return new UserError(`Relabelling gives a label of more than ${maxValueLength} characters. Copy less into it.`);
}

/** Go's expansion, in which a name takes all the letters and digits that follow: `$1x` is the group `1x`. */
function expand(template: string, regex: RelabelRegex, input: string): string {
  if (!template.includes("$")) return template;
  const groups = regex.groups(input);
  let length = 0;
  return template.replace(/\$(?:\$|([\p{L}\p{Nd}_]+)|\{([\p{L}\p{Nd}_]+)\})/gu, (all, bare, braced) => {
    const value = all === "$$" ? "$" : (groups.get(bare ?? braced) ?? "");
    length += value.length;
    if (length > maxValueLength) throw tooLong();
    return value;
  });
}
