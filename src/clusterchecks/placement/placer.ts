import { type Check, isPassive } from "../../integration/check.js";
import { runnerSelectorOf } from "../../integration/runner-selector.js";
import { isAtHome } from "../../runner/patch.js";
import { SetMap } from "../../runtime/set-map.js";
import { ClusterCheck } from "../cluster-check.js";
import type { Job } from "../job-queue.js";
import type { DispatchContext } from "../options.js";
import type { Runner } from "../runner.js";
import { Isolations } from "./isolations.js";
import { MoveLog } from "./moves.js";
import { Pools } from "./pools.js";
import { ZoneReturns } from "./zone-returns.js";

/** The reason of a move that only confirms where a check was under the last leader. */
export const heldBefore = "held before this leader";
const firstPlacement = "first placement";

/** A part that keeps notes on checks by their digests, and whose notes bear on where they go. */
interface CheckWatcher {
  /** Called before the check is placed. */
  added(check: ClusterCheck): void;
  edited(check: ClusterCheck, digestBefore: string): void;
}

/** Gives each check an owner, and tells the runners concerned. Every change of owner goes through here. */
export class Placer {
  readonly #context: DispatchContext;
  readonly pools: Pools;
  readonly moves: MoveLog;
  readonly isolations: Isolations;
  readonly zoneReturns: ZoneReturns;
  readonly watchers: CheckWatcher[] = [];
  /**
   * The checks that nobody could take, grouped by requirement, so that one try speaks for a whole group. Inherited
   * checks are not here, nor withheld ones, nor those that wait for their own node, nor a departed runner's before their
   * turn.
   */
  readonly #waiting = new SetMap<string, ClusterCheck>();
  readonly #podChecksByNode = new SetMap<string, ClusterCheck>();
  readonly #queueRetry: () => void;
  /** How many checks have no owner. */
  waitingCount = 0;
  /** Told when an isolated check lands on a runner, which should then shed its other checks. */
  onIsolatedMoved: () => void = () => {};

  constructor(context: DispatchContext) {
    this.#context = context;
    this.pools = new Pools(context.options, (runner) => this.#reconsider(runner));
    this.zoneReturns = new ZoneReturns(this.pools);
    this.moves = new MoveLog(context.options.clock);
    this.isolations = new Isolations(context.records, context.options.clock);
    this.#queueRetry = context.jobs.trigger("placement", () => this.#retryWaiting());
  }

  podChecksOf(node: string): Iterable<ClusterCheck> {
    return this.#podChecksByNode.get(node);
  }

  add(spec: Check, inherited: boolean): void {
    const pool = this.pools.retain(runnerSelectorOf(spec.instance));
    const check = new ClusterCheck(spec, pool, this.pools.ordinaryWeight, inherited);
    this.#context.checks.set(spec.digest, check);
    if (isPassive(spec)) return;
    this.waitingCount++;
    if (this.isolations.take(spec)) this.isolate(check, true);
    if (spec.nodeName !== "") this.#podChecksByNode.add(spec.nodeName, check);
    for (const watcher of this.watchers) watcher.added(check);
    this.#place(check);
  }

  remove(check: ClusterCheck): void {
    const { spec } = check;
    this.#context.checks.delete(spec.digest);
    // A job that still has it in hand must not claim it.
    check.inherited = false;
    this.pools.release(check.pool);
    if (isPassive(spec)) return;
    if (check.isolated) {
      this.isolate(check, false);
      this.isolations.keepFor(spec);
    }
    this.#unassign(check);
    this.waitingCount--;
    this.#podChecksByNode.delete(spec.nodeName, check);
  }

  /** An edited check keeps its runner if that still suits it. */
  replace(check: ClusterCheck, after: Check): void {
    const { spec: before, owner, cost = 0 } = check;
    if (check.isolated) {
      this.isolations.put(before, false);
      this.isolations.put(after, true);
    }
    if (owner === undefined) this.#stopWaiting(check);
    this.#podChecksByNode.delete(before.nodeName, check);
    this.#context.checks.delete(before.digest);
    this.#context.checks.set(after.digest, check);
    this.zoneReturns.delete(check);
    check.spec = after;
    if (before.digest !== after.digest) this.#takeUpEdit(check, before);
    if (isPassive(after)) return;
    if (!check.isolated && this.isolations.take(after)) {
      this.isolate(check, true);
      this.onIsolatedMoved();
    }
    if (after.nodeName !== "") this.#podChecksByNode.add(after.nodeName, check);
    if (owner === undefined) return void this.#place(check);
    owner.load += (check.cost ?? 0) - cost;
    this.zoneReturns.add(check);
    owner.update(check, before);
    if (before.nodeName !== after.nodeName || !this.pools.suits(owner, check)) this.reassign(check, "edited");
  }

  /** Gives the check to `to`, or leaves it waiting. */
  assign(check: ClusterCheck, to: Runner | undefined, reason: string): void {
    if (check.owner === to) return;
    this.moves.note(check, to, reason);
    this.#unassign(check);
    if (to === undefined) return void this.#wait(check);
    this.waitingCount--;
    check.owner = to;
    to.checks.add(check);
    this.zoneReturns.add(check);
    this.#count(to, check, 1);
    to.start(check);
    if (check.isolated) this.onIsolatedMoved();
  }

  /** Takes the check from its owner, and gives it to whoever should have it now. */
  reassign(check: ClusterCheck, reason: string): void {
    this.assign(check, this.#pick(check), reason);
  }

  /** Takes the check from its owner, and gives it to nobody until `admit`. */
  withhold(check: ClusterCheck, reason: string): void {
    if (check.owner === undefined) this.#stopWaiting(check);
    this.#setWithheld(check, true);
    this.assign(check, undefined, reason);
  }

  /** Places a withheld check on a runner that `accepts` takes. With no such runner it stays withheld. */
  admit(check: ClusterCheck, accepts: (runner: Runner) => boolean): Runner | undefined {
    this.#setWithheld(check, false);
    const runner = this.pools.pick(check, accepts);
    if (runner === undefined) this.#setWithheld(check, true);
    else this.assign(check, runner, "it is tried after crashes");
    return runner;
  }

  /** Places a withheld check like any other. */
  restore(check: ClusterCheck): void {
    this.#setWithheld(check, false);
    if (this.#context.checks.get(check.spec.digest) === check)
      this.#place(check, "it is no longer suspected of crashes");
  }

  /** A runner has left. It may have had thousands of checks, so they only lose their owner here, and a job places them. */
  removeRunner(runner: Runner, reason: string): void {
    const orphans = [...runner.checks];
    this.pools.remove(runner);
    runner.checks.clear();
    const departure = { atMs: this.#context.options.clock.wall(), from: runner.id, to: "", reason };
    for (const check of orphans) {
      this.zoneReturns.delete(check);
      check.owner = undefined;
      check.lastMove = departure;
    }
    this.waitingCount += orphans.length;
    this.#context.jobs.add("placement", this.#placeOrphans(orphans, reason));
    // Stock Agents may take a check once no Muster runner has a module of its name.
    this.#reconsider(runner);
  }

  /** No runner that this leader has yet to hear from can be running the check, so it may start. */
  claim(check: ClusterCheck): void {
    if (!check.inherited) return;
    check.inherited = false;
    if (check.owner !== undefined) check.owner.start(check);
    else if (!isPassive(check.spec)) this.#place(check);
  }

  isolate(check: ClusterCheck, isolated: boolean): void {
    if (check.isolated === isolated) return;
    check.isolated = isolated;
    this.isolations.put(check.spec, isolated);
    if (check.owner === undefined) return;
    check.owner.isolatedCount += isolated ? 1 : -1;
    this.pools.refresh(check.owner);
  }

  weigh(check: ClusterCheck, weight: number): void {
    const change = weight - check.weight;
    check.weight = weight;
    if (check.owner === undefined || change === 0) return;
    check.owner.weight += change;
    this.pools.refresh(check.owner);
  }

  #takeUpEdit(check: ClusterCheck, before: Check): void {
    const { pool } = check;
    check.pool = this.pools.retain(runnerSelectorOf(check.spec.instance));
    this.pools.release(pool);
    check.requirement = undefined;
    check.runs.outdated = true;
    for (const watcher of this.watchers) watcher.edited(check, before.digest);
  }

  #setWithheld(check: ClusterCheck, withheld: boolean): void {
    check.withheld = withheld;
    check.requirement = { ...this.pools.requirementOf(check), withheld };
  }

  #pick(check: ClusterCheck): Runner | undefined {
    return check.inherited ? undefined : this.pools.pick(check);
  }

  #place(check: ClusterCheck, reason = firstPlacement): void {
    const runner = this.#pick(check);
    if (runner === undefined) this.#wait(check);
    else this.assign(check, runner, reason);
  }

  #unassign(check: ClusterCheck): void {
    const { owner } = check;
    if (owner === undefined) return void this.#stopWaiting(check);
    owner.stop(check);
    owner.checks.delete(check);
    this.zoneReturns.delete(check);
    check.owner = undefined;
    this.waitingCount++;
    this.#count(owner, check, -1);
  }

  #count(runner: Runner, check: ClusterCheck, sign: 1 | -1): void {
    runner.weight += sign * check.weight;
    runner.load = runner.checks.size === 0 ? 0 : runner.load + sign * (check.cost ?? 0);
    if (check.isolated) runner.isolatedCount += sign;
    this.pools.refresh(runner);
  }

  #wait(check: ClusterCheck): void {
    if (check.inherited || check.withheld || this.pools.requirementOf(check).onlyOnNode) return;
    this.#waiting.add(this.#groupOf(check), check);
  }

  #stopWaiting(check: ClusterCheck): void {
    if (this.#waiting.size > 0) this.#waiting.delete(this.#groupOf(check), check);
  }

  #groupOf(check: ClusterCheck): string {
    const { selector, ...rest } = this.pools.requirementOf(check);
    return [selector.text, ...Object.values(rest)].join("\n");
  }

  /** The runner has opened or left, so checks that wait, and those of its node's pods, may have a better place now. */
  #reconsider({ offer: { node } }: Runner): void {
    if (this.#waiting.size > 0) this.#queueRetry();
    if (this.#podChecksByNode.get(node).size > 0) this.#context.jobs.add("placement", this.#placeOnNode(node));
  }

  *#placeOrphans(orphans: readonly ClusterCheck[], reason: string): Job {
    for (const check of orphans) {
      if (check.owner === undefined && this.#context.checks.get(check.spec.digest) === check) {
        this.#place(check, reason);
        if (check.owner === undefined) this.moves.note(check, undefined, reason);
      }
      yield;
    }
  }

  *#retryWaiting(): Job {
    for (const group of [...this.#waiting.sets()]) {
      for (const check of group) {
        const runner = this.pools.pick(check);
        if (runner !== undefined) this.assign(check, runner, firstPlacement);
        yield;
        if (runner === undefined) break;
      }
    }
  }

  /** Gives the checks of a node's pods to its best runner, also those that run elsewhere for want of one. */
  *#placeOnNode(node: string): Job {
    for (const check of this.podChecksOf(node)) {
      const { owner } = check;
      const hasBest = owner?.offer.node === node && owner.offer.reportsResults && this.pools.suits(owner, check);
      const best = hasBest ? undefined : this.#pick(check);
      if (best !== undefined && (owner === undefined || isAtHome(check.spec, best.offer.node))) {
        this.assign(check, best, owner === undefined ? firstPlacement : "its node has a runner");
      }
      yield;
    }
  }
}
