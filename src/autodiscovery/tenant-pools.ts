import { runnerSelectorOf } from "../integration/runner-selector.js";
import { formatTerm, type SelectorTerm } from "../integration/selector.js";
import type { Mapping } from "../integration/value.js";

interface PoolRules {
  /** `key=value`, `key=*` or `*`. `{namespace}` stands for the tenant's. */
  readonly allowed: readonly string[];
  readonly namespace: string;
  /** The instances of the operator's template that the check comes from, before their variables were filled in. */
  readonly written?: readonly Mapping[] | undefined;
}

/** Why a tenant may not ask for the pool of this instance. A term that the operator wrote out is always allowed. */
export function poolRefusals(instance: Mapping, { allowed, namespace, written = [] }: PoolRules): string[] {
  const { terms } = runnerSelectorOf(instance);
  if (terms.length === 0 || allowed.includes("*")) return [];
  const labels = new Set(allowed.map((label) => label.replaceAll("{namespace}", namespace)));
  const ofOperator = new Set(written.flatMap((own) => runnerSelectorOf(own).terms.map(formatTerm)));
  return terms.flatMap((term) => {
    const missing = labels.has(`${term.key}=*`) ? undefined : neededFor(term).find((label) => !labels.has(label));
    if (missing === undefined || ofOperator.has(formatTerm(term))) return [];
    const [asked, fix] = [formatTerm(term), missing].map((text) => JSON.stringify(text.slice(0, 200)));
    return `Its runner_selector asks for ${asked}, which is not allowed. Remove that, or add ${fix} to the setting annotations.allowed_pools.`;
  });
}

/** Any term but a list of values can pick runners with whatever value. */
function neededFor({ key, operator, values }: SelectorTerm): string[] {
  return operator === "In" ? values.map((value) => `${key}=${value}`) : [`${key}=*`];
}
