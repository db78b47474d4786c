import type { RunnerSelector } from "../../integration/runner-selector.js";
import type { Runner } from "../runner.js";
import type { Offer } from "./eligibility.js";
import { ZonedHeap } from "./zoned-heap.js";

/** The runners of one pool that have the same checks and outputs, so that one of them can speak for all. */
export interface OfferGroup {
  readonly pool: Pool;
  readonly key: string;
  readonly offer: Offer;
  /** Those that can take another check, lightest first. */
  readonly open: ZonedHeap<Runner>;
  size: number;
  /** The sum of its runners' weights. */
  weight: number;
}

/** The runners that one `runner_selector` picks. The checks that give none share the pool of all that are not reserved. */
export class Pool {
  readonly selector: RunnerSelector;
  readonly groups = new Map<string, OfferGroup>();
  /** How many checks ask for it. */
  checkCount = 0;
  /** Undefined after a change. */
  #offers: readonly Offer[] | undefined;

  constructor(selector: RunnerSelector) {
    this.selector = selector;
  }

  /** One for each group. */
  get offers(): readonly Offer[] {
    this.#offers ??= Array.from(this.groups.values(), ({ offer }) => offer);
    return this.#offers;
  }

  /** Counts a runner in. `key` is the `offerKey` of its offer. */
  join(offer: Offer, key: string): OfferGroup {
    const group = this.groups.get(key) ?? {
      pool: this,
      key,
      offer,
      open: new ZonedHeap(isLighter),
      size: 0,
      weight: 0,
    };
    group.size++;
    this.groups.set(key, group);
    this.#offers = undefined;
    return group;
  }

  leave(group: OfferGroup): void {
    if (--group.size === 0) this.groups.delete(group.key);
    this.#offers = undefined;
  }
}

/** Equal for offers that differ at most in where their runners are, and in their labels. */
export function offerKey(offer: Offer): string {
  const { checkNames, pythonNames = [], reportsResults, ownNodeOnly } = offer;
  return JSON.stringify([
    checkNames && [...checkNames].sort(),
    [...pythonNames].sort(),
    reportsResults,
    ownNodeOnly,
    offer.lacksRunnerRole === true,
    offer.reachesDatadog === true,
  ]);
}

export function isLighter(a: Runner, b: Runner): boolean {
  if (a.isolatedCount > 0 !== b.isolatedCount > 0) return a.isolatedCount === 0;
  return a.weight !== b.weight ? a.weight < b.weight : a.id < b.id;
}
