import type { Reaction } from "../alerting/reactions/spec.js";
import { hasReactions } from "../alerting/routing/routing.js";
import { hasAlertOptions } from "../alerting/rules.js";
import type { Need } from "../alerting/scan/silence.js";
import type { InstanceRequirement } from "../clusterchecks/placement/eligibility.js";
import { isFromUpstream } from "../clusterchecks/upstream/checks.js";
import type { CheckCatalog, Instance } from "../collector/catalog.js";
import { asksForPython } from "../collector/common-options.js";
import { whyMissing } from "../collector/executor.js";
import { type Check, instanceName } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import type { OptionFault } from "../integration/options.js";
import { parseServiceId } from "../integration/origin.js";
import type { Problem } from "../integration/problem.js";
import { runnerSelectorOf } from "../integration/runner-selector.js";
import type { Value } from "../integration/value.js";
import { pythonRefusal } from "../python/policy.js";
import { didYouMean } from "../runtime/suggest.js";

export type Role = "cluster" | "node" | "validate";

/** Hosts and passive checks exist only for the leader, so they need no flag. */
export function isDispatched({ clusterCheck, name, serviceId }: Config): boolean {
  return clusterCheck || name === "passive" || parseServiceId(serviceId).kind === "host";
}

const upstreamRequirement: InstanceRequirement = {
  fromUpstream: true,
  options: "unsupported",
  needsResults: false,
  pythonRefusal: "Only stock Agents run the Datadog Cluster Agent's checks.",
};

/** Any fault may be an option of a newer Datadog, so only an instance with none is sure to give Datadog's result. */
export function requirementOf(
  check: Check,
  catalog: CheckCatalog,
  reactions: readonly Reaction[],
  tenantPythonChecks: readonly string[] = [],
): InstanceRequirement {
  if (isFromUpstream(check)) return upstreamRequirement;
  const faults = catalog.validate(check.name, check.instance, check.initConfig);
  const options =
    faults.length === 0 ? "exact" : faults.some(({ kind }) => kind === "unsupported") ? "unsupported" : "approximate";
  return {
    options,
    needsResults: hasAlertOptions(check.instance) || hasReactions(check, reactions),
    pythonRefusal: pythonRefusal(check, tenantPythonChecks),
    prefersPython: asksForPython(check.instance, check.initConfig),
  };
}

/** `isOwn` says that this process has a built-in check or a JavaScript module of the name. */
export function needOf({ options, pythonRefusal }: InstanceRequirement, isOwn: boolean): Need {
  if (options === "unsupported") return pythonRefusal === "" ? "Python" : "an Agent";
  return isOwn || pythonRefusal === "" ? "nothing" : "no Python";
}

/** People write `http` for `http_check`, and `redis` for `redisdb`. */
function likelyName(name: string, names: readonly string[]): string {
  const longer = names.find((known) => name.length > 2 && known.startsWith(name.toLowerCase()));
  return didYouMean(longer ?? name, names);
}

function hasNonFinite(value: Value): boolean {
  if (typeof value === "number") return !Number.isFinite(value);
  return typeof value === "object" && value !== null && Object.values(value).some(hasNonFinite);
}

/** Holds configs against the checks' schemas. It refuses none: Datadog would schedule them, and a run says why it fails. */
export class ConfigReview {
  readonly #catalog: CheckCatalog;
  readonly #role: Role;

  constructor(catalog: CheckCatalog, role: Role) {
    this.#catalog = catalog;
    this.#role = role;
  }

  problemsOf(config: Config): Problem[] {
    // Its instances are only placeholders.
    if (isFromUpstream(config)) return [];
    const { name, source, instances, initConfig } = config;
    const problems: Problem[] = [];
    const remark = instances.length === 0 ? undefined : this.#remarkOn(config);
    if (remark !== undefined) problems.push({ severity: "warning", source, message: remark });
    // Only YAML can spell them.
    if (config.origin.kind === "file" && isDispatched(config) && hasNonFinite([instances, initConfig])) {
      const message = `A dispatched check is sent as JSON, so ${name} gets null for .inf and .nan. Write a number, or text in quotes.`;
      problems.push({ severity: "warning", source, message });
    }
    return [...problems, ...this.optionProblemsOf(config)];
  }

  optionProblemsOf(config: Config): Problem[] {
    const { name, source, instances, initConfig, tenant } = config;
    const problems: Problem[] = [];
    instances.forEach((instance, index) => {
      for (const { kind, message } of this.#faultsOf({ name, instance, initConfig, tenant })) {
        const label = instanceName(instance);
        const which = label === "" ? `${index + 1}` : JSON.stringify(label.slice(0, 100));
        const runsNowhere =
          kind === "invalid" || (kind === "unsupported" && this.#role !== "validate" && !isDispatched(config));
        problems.push({
          severity: runsNowhere ? "error" : "warning",
          source,
          message: `Instance ${which} of ${name}: ${message}`,
        });
      }
    });
    return problems;
  }

  #faultsOf(check: Instance): OptionFault[] {
    const catalog = this.#catalog;
    const isRefused = catalog.python?.checks.has(check.name) && catalog.choose(check) === undefined;
    // A pod's annotation may be meant for the Datadog Agent on its node, so its refusal is no error.
    const kind = check.tenant === "" ? "unsupported" : "unknown";
    const faults: OptionFault[] = isRefused ? [{ kind, message: whyMissing(catalog, check) }] : catalog.faultsOf(check);
    // The dispatcher reads the selector, so it counts also for a check that this process does not have.
    const { fault } = runnerSelectorOf(check.instance);
    return fault === undefined ? faults : [...faults, { kind: "invalid", message: fault }];
  }

  #remarkOn(config: Config): string | undefined {
    const { name, origin, serviceId } = config;
    const guess = this.#catalog.has(name) ? "" : likelyName(name, this.#catalog.names());
    if (guess !== "") return `Muster has no check "${name}", so only a Datadog Agent that has one can run it.${guess}`;
    if (this.#role === "node") {
      return config.clusterCheck
        ? `A runner leaves ${name} alone, since it has cluster_check: true. Give the file to the cluster agent.`
        : undefined;
    }
    // A template for containers is meant for the runner on their node.
    const { kind } = parseServiceId(serviceId);
    const isForNode = kind === "namedPod" ? this.#role === "validate" : ["pod", "container", "other"].includes(kind);
    if (isDispatched(config) || origin.kind !== "file" || isForNode) return undefined;
    if (!this.#catalog.has(name)) {
      return `Muster has no check "${name}", so it runs nowhere. Name the file or its folder after a check, or add "cluster_check: true" to hand it to a Datadog Agent.`;
    }
    return `${name} runs in the process that reads this file: it is not dispatched. Add "cluster_check: true" to hand it to a runner.`;
  }
}
