import { buildConfig, type Config } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { type Mapping, mapStrings, type Value } from "../integration/value.js";
import { describeMissing, usesOf } from "./substitute.js";
import { lookUp } from "./variables.js";

/** Stands for a value that depends on the service. Most options accept a secret's handle, whatever their type. */
const openValue = "ENC[open]";

/** The mistakes in a template that would fail for every service. `review` judges a config's options. */
export function templateProblems(template: Config, review: (config: Config) => readonly Problem[]): Problem[] {
  const ofOptions = review(withOpenValues(template)).filter(({ message }) => !message.includes(openValue));
  return [...unknownVariables(template), ...ofOptions];
}

function unknownVariables(template: Config): Problem[] {
  const { name, source } = template;
  const scope = { service: undefined, tenant: "", environment: { env: {} } };
  return [...usesOf(template)].flatMap((use): Problem[] => {
    const missing = lookUp(use.name, scope);
    if (typeof missing === "string" || !missing.unknown) return [];
    const { variable, reason } = describeMissing(use, missing);
    return [{ severity: "error", source, message: `Cannot resolve ${variable} in ${use.path} of ${name}. ${reason}` }];
  });
}

function withOpenValues(template: Config): Config {
  const open = (section: Value): Value =>
    mapStrings(section, (text) => (/%%.+%%|\$\w+\$|%\w+%/.test(text) ? openValue : text));
  // A Nagios host removes `multiple` when it expands an instance, and `args` too if a macro uses them.
  const instances = template.instances.map(({ multiple, args, ...instance }) => open(instance) as Mapping);
  return buildConfig({ ...template, instances, initConfig: open(template.initConfig) });
}
