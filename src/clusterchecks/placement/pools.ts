import { ownOptionOf } from "../../integration/own-options.js";
import { isAtHome } from "../../runner/patch.js";
import type { Heap } from "../../runtime/heap.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { DispatchOptions } from "../options.js";
import type { Runner, RunnerPlace } from "../runner.js";
import { type Fit, fitOf, type Offer, type Requirement } from "./eligibility.js";
import { isLighter, type OfferGroup } from "./pool.js";
import { PoolIndex } from "./pool-index.js";
import { isOverloaded, type Load } from "./zones.js";

type Accepts = (runner: Runner) => boolean;

const anyRunner: Accepts = () => true;
const fallbacks = ["off-datadog", "approximate"] as const;

/** Finds the runner that should take a check. It looks at the lightest runners of the check's pool, never at all. */
export class Pools extends PoolIndex {
  readonly #options: DispatchOptions;
  #lastRequirement: Requirement | undefined;
  /** What a check weighs until it is measured. */
  ordinaryWeight = 1;

  constructor(options: DispatchOptions, onOpen: (runner: Runner) => void) {
    super(onOpen);
    this.#options = options;
  }

  /** The runner that should take the check now. One that could not reach its target is the last choice. */
  pick(check: ClusterCheck, accepts = anyRunner): Runner | undefined {
    return (check.avoids && this.pickAwayFrom(check.avoids, check, accepts)) ?? this.#pickBest(check, accepts);
  }

  /** Another runner that reports results: in another zone if there is one, else on another machine, else any. */
  pickAwayFrom(place: RunnerPlace, check: ClusterCheck, accepts = anyRunner): Runner | undefined {
    const isOther: Accepts = (runner) => runner.id !== place.id && runner.offer.reportsResults && accepts(runner);
    const isElsewhere: Accepts = (runner) => runner.machine !== place.machine && isOther(runner);
    if (this.requirementOf(check).onlyOnNode) return this.#onItsNode(check, ["good", ...fallbacks], isOther);
    const groups = this.#groupsThatMayTake(check);
    const inOtherZones = groups.flatMap(({ open }) =>
      [...open.byZone].flatMap(([zone, heap]) => (zone === place.zone ? [] : heap)),
    );
    const anywhere = groups.map(({ open }) => open.all);
    return lightestOf(inOtherZones, isOther) ?? lightestOf(anywhere, isElsewhere) ?? lightestOf(anywhere, isOther);
  }

  /** The lightest runner in the zone of the check's endpoint that suits it, however loaded that is. */
  inItsZone(check: ClusterCheck): Runner | undefined {
    const groups = this.#groupsThatMayTake(check);
    return lightestOf(groups.flatMap(({ open }) => open.byZone.get(check.spec.zone ?? "") ?? []));
  }

  /** What the runners that could take the check carry. */
  loadOf(check: ClusterCheck): Load {
    let [weight, size] = [0, 0];
    for (const group of this.#groupsThatMayTake(check)) [weight, size] = [weight + group.weight, size + group.size];
    return { mean: weight / Math.max(size, 1), ordinary: this.ordinaryWeight };
  }

  /** Whether `pick` would consider such a runner, on any node. */
  mayTake(offer: Offer, check: ClusterCheck): boolean {
    const fit = this.fit(offer, check);
    // An Agent that is merely full keeps what it has.
    if (fit === "off-datadog" && check.owner?.isWilling && check.owner.offer.reachesDatadog) return false;
    return fit === "good" || ((fit === "approximate" || fit === "off-datadog") && !this.#hasGood(check));
  }

  /** Whether the runner may hold the check, however full it is. */
  suits(runner: Runner, check: ClusterCheck): boolean {
    if (this.fit(runner.offer, check) !== "unreported") return this.mayTake(runner.offer, check);
    // A check is not stopped on a fallback only to wait for a better runner.
    return (check.owner === runner || isAtHome(check.spec, runner.offer.node)) && !this.#hasGood(check);
  }

  fit(offer: Offer, check: ClusterCheck): Fit {
    return fitOf(offer, this.requirementOf(check), check.pool.offers);
  }

  requirementOf(check: ClusterCheck): Requirement {
    if (check.requirement === undefined) {
      const { spec, withheld, pool } = check;
      const { name: checkName, nodeName: node } = spec;
      const onlyOnNode = node !== "" && !this.#options.anyNode;
      const [selector, ownOption] = [pool.selector, ownOptionOf(spec)];
      const own = { checkName, node, onlyOnNode, selector, withheld, ownOption, ...this.#options.requirementOf(spec) };
      // Neighbouring checks mostly ask for the same, and then share one object.
      check.requirement = this.#lastRequirement && isSame(own, this.#lastRequirement) ? this.#lastRequirement : own;
      this.#lastRequirement = check.requirement;
    }
    return check.requirement;
  }

  /**
   * Away from its pod's node, a check that needs its results waits for a busy Muster runner, since its alerts would end
   * on a stock Agent.
   */
  #pickBest(check: ClusterCheck, accepts: Accepts): Runner | undefined {
    return (
      this.#onItsNode(check, ["good"], accepts) ??
      this.#preferringItsZone(check, "good", accepts) ??
      this.#onItsNode(check, ["unreported", ...fallbacks], accepts) ??
      this.#preferringItsZone(check, "off-datadog", accepts) ??
      this.#preferringItsZone(check, "approximate", accepts)
    );
  }

  #hasGood(check: ClusterCheck): boolean {
    return (this.#onItsNode(check, ["good"], anyRunner) ?? this.#lightest(check, "good", anyRunner)) !== undefined;
  }

  /** On the node of a check's pod, a runner that reports results comes before a lighter one that does not. */
  #onItsNode(check: ClusterCheck, fits: readonly Fit[], accepts: Accepts): Runner | undefined {
    let best: Runner | undefined;
    for (const runner of this.onNode(check.spec.nodeName)) {
      const { offer } = runner;
      if (!this.isOpen(runner) || !accepts(runner) || !fits.includes(this.fit(offer, check))) continue;
      if (best === undefined) best = runner;
      else if (offer.reportsResults === best.offer.reportsResults ? isLighter(runner, best) : offer.reportsResults)
        best = runner;
    }
    return best;
  }

  #preferringItsZone(check: ClusterCheck, fit: Fit, accepts: Accepts): Runner | undefined {
    const { zone } = check.spec;
    const near = zone === undefined ? undefined : this.#lightest(check, fit, accepts, zone);
    const mayTakeIt = near?.isolatedCount === 0 && !isOverloaded(near.weight, this.loadOf(check));
    return mayTakeIt ? near : this.#lightest(check, fit, accepts);
  }

  #lightest(check: ClusterCheck, fit: Fit, accepts: Accepts, zone?: string): Runner | undefined {
    let best: Runner | undefined;
    for (const { open } of check.pool.groups.values()) {
      const runner = (zone === undefined ? open.all : open.byZone.get(zone))?.find(accepts);
      if (runner === undefined || (best !== undefined && !isLighter(runner, best))) continue;
      if (this.fit(runner.offer, check) === fit) best = runner;
    }
    return best;
  }

  #groupsThatMayTake(check: ClusterCheck): OfferGroup[] {
    return [...check.pool.groups.values()].filter(({ offer }) => this.mayTake(offer, check));
  }
}

function lightestOf(heaps: readonly Heap<Runner>[], accepts = anyRunner): Runner | undefined {
  let best: Runner | undefined;
  for (const heap of heaps) {
    const runner = heap.find(accepts);
    if (runner !== undefined && (best === undefined || isLighter(runner, best))) best = runner;
  }
  return best;
}

function isSame(a: Requirement, b: Requirement): boolean {
  const keys = Object.keys(a) as (keyof Requirement)[];
  return keys.length === Object.keys(b).length && keys.every((key) => key in b && a[key] === b[key]);
}
