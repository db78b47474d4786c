import { ownOptionOf } from "../../integration/own-options.js";
import { isAtHome } from "../../runner/patch.js";
import { Heap } from "../../runtime/heap.js";
import { SetMap } from "../../runtime/set-map.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { DispatchOptions } from "../options.js";
import type { Runner } from "../runner.js";
import {
  alsoInDatadog,
  type Fit,
  fitOf,
  isAgentsCheck,
  type Offer,
  onlyInMuster,
  type Requirement,
} from "./eligibility.js";

/** The runners whose offers differ at most in their node. */
export interface Pool {
  readonly key: string;
  readonly offer: Offer;
  /** Those that can take another check, lightest first. */
  readonly open: Heap<Runner>;
  size: number;
}

/** Finds the runner that should take a check. It looks at the lightest runner of each pool, never at all runners. */
export class Pools {
  readonly #options: DispatchOptions;
  /** Told when a runner becomes able to take checks. */
  readonly #onOpen: (runner: Runner) => void;
  readonly #pools = new Map<string, Pool>();
  readonly #poolOf = new Map<Runner, Pool>();
  readonly #byNode = new SetMap<string, Runner>();
  readonly #open = new Set<Runner>();
  #lastRequirement: Requirement | undefined;
  /** One for each pool. Undefined after a change. */
  #allOffers: readonly Offer[] | undefined;

  constructor(options: DispatchOptions, onOpen: (runner: Runner) => void) {
    this.#options = options;
    this.#onOpen = onOpen;
  }

  /** Its offer must not change until it is removed. */
  add(runner: Runner): void {
    const { offer } = runner;
    const { checkNames, pythonNames = [], reportsResults, ownNodeOnly } = offer;
    const key = JSON.stringify([
      checkNames && [...checkNames].sort(),
      [...pythonNames].sort(),
      reportsResults,
      ownNodeOnly,
      offer.lacksRunnerRole === true,
      offer.reachesDatadog === true,
    ]);
    const pool = this.#pools.get(key) ?? { key, offer, open: new Heap(isLighter), size: 0 };
    pool.size++;
    this.#pools.set(key, pool);
    this.#allOffers = undefined;
    this.#poolOf.set(runner, pool);
    if (offer.node !== "") this.#byNode.add(offer.node, runner);
    this.refresh(runner);
  }

  remove(runner: Runner): void {
    const pool = this.#poolOf.get(runner);
    if (pool === undefined) return;
    pool.open.delete(runner);
    if (--pool.size === 0) this.#pools.delete(pool.key);
    this.#allOffers = undefined;
    this.#poolOf.delete(runner);
    this.#open.delete(runner);
    this.#byNode.delete(runner.offer.node, runner);
  }

  /** Call it after any change to a runner's state or checks. */
  refresh(runner: Runner): void {
    const pool = this.#poolOf.get(runner);
    if (pool === undefined) return;
    if (!runner.isWilling || runner.checks.size >= runner.capacity) {
      pool.open.delete(runner);
      this.#open.delete(runner);
      return;
    }
    pool.open.put(runner);
    if (this.#open.has(runner)) return;
    this.#open.add(runner);
    this.#onOpen(runner);
  }

  poolOf(runner: Runner): Pool | undefined {
    return this.#poolOf.get(runner);
  }

  /** Whether it can take another check. */
  isOpen(runner: Runner): boolean {
    return this.#open.has(runner);
  }

  /**
   * The runner that should take the check now. Away from its pod's node, a check that needs its results waits for a
   * busy Muster runner, since its alerts would end on a stock Agent.
   */
  pick(check: ClusterCheck): Runner | undefined {
    return (
      this.#pickGood(check) ??
      this.#onItsNode(check, ["approximate", "unreported", "off-datadog"]) ??
      this.#lightest(check, "off-datadog") ??
      this.#lightest(check, "approximate")
    );
  }

  /** Whether `pick` would consider such a runner, on any node. */
  mayTake(offer: Offer, check: ClusterCheck): boolean {
    const fit = this.#fit(offer, check);
    // An Agent that is merely full keeps what it has.
    if (fit === "off-datadog" && check.owner?.isWilling && check.owner.offer.reachesDatadog) return false;
    return fit === "good" || ((fit === "approximate" || fit === "off-datadog") && this.#pickGood(check) === undefined);
  }

  /** Whether the runner may hold the check, however full it is. */
  suits(runner: Runner, check: ClusterCheck): boolean {
    if (this.#fit(runner.offer, check) !== "unreported") return this.mayTake(runner.offer, check);
    // A check is not stopped on a fallback only to wait for a better runner.
    return (check.owner === runner || isAtHome(check.spec, runner.offer.node)) && this.#pickGood(check) === undefined;
  }

  requirementOf(check: ClusterCheck): Requirement {
    if (check.requirement === undefined) {
      const { name: checkName, nodeName: node } = check.spec;
      const onlyOnNode = node !== "" && !this.#options.anyNode;
      const ownOption = ownOptionOf(check.spec);
      const own = { checkName, node, onlyOnNode, ownOption, ...this.#options.requirementOf(check.spec) };
      // Neighbouring checks mostly ask for the same, and then share one object.
      check.requirement = this.#lastRequirement && isSame(own, this.#lastRequirement) ? this.#lastRequirement : own;
      this.#lastRequirement = check.requirement;
    }
    return check.requirement;
  }

  /** Why `pick` finds nobody, with the fix. */
  explain(check: ClusterCheck): string {
    const { checkName: name, node, onlyOnNode, pythonRefusal, ownOption } = this.requirementOf(check);
    const busy = "is full, drained or out of reach";
    const isRefused = (offer: Offer): boolean => pythonRefusal !== "" && offer.pythonNames?.has(name) === true;
    if (onlyOnNode) {
      const there = [...this.#byNode.get(node)];
      if (there.some((runner) => this.suits(runner, check))) return `Every runner on node ${node} ${busy}.`;
      if (there.some(({ offer }) => isRefused(offer))) return pythonRefusal;
      const cause =
        there.length === 0 ? `Its pod's node ${node} has no runner` : `No runner on node ${node} can run it`;
      return `${cause}. Start one there with kubernetes_kubelet_nodename set, or set cluster_checks.endpoints_on_any_runner.`;
    }
    const offers = this.#offers().filter(({ ownNodeOnly }) => !ownNodeOnly);
    if (offers.length === 0) return 'No runner has reported. Start one with "muster runner".';
    if (offers.some((offer) => this.mayTake(offer, check))) {
      return `Every runner that can run it ${busy}. Add a runner, or raise cluster_checks.max_checks_per_runner.`;
    }
    if (this.requirementOf(check).fromUpstream) {
      return "It comes from the Datadog Cluster Agent, so only a stock Agent can run it. Point Datadog's cluster check runners at Muster.";
    }
    if (offers.some(isRefused)) return pythonRefusal;
    if (offers.some((offer) => this.#fit(offer, check) === "unsupported-options")) {
      return 'Muster runners refuse its options, and no stock Datadog Agent can take it. "muster configcheck" names them.';
    }
    if (onlyInMuster.has(name) || ownOption !== undefined) {
      const what = ownOption === undefined ? `check ${name}` : `option ${ownOption}`;
      return `Only Muster runners have the ${what}. Start one with "muster runner".`;
    }
    const python =
      pythonRefusal || "A Python check needs a runner whose python.command has it, and datadog-checks-base.";
    const naming =
      check.spec.provider === "file"
        ? ` The name of a file in conf.d, or of its ".d" folder, picks the check: a file for http_check goes in http_check.d/.`
        : "";
    return `No runner has the check ${name}.${naming} Correct the name, add it to a runner's checks.d, or add a stock Datadog Agent. ${python}`;
  }

  /** Why a check stays on a stock Agent, or why its data does not reach Datadog, with the fix. Empty if neither is so. */
  remarkOn(check: ClusterCheck, { offer }: Runner): string {
    const [requirement, all] = [this.requirementOf(check), this.#offers()];
    const fix = "Set outputs.datadog.enabled and a valid api_key on the Muster runners";
    if (offer.reachesDatadog) {
      const isHeldOff = (other: Offer): boolean => fitOf(other, requirement, all) === "off-datadog";
      if (offer.reportsResults || !all.some(isHeldOff)) return "";
      const proviso = alsoInDatadog.has(requirement.checkName) ? "" : " which must have this check,";
      return `It stays on a Datadog Agent,${proviso} since Muster runners that could run it have no way to Datadog. ${fix}, or cluster_checks.require_datadog_output: false.`;
    }
    if (!requirement.needsDatadog || !isAgentsCheck(requirement, all)) return "";
    const cause = requirement.needsResults ? "its alerts need a Muster runner" : "no Datadog Agent can take it now";
    return `Its data does not reach Datadog: ${cause}, and its runner has no way there. ${fix}.`;
  }

  #pickGood(check: ClusterCheck): Runner | undefined {
    return this.#onItsNode(check, ["good"]) ?? this.#lightest(check, "good");
  }

  /** On the node of a check's pod, a runner that reports results comes before a lighter one that does not. */
  #onItsNode(check: ClusterCheck, fits: readonly Fit[]): Runner | undefined {
    let best: Runner | undefined;
    for (const runner of this.#byNode.get(check.spec.nodeName)) {
      const { offer } = runner;
      if (!this.#open.has(runner) || !fits.includes(this.#fit(offer, check))) continue;
      if (best === undefined) best = runner;
      else if (offer.reportsResults === best.offer.reportsResults ? isLighter(runner, best) : offer.reportsResults)
        best = runner;
    }
    return best;
  }

  #lightest(check: ClusterCheck, fit: Fit): Runner | undefined {
    let best: Runner | undefined;
    for (const { open } of this.#pools.values()) {
      const runner = open.top;
      if (runner === undefined || (best !== undefined && !isLighter(runner, best))) continue;
      if (this.#fit(runner.offer, check) === fit) best = runner;
    }
    return best;
  }

  #fit(offer: Offer, check: ClusterCheck): Fit {
    return fitOf(offer, this.requirementOf(check), this.#offers());
  }

  #offers(): readonly Offer[] {
    this.#allOffers ??= Array.from(this.#pools.values(), ({ offer }) => offer);
    return this.#allOffers;
  }
}

function isSame(a: Requirement, b: Requirement): boolean {
  const keys = Object.keys(a) as (keyof Requirement)[];
  return keys.length === Object.keys(b).length && keys.every((key) => key in b && a[key] === b[key]);
}

function isLighter(a: Runner, b: Runner): boolean {
  if (a.isolatedCount > 0 !== b.isolatedCount > 0) return a.isolatedCount === 0;
  return a.weight !== b.weight ? a.weight < b.weight : a.id < b.id;
}
