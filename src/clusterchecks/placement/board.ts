import type { Check } from "../../integration/check.js";
import { isPassive } from "../../integration/check.js";
import { isAtHome } from "../../runner/patch.js";
import { Entry, type Runner } from "../model.js";
import type { Handover } from "../muster/handover.js";
import type { StockLists } from "../stock/lists.js";
import type { Job, Worklist } from "../worklist.js";
import type { Isolations } from "./isolations.js";
import type { MoveLog } from "./moves.js";
import type { Pools } from "./pools.js";

interface Parts {
  readonly entries: Map<string, Entry>;
  readonly pools: Pools;
  readonly handover: Handover;
  readonly lists: StockLists;
  readonly moves: MoveLog;
  readonly isolations: Isolations;
  readonly work: Worklist;
  readonly anyNode: boolean;
}

/** Decides which runner each check belongs to. `Handover` and `StockLists` then get it there. */
export class Board {
  readonly #parts: Parts;
  /**
   * The checks that nobody could take, in groups that suit the same runners, so that one try speaks for a whole
   * group. Inherited checks are not here, nor those that wait for their own node, nor orphans before their turn.
   */
  readonly #waiting = new Map<string, Set<Entry>>();
  /** Pod-backed checks. */
  readonly #byNode = new Map<string, Set<Entry>>();
  readonly #placeWaiting: () => void;
  #unowned = 0;
  /** What a check weighs until it is measured. */
  ordinaryWeight = 1;
  /** Told when an isolated check lands on a runner, which should then shed the others. */
  onIsolatedMoved: () => void = () => {};

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#placeWaiting = parts.work.trigger("placement", () => this.#retryWaiting());
    parts.pools.onOpen = (runner) => {
      if (this.#waiting.size > 0) this.#placeWaiting();
      if (this.#byNode.has(runner.node)) parts.work.add("placement", this.#callHome(runner.node));
    };
  }

  get waitingCount(): number {
    return this.#unowned;
  }

  ofNode(node: string): Iterable<Entry> {
    return this.#byNode.get(node) ?? [];
  }

  add(check: Check, inherited: boolean): Entry {
    const entry = new Entry(check, this.ordinaryWeight, inherited);
    this.#parts.entries.set(check.digest, entry);
    if (isPassive(check)) return entry;
    this.#unowned++;
    if (this.#parts.isolations.take(check)) this.isolate(entry, true);
    if (check.nodeName !== "") addTo(this.#byNode, check.nodeName, entry);
    this.#place(entry);
    return entry;
  }

  remove(entry: Entry): void {
    this.#parts.entries.delete(entry.check.digest);
    // A job that still has it in hand must not claim it.
    entry.inherited = false;
    if (isPassive(entry.check)) return;
    if (entry.isolated) {
      this.isolate(entry, false);
      this.#parts.isolations.keepFor(entry.check);
    }
    this.#leave(entry);
    this.#unowned--;
    removeFrom(this.#byNode, entry.check.nodeName, entry);
  }

  /** An edit keeps the runner where it can. A renumbering changes nothing on a Muster runner. */
  replace(entry: Entry, after: Check): void {
    const { entries, pools, handover, lists, isolations } = this.#parts;
    const { check: before, owner } = entry;
    const edited = before.digest !== after.digest;
    if (entry.isolated) {
      isolations.put(before, false);
      isolations.put(after, true);
    }
    if (owner === undefined) this.#stopWaiting(entry);
    else if (owner.kind !== "muster") lists.drop(owner, entry, after);
    else if (edited) handover.withdraw(owner, entry);
    removeFrom(this.#byNode, before.nodeName, entry);
    const cost = entry.cost ?? 0;
    entries.delete(before.digest);
    entries.set(after.digest, entry);
    entry.check = after;
    if (edited) entry.requirement = undefined;
    if (edited && entry.past !== undefined) entry.past.outdated = true;
    if (isPassive(after)) return;
    if (!entry.isolated && isolations.take(after)) {
      this.isolate(entry, true);
      this.onIsolatedMoved();
    }
    if (after.nodeName !== "") addTo(this.#byNode, after.nodeName, entry);
    if (owner === undefined) return void this.#place(entry);
    owner.load += (entry.cost ?? 0) - cost;
    if (owner.kind === "muster") handover.offer(entry);
    else lists.put(owner, entry, true);
    if (before.nodeName !== after.nodeName || !pools.suits(owner, entry)) this.reassign(entry, "edited");
  }

  /** Gives it to `to`, or leaves it waiting. */
  assign(entry: Entry, to: Runner | undefined, reason: string): void {
    if (entry.owner === to) return;
    const { pools, handover, lists, moves } = this.#parts;
    moves.note(entry, to, reason);
    this.#leave(entry);

    if (to === undefined) return void this.#wait(entry);
    this.#unowned--;
    entry.owner = to;
    to.entries.add(entry);
    this.#count(to, entry, 1);
    pools.refresh(to);
    if (to.kind === "muster") handover.offer(entry);
    else {
      handover.entrust(entry, to);
      lists.put(to, entry, false);
    }
    if (entry.isolated) this.onIsolatedMoved();
  }

  /** Takes it from its owner, for whoever should have it now. */
  reassign(entry: Entry, reason: string): void {
    this.assign(entry, entry.inherited ? undefined : this.#parts.pools.pick(entry), reason);
  }

  /**
   * The runner has left the pools, and none of its checks is live. There may be thousands, so they only lose their
   * owner here, and are placed in the background.
   */
  orphan(runner: Runner, reason: string): void {
    const orphans = [...runner.entries];
    runner.entries.clear();
    const move = this.#parts.moves.departure(runner, reason);
    for (const entry of orphans) {
      entry.owner = undefined;
      entry.move = move;
    }
    this.#unowned += orphans.length;
    this.#parts.work.add("placement", this.#placeOrphans(orphans, reason));
    // Stock Agents may take a check once no Muster runner has a module of its name.
    if (this.#waiting.size > 0) this.#placeWaiting();
    if (this.#byNode.has(runner.node)) this.#parts.work.add("placement", this.#callHome(runner.node));
  }

  /** No unknown runner can be running it any more. */
  claim(entry: Entry): void {
    if (!entry.inherited) return;
    entry.inherited = false;
    if (entry.owner !== undefined) this.#parts.handover.offer(entry);
    else if (!isPassive(entry.check)) this.#place(entry);
  }

  isolate(entry: Entry, isolated: boolean): void {
    if (entry.isolated === isolated) return;
    entry.isolated = isolated;
    this.#parts.isolations.put(entry.check, isolated);
    if (entry.owner === undefined) return;
    entry.owner.isolated += isolated ? 1 : -1;
    this.#parts.pools.refresh(entry.owner);
  }

  weigh(entry: Entry, weight: number): void {
    const change = weight - entry.weight;
    entry.weight = weight;
    if (entry.owner === undefined || change === 0) return;
    entry.owner.weight += change;
    this.#parts.pools.refresh(entry.owner);
  }

  #place(entry: Entry): void {
    if (entry.inherited) return;
    const runner = this.#parts.pools.pick(entry);
    if (runner === undefined) this.#wait(entry);
    else this.assign(entry, runner, "first placement");
  }

  #leave(entry: Entry): void {
    const { owner } = entry;
    if (owner === undefined) return void this.#stopWaiting(entry);
    if (owner.kind === "muster") this.#parts.handover.withdraw(owner, entry);
    else this.#parts.lists.drop(owner, entry, undefined);
    owner.entries.delete(entry);
    this.#count(owner, entry, -1);
    entry.owner = undefined;
    this.#unowned++;
    this.#parts.pools.refresh(owner);
  }

  #count(runner: Runner, entry: Entry, sign: 1 | -1): void {
    runner.weight += sign * entry.weight;
    runner.load = runner.entries.size === 0 ? 0 : runner.load + sign * (entry.cost ?? 0);
    if (entry.isolated) runner.isolated += sign;
  }

  #wait(entry: Entry): void {
    if (entry.inherited || (entry.check.nodeName !== "" && !this.#parts.anyNode)) return;
    addTo(this.#waiting, this.#groupOf(entry), entry);
  }

  #stopWaiting(entry: Entry): void {
    if (this.#waiting.size > 0) removeFrom(this.#waiting, this.#groupOf(entry), entry);
  }

  #groupOf(entry: Entry): string {
    const { name, nodeName } = entry.check;
    const { options, needsResults } = this.#parts.pools.requirementOf(entry);
    const group = `${name}\t${options}\t${needsResults}`;
    return nodeName === "" ? group : `${group}\n${nodeName}`;
  }

  *#placeOrphans(orphans: readonly Entry[], reason: string): Job {
    const { entries, moves, pools } = this.#parts;
    for (const entry of orphans) {
      if (entry.owner === undefined && entries.get(entry.check.digest) === entry) {
        const to = entry.inherited ? undefined : pools.pick(entry);
        if (to !== undefined) this.assign(entry, to, reason);
        else {
          this.#wait(entry);
          moves.note(entry, undefined, reason);
        }
      }
      yield;
    }
  }

  *#retryWaiting(): Job {
    for (const group of [...this.#waiting.values()]) {
      for (const entry of group) {
        const runner = this.#parts.pools.pick(entry);
        if (runner !== undefined) this.assign(entry, runner, "first placement");
        yield;
        if (runner === undefined) break;
      }
    }
  }

  /** Gives a node's checks to its best runner, also those that run elsewhere for want of one. */
  *#callHome(node: string): Job {
    for (const entry of this.ofNode(node)) {
      const { owner } = entry;
      const isBest = owner?.kind === "muster" && owner.node === node && this.#parts.pools.suits(owner, entry);
      const settled = entry.inherited || isBest;
      const best = settled ? undefined : this.#parts.pools.pick(entry);
      if (best !== undefined && (owner === undefined || isAtHome(entry.check, best.node))) {
        this.assign(entry, best, owner === undefined ? "first placement" : "its node has a runner");
      }
      yield;
    }
  }
}

function addTo(groups: Map<string, Set<Entry>>, key: string, entry: Entry): void {
  const group = groups.get(key);
  if (group === undefined) groups.set(key, new Set([entry]));
  else group.add(entry);
}

function removeFrom(groups: Map<string, Set<Entry>>, key: string, entry: Entry): void {
  const group = groups.get(key);
  if (group?.delete(entry) && group.size === 0) groups.delete(key);
}
