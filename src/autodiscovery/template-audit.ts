import { buildConfig, type Config } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { type Mapping, mapStrings, type Value } from "../integration/value.js";
import { describeMissing, usesOf } from "./substitute.js";
import { lookUp } from "./variables.js";

/** The template's variables that no service could resolve. */
export function unknownVariables(template: Config): Problem[] {
  const { name, source } = template;
  const scope = { service: undefined, tenant: "", environment: { env: {} } };
  return [...usesOf(template)].flatMap((use): Problem[] => {
    const missing = lookUp(use.name, scope);
    if (typeof missing === "string" || !missing.unknown) return [];
    const { variable, reason } = describeMissing(use, missing);
    return [{ severity: "error", source, message: `Cannot resolve ${variable} in ${use.path} of ${name}. ${reason}` }];
  });
}

/** The template with a secret's handle for each value that depends on the service, since no review judges those. */
export function withOpenValues(template: Config): Config {
  const open = (section: Value): Value =>
    mapStrings(section, (text) => (/%%.+%%|\$\w+\$|%\w+%/.test(text) ? "ENC[open]" : text));
  // Hosts take `multiple` away, and `args` too if a macro uses them.
  const instances = template.instances.map(({ multiple, args, ...instance }) => open(instance) as Mapping);
  return buildConfig({ ...template, instances, initConfig: open(template.initConfig) });
}
