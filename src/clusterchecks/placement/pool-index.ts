import { noSelector, type RunnerSelector, zoneLabel } from "../../integration/runner-selector.js";
import { SetMap } from "../../runtime/set-map.js";
import type { Runner } from "../runner.js";
import { isInPool } from "./eligibility.js";
import { type OfferGroup, offerKey, Pool } from "./pool.js";

interface Member {
  readonly key: string;
  /** One for each pool that it is in. */
  readonly groups: Set<OfferGroup>;
  /** What its groups count for it. */
  weight: number;
  isOpen: boolean;
}

/** Knows which runners are in which pools, and which of them can take another check. A runner may be in many. */
export class PoolIndex {
  /** The pool of the checks that ask for none. */
  readonly general = new Pool(noSelector);
  /** By the text of their selectors. A pool lasts as long as some check asks for it. */
  readonly #pools = new Map<string, Pool>([["", this.general]]);
  readonly #members = new Map<Runner, Member>();
  readonly #runnersOf = new SetMap<OfferGroup, Runner>();
  readonly #byNode = new SetMap<string, Runner>();
  readonly #reserved = new Set<Runner>();
  /** By `key=value`. */
  readonly #byLabel = new SetMap<string, Runner>();
  /** Told when a runner becomes able to take checks. */
  readonly #onOpen: (runner: Runner) => void;

  constructor(onOpen: (runner: Runner) => void) {
    this.#onOpen = onOpen;
  }

  /** Its offer must not change until it is removed. */
  add(runner: Runner): void {
    const { offer } = runner;
    const member: Member = { key: offerKey(offer), groups: new Set(), weight: 0, isOpen: false };
    this.#members.set(runner, member);
    for (const pool of this.#pools.values()) this.#joinIfPicked(pool, runner, member);
    if (offer.node !== "") this.#byNode.add(offer.node, runner);
    for (const label of labelsOf(runner)) this.#byLabel.add(label, runner);
    if (offer.reserved) this.#reserved.add(runner);
    this.refresh(runner);
  }

  remove(runner: Runner): void {
    const member = this.#members.get(runner);
    if (member === undefined) return;
    for (const group of member.groups) this.#leave(group, runner, member);
    this.#members.delete(runner);
    this.#reserved.delete(runner);
    this.#byNode.delete(runner.offer.node, runner);
    for (const label of labelsOf(runner)) this.#byLabel.delete(label, runner);
  }

  /** Call it after any change to a runner's state or checks. */
  refresh(runner: Runner): void {
    const member = this.#members.get(runner);
    if (member === undefined) return;
    const { weight, isOpen: wasOpen } = member;
    member.isOpen = runner.isWilling && runner.checks.size < runner.capacity;
    member.weight = runner.weight;
    for (const group of member.groups) {
      group.weight += runner.weight - weight;
      if (member.isOpen) group.open.put(runner, runner.zone);
      else group.open.delete(runner, runner.zone);
    }
    if (member.isOpen && !wasOpen) this.#onOpen(runner);
  }

  /** The pool for one more check. Each call needs a `release`. */
  retain(selector: RunnerSelector): Pool {
    const pool = this.#pools.get(selector.text) ?? this.#create(selector);
    pool.checkCount++;
    return pool;
  }

  release(pool: Pool): void {
    if (--pool.checkCount > 0 || pool === this.general) return;
    this.#pools.delete(pool.selector.text);
    for (const group of pool.groups.values()) {
      for (const runner of this.#runnersOf.get(group)) this.#leave(group, runner, this.#members.get(runner) as Member);
    }
  }

  groupsOf(runner: Runner): Iterable<OfferGroup> {
    return this.#members.get(runner)?.groups ?? [];
  }

  /** Whether it can take another check. */
  isOpen(runner: Runner): boolean {
    return this.#members.get(runner)?.isOpen === true;
  }

  get hasReserved(): boolean {
    return this.#reserved.size > 0;
  }

  hasZone(zone: string): boolean {
    return this.#byLabel.get(`${zoneLabel}=${zone}`).size > 0;
  }

  onNode(node: string): ReadonlySet<Runner> {
    return this.#byNode.get(node);
  }

  /** A selector nearly always names a label's value, and then only the runners that have it are looked at. */
  #create(selector: RunnerSelector): Pool {
    const pool = new Pool(selector);
    this.#pools.set(selector.text, pool);
    const named = selector.terms.find(({ operator }) => operator === "In");
    const labelled = named?.values.flatMap((value) => [...this.#byLabel.get(`${named.key}=${value}`)]);
    for (const runner of new Set(labelled ?? this.#members.keys())) {
      this.#joinIfPicked(pool, runner, this.#members.get(runner) as Member);
    }
    return pool;
  }

  #joinIfPicked(pool: Pool, runner: Runner, member: Member): void {
    if (!isInPool(runner.offer, pool.selector)) return;
    const group = pool.join(runner.offer, member.key);
    member.groups.add(group);
    this.#runnersOf.add(group, runner);
    group.weight += member.weight;
    if (member.isOpen) group.open.put(runner, runner.zone);
  }

  #leave(group: OfferGroup, runner: Runner, member: Member): void {
    member.groups.delete(group);
    this.#runnersOf.delete(group, runner);
    group.weight -= member.weight;
    group.open.delete(runner, runner.zone);
    group.pool.leave(group);
  }
}

function labelsOf({ offer: { labels = {} } }: Runner): string[] {
  return Object.entries(labels).map(([key, value]) => `${key}=${value}`);
}
