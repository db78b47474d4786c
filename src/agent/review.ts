import { alertOptions } from "../alerting/options.js";
import type { CheckCatalog } from "../collector/catalog.js";
import { type Check, instanceName } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import type { Mapping, Value } from "../integration/value.js";
import { didYouMean } from "../runtime/suggest.js";

export type Role = "cluster" | "node" | "validate";

/** A runner keeps to `check_period` by itself. */
const leaderOptions = Object.keys(alertOptions).filter((key) => key !== "check_period");

/** Hosts and passive checks exist only for the leader, so they need no flag. */
export function isDispatched({ clusterCheck, name, serviceId }: Config): boolean {
  return clusterCheck || name === "passive" || serviceId.startsWith("host://");
}

function hasNonFinite(value: Value): boolean {
  if (typeof value === "number") return !Number.isFinite(value);
  return typeof value === "object" && value !== null && Object.values(value).some(hasNonFinite);
}

/** Holds configs against the checks' schemas. It refuses none: Datadog would schedule them, and a run says why it fails. */
export class ConfigReview {
  readonly #catalog: CheckCatalog;
  readonly #role: Role;
  readonly #forStockOnly = new WeakSet<Mapping>();

  constructor(catalog: CheckCatalog, role: Role) {
    this.#catalog = catalog;
    this.#role = role;
  }

  /** False for a reviewed instance with an option that only a stock Agent has. */
  musterCanRun({ instance }: Check): boolean {
    return !this.#forStockOnly.has(instance);
  }

  problemsOf(config: Config): Problem[] {
    const { name, source, instances, initConfig } = config;
    const problems: Problem[] = [];
    const remark = instances.length === 0 ? undefined : this.#remarkOn(config);
    if (remark !== undefined) problems.push({ severity: "warning", source, message: remark });
    // Only YAML can spell them.
    if (config.provider === "file" && isDispatched(config) && hasNonFinite([instances, initConfig])) {
      const message = `A dispatched check is sent as JSON, so ${name} gets null for .inf and .nan. Write a number, or text in quotes.`;
      problems.push({ severity: "warning", source, message });
    }
    instances.forEach((instance, index) => {
      for (const { kind, message } of this.#catalog.validate(name, instance, initConfig)) {
        if (kind === "unsupported") this.#forStockOnly.add(instance);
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

  #remarkOn(config: Config): string | undefined {
    const { name, provider, serviceId } = config;
    const guess = this.#catalog.has(name) ? "" : didYouMean(name, this.#catalog.names());
    if (guess !== "") return `Muster has no check "${name}", so only a Datadog Agent that has one can run it.${guess}`;
    if (this.#role === "node") {
      if (config.clusterCheck)
        return `A runner leaves ${name} alone, since it has cluster_check: true. Give the file to the cluster agent.`;
      const idle = leaderOptions.find((key) => config.instances.some((instance) => Object.hasOwn(instance, key)));
      return idle && `"${idle}" has no effect on ${name}: only a cluster check has an alert state. Make it one.`;
    }
    // A template for containers is meant for the runner on their node.
    if (isDispatched(config) || provider !== "file" || !/^(kube_|_|$)/.test(serviceId)) return undefined;
    if (!this.#catalog.has(name)) {
      return `Muster has no check "${name}", so it runs nowhere. Name the file or its folder after a check, or add "cluster_check: true" to hand it to a Datadog Agent.`;
    }
    return `${name} runs in the process that reads this file: it is not dispatched, and has no alert state. Add "cluster_check: true" to hand it to a runner.`;
  }
}
