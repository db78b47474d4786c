import type { Check } from "../integration/check.js";
import { memoized } from "../integration/memoized.js";
import { ownOptionOf } from "../integration/own-options.js";
import { isMapping, type Value } from "../integration/value.js";

/** Options that make an integration send data which only a Datadog Agent can deliver, with what that data is for. */
const agentOnlyOptions = Object.entries({
  dbm: "Database Monitoring",
  deep_database_monitoring: "Database Monitoring",
  "data_observability.enabled": "Data Observability",
  enable_cluster_monitoring: "Data Streams Monitoring",
  is_jmx: "JMX",
});

/** The leader keeps one for each check, so those of one name share a text. */
const tenantRefusal = memoized(1000, (name: string): string => {
  return `An annotation may not run ${name} in Python. Add it to the setting annotations.allowed_python_checks, or add a stock Datadog Agent.`;
});

/**
 * Why an instance may not run in Python on a Muster runner, with the fix. Empty when it may. `allowedForTenants` has
 * the names that annotations may run there.
 */
export function pythonRefusal(
  { name, instance, initConfig, tenant }: Pick<Check, "name" | "instance" | "initConfig" | "tenant">,
  allowedForTenants: readonly string[],
): string {
  const option = (path: string): Value => valueAt(instance, path) ?? valueAt(initConfig, path) ?? null;
  const isOn = (path: string): boolean => /^(yes|true|1|y|on)$/i.test(String(option(path)));
  const own = ownOptionOf({ name, instance });
  if (own !== undefined) return `Only Muster's own ${name} has "${own}". Add a Muster runner, or remove that option.`;
  if (tenant !== "" && !allowedForTenants.includes(name) && !allowedForTenants.includes("*")) {
    return tenantRefusal(name);
  }
  const fix = "Remove that option, or add a stock Datadog Agent.";
  const [path, product] = agentOnlyOptions.find(([each]) => isOn(each)) ?? [];
  if (path !== undefined) return `With "${path}", ${name} needs ${product}, which only a Datadog Agent has. ${fix}`;
  if (isOn("needs_datadog_agent")) return `It has "needs_datadog_agent". ${fix}`;
  const loader = option("loader") || "python";
  return loader === "python" ? "" : `Its "loader" asks for a check that is not written in Python. ${fix}`;
}

function valueAt(options: Value, path: string): Value | undefined {
  if (!path.includes(".")) return isMapping(options) ? options[path] : undefined;
  return path
    .split(".")
    .reduce<Value | undefined>((value, key) => (isMapping(value) ? value[key] : undefined), options);
}
