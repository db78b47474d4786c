import type { Config } from "../integration/config.js";
import { type Mapping, mapStrings } from "../integration/value.js";
import { substituter } from "./substitute.js";
import type { Scope } from "./variables.js";

// Unicode keeps these two for a program's own use.
const dollar = "\ufdd0";
const percent = "\ufdd1";

/**
 * A template's instances for a service that expands them. The `$` and `%` that a variable puts in, as in a password
 * from the environment, are hidden from the service, which would take them for its macros.
 */
export function expandedInstances(template: Config, scope: Scope): Mapping[] {
  let hasHidden = false;
  const hide = (value: string): string => {
    hasHidden ||= /[$%]/.test(value);
    return value.replaceAll("$", dollar).replaceAll("%", percent);
  };
  const substituted = substituter(template, scope, hide)(template.instances) as readonly Mapping[];
  const instances = substituted.flatMap((instance) => scope.service?.expand?.(instance) ?? []);
  return hasHidden ? (mapStrings(instances, show) as Mapping[]) : instances;
}

function show(text: string): string {
  return text.replaceAll(dollar, "$").replaceAll(percent, "%");
}
