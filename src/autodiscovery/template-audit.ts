import { buildConfig, type Config } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { toAllow } from "../integration/template-selector.js";
import { type Mapping, mapStrings, type Value } from "../integration/value.js";
import { handlesOf } from "../secrets/handles.js";
import { limitsTenants } from "./selection.js";
import { describeMissing, usesOf } from "./substitute.js";
import { lookUp } from "./variables.js";

/** Stands for a value that depends on the service. Most options accept a secret's handle, whatever their type. */
const openValue = "ENC[open]";

/** The mistakes in a template that would fail for every service. `review` judges a config's options. */
export function templateProblems(template: Config, review: (config: Config) => readonly Problem[]): Problem[] {
  const ofOptions = review(withOpenValues(template)).filter(({ message }) => !message.includes(openValue));
  return [...unknownVariables(template), ...withheldSecrets(template), ...ofOptions];
}

/** It is a warning, since the settings may allow these secrets to every tenant. */
function withheldSecrets(template: Config): Problem[] {
  const { name, source, selector, tenant, instances, initConfig } = template;
  if (selector === undefined || tenant !== "" || !limitsTenants(selector) || selector.allow.includes("secrets"))
    return [];
  const hasSecret =
    handlesOf([instances, initConfig]).some((handle) => !handle.startsWith("k8s_secret@%%kube_namespace%%/")) ||
    [...usesOf(template)].some((use) => use.name.startsWith("env_"));
  const message = `${name} uses a secret or the environment, which a selector's checks are refused by default. ${toAllow("secrets")}`;
  return hasSecret ? [{ severity: "warning", source, message }] : [];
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
