/** How an object stops the check that a selector would give it. */
import { basename, extname } from "node:path";
import type { Config } from "../integration/config.js";
import type { SelectableObject } from "./listener.js";

const optOutKey = "muster-agent/opt-out";

export interface Override {
  readonly by: "opt_out" | "replace";
  /** Whether the template permits it. If not, its check runs all the same. */
  readonly isAllowed: boolean;
  readonly reason: string;
}

/** What the object asks of this template, if anything. */
export function overrideOf(template: Config, object: SelectableObject | undefined): Override | undefined {
  const { selector, name } = template;
  if (selector === undefined || object === undefined) return undefined;
  const subject = `The ${object.kind === "Endpoints" ? "Service" : object.kind} ${object.namespace}/${object.name}`;
  if (object.ownChecks?.includes(name) && selector.allow.includes("replace")) {
    return { by: "replace", isAllowed: true, reason: `${subject} replaces ${name} with its own annotation.` };
  }
  const key = optsOut(template, object.annotations[optOutKey]) ? optOutKey : object.excludedBy;
  if (key === undefined) return undefined;
  const isAllowed = selector.allow.includes("opt_out");
  const refusal = ', which this template does not permit. Remove that, or add "allow: [opt_out]" to the selector';
  return { by: "opt_out", isAllowed, reason: `${subject} opts out of ${name} with ${key}${isAllowed ? "" : refusal}.` };
}

/** The annotation lists checks, files without their extension, or `Check` resources. `true` and `*` stand for all. */
function optsOut({ name, origin: { object } }: Config, written: string | undefined): boolean {
  if (written === undefined) return false;
  const own = object?.kind === "File" ? basename(object.path, extname(object.path)) : object?.name;
  return written.split(/[\s,]+/).some((word) => [name, own, "*"].includes(word) || word.toLowerCase() === "true");
}
