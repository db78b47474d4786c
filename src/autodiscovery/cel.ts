/** Evaluates the expressions of Datadog's `cel_selector`. The libraries load when the first one is compiled. */
import { createRequire } from "node:module";
import type * as Cel from "@marcbachmann/cel-js";
import { goRegex } from "../integration/go-regex.js";
import { memoized } from "../integration/memoized.js";
import type { SelectorKind } from "../integration/template-selector.js";
import { messageOf, UserError } from "../runtime/errors.js";
import type { SelectableObject } from "./listener.js";

const texts = "map<string, string>";
const ofService = { name: "string", namespace: "string", annotations: texts };
const ofPod = { ...ofService, labels: texts, rootowner: { kind: "string", name: "string" } };

/** For each kind, the variable that stands for its object, and that variable's fields. */
const variables = {
  Service: { name: "kube_service", schema: ofService },
  Endpoints: { name: "kube_endpoint", schema: ofService },
  Container: {
    name: "container",
    schema: { id: "string", name: "string", image: { reference: "string" }, pod: ofPod },
  },
} as const;

export type CelKind = SelectorKind & keyof typeof variables;

const regexOf = memoized(1000, (pattern: string) => goRegex(pattern, "matches()"));
/** The library's own `matches` backtracks, and the text is a tenant's. Its calls go to this function, which is RE2. */
const re2Matches = "re2_matches";
const textOrMatches =
  /(\b[rR](?:""".*?"""|'''.*?'''|"[^"]*"|'[^']*')|("""|'''|"|')(?:\\.|[^\\])*?\2)|\bmatches(?=\s*\()/gs;

const environmentOf = memoized(3, (kind: CelKind): Cel.Environment => {
  const { Environment }: typeof Cel = createRequire(import.meta.url)("@marcbachmann/cel-js");
  const matches = (text: string, pattern: string): boolean => regexOf(pattern)(text);
  return new Environment()
    .registerVariable(variables[kind])
    .registerFunction(`string.${re2Matches}(string): bool`, matches)
    .registerFunction(`${re2Matches}(string, string): bool`, matches);
});

const programsOf = memoized(3, (kind: CelKind) =>
  memoized(10_000, (expression: string) => {
    const program = environmentOf(kind).parse(expression.replace(textOrMatches, (_all, text) => text ?? re2Matches));
    const { error, type } = program.check();
    if (error !== undefined) throw error;
    if (type !== "bool" && type !== "dyn") throw new Error(`It gives a ${type}, and not true or false`);
    compilePatterns(program.ast);
    return program;
  }),
);

/** A pattern that is written out fails here, and not in silence for each object. */
function compilePatterns(node: unknown): void {
  if (Array.isArray(node)) for (const item of node) compilePatterns(item);
  const { op, args } = Object(node);
  if (op === "value") return;
  const pattern = (op === "call" || op === "rcall") && args[0] === re2Matches ? args.at(-1).at(-1) : undefined;
  if (pattern?.op === "value") regexOf(pattern.args);
  if (args !== undefined) compilePatterns(args);
}

/** Throws a `UserError` if the expression does not compile. */
export function checkCel(kind: CelKind, expression: string): void {
  try {
    programsOf(kind)(expression);
  } catch (error) {
    const { name, schema } = variables[kind];
    const fields = `The fields of ${name} are ${Object.keys(schema).join(", ")}.`;
    throw new UserError(`This CEL expression does not compile. ${causeOf(error)}. ${fields}`);
  }
}

/** True, false, or the error that kept it from being either, such as a missing map key. */
export function evaluateCel(expression: string, object: SelectableObject): boolean | string {
  const kind = object.kind as CelKind;
  const { name, namespace, labels, annotations, container } = object;
  const own = { name, namespace, annotations };
  const value =
    container === undefined
      ? own
      : {
          id: container.id,
          name: container.name,
          image: { reference: container.image },
          pod: { ...own, labels, rootowner: container.rootOwner },
        };
  try {
    return programsOf(kind)(expression)({ [variables[kind].name]: value }) === true;
  } catch (error) {
    return causeOf(error);
  }
}

/** The library's messages go on with a drawing of the position. */
function causeOf(error: unknown): string {
  return messageOf(error)
    .replace(/\.?(\n.*)?$/s, "")
    .replaceAll(re2Matches, "matches");
}
