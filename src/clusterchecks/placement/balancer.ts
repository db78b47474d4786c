import { isAtHome } from "../../runner/patch.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Job } from "../job-queue.js";
import type { DispatchParts } from "../options.js";
import type { Runner } from "../runner.js";
import { type Plan, type PlannedMove, planMoves } from "./plan.js";
import { reweigh, type WeighingOptions } from "./weights.js";

/** A check that has reported nothing for this long is not in its first run: it may be outside its period. */
const longestFirstRunMs = 600_000;
const returnEveryMs = 10_000;

/**
 * Decides which running checks move. A *pass* follows an event: it moves checks off runners that must not keep them,
 * and gives runners that joined their share. A *rebalance* evens out all runners, periodically or on request.
 * Every few seconds the checks that have spilled over from their zone get a chance to return.
 */
export class Balancer {
  readonly #parts: DispatchParts;
  #joiners = new Set<Runner>();
  /** Joiners that could not get their share yet, because those checks were in their first run. */
  #underserved: Runner[] = [];
  /** The runners that had no way to Datadog at the last pass. One that gains it may take more, and so joins anew. */
  readonly #offDatadog = new WeakSet<Runner>();
  #retries = 0;
  #retryAtMs = 0;
  #passRequested = false;
  #passUnderWay = false;
  #nextPassAtMs = 0;
  #nextReturnAtMs = 0;
  /** Nothing moves until the warm-up is over. */
  #enabled = false;
  movesPlanned = 0;
  movesMade = 0;

  constructor(parts: DispatchParts) {
    this.#parts = parts;
    parts.membership.onJoined = (runner) => this.giveShare(runner);
    parts.placer.onIsolatedMoved = () => this.requestPass();
  }

  /** Whether a runner that joined has yet to be given its share. */
  get pending(): boolean {
    return this.#enabled && this.#joiners.size > 0;
  }

  /** If no runner holds a check yet, the first placement itself gives each runner so far its share. */
  beforeFirstPlacement(): void {
    if (this.#runners().every(({ checks }) => checks.size === 0)) this.#joiners.clear();
  }

  enable(): void {
    this.#enabled = true;
    this.requestPass();
  }

  giveShare(runner: Runner): void {
    this.#joiners.add(runner);
    this.#retries = 0;
    this.requestPass();
  }

  requestPass(): void {
    this.#passRequested = true;
    this.tick();
  }

  tick(): void {
    const now = this.#parts.options.clock.now();
    if (this.#enabled && now >= this.#nextReturnAtMs && !this.#parts.placer.zoneReturns.isEmpty) {
      this.#nextReturnAtMs = Infinity;
      this.#parts.jobs.add("balance", this.#returnToZones(now));
    }
    const due = this.#passRequested || (this.#underserved.length > 0 && now >= this.#retryAtMs);
    if (!due || !this.#enabled || this.#passUnderWay || now < this.#nextPassAtMs) return;
    this.#passUnderWay = true;
    this.#parts.jobs.add("balance", this.#pass());
  }

  /** Unless forced, it moves nothing for a small gain that may be noise. `before` has the runners' earlier weights. */
  *rebalance(force: boolean): Job<{ moves: PlannedMove[]; before: ReadonlyMap<Runner, number> }> {
    const { minImprovement } = this.#parts.options;
    yield* this.evict();
    const floorMs = this.#measuresSingleRuns() ? 10 : 1;
    const measured = yield* this.#reweigh({ floorMs, trustFirstRun: true });
    const plan = yield* this.#plan(() => true);
    const before = new Map(this.#runners().map((runner) => [runner, runner.weight]));
    // The floor inflates the mean weight, beside which a slow check among many quick ones would seem slight.
    const meanLoad = this.#runners().reduce((sum, { load }) => sum + load, 0) / before.size;
    const matters = ({ check }: PlannedMove): boolean =>
      (check.runs.runMs ?? 0) > 2 * floorMs && (check.cost ?? 0) > minImprovement * meanLoad;
    const worthIt = force || !measured || plan.effect > minImprovement || plan.moves.some(matters);
    return { moves: yield* this.#apply(worthIt ? plan.moves : [], () => "rebalance"), before };
  }

  /** Moves checks off runners that are drained, set aside for an isolated check, or no longer the right kind for them. */
  *evict(): Job {
    const { membership, placer } = this.#parts;
    const runners = membership.all();
    const isMixed = new Set(runners.map(({ offer }) => offer.lacksRunnerRole || `${offer.reportsResults}`)).size > 1;
    for (const runner of runners) {
      yield;
      if (!runner.draining && runner.isolatedCount === 0 && !isMixed) continue;
      const { reportsResults, lacksRunnerRole } = runner.offer;
      const unsuited = `it needs a ${reportsResults ? "Datadog Agent" : lacksRunnerRole ? "runner" : "Muster runner"}`;
      for (const check of runner.checks) {
        yield;
        if (check.owner !== runner || check.inherited) continue;
        if (placer.pools.suits(runner, check)) this.#shed(runner, check);
        else placer.reassign(check, unsuited);
      }
    }
  }

  /** A check that nobody else can take stays: running in the wrong place beats not running. */
  #shed(runner: Runner, check: ClusterCheck): void {
    const { placer } = this.#parts;
    const disturbsIsolated =
      runner.isolatedCount > (check.isolated ? 1 : 0) && !isAtHome(check.spec, runner.offer.node);
    const to = runner.draining || disturbsIsolated ? placer.pools.pick(check) : undefined;
    if (to === undefined) return;
    if (runner.draining) placer.assign(check, to, `${runner.id} is drained`);
    else if (to.isolatedCount === 0) placer.assign(check, to, `${runner.id} runs an isolated check`);
  }

  *#pass(): Job {
    const { options, checks, membership } = this.#parts;
    const joiners = new Set([...this.#joiners, ...this.#underserved]);
    for (const runner of this.#runners()) {
      if (!runner.offer.reachesDatadog) this.#offDatadog.add(runner);
      else if (this.#offDatadog.delete(runner)) joiners.add(runner);
    }
    this.#joiners = new Set();
    this.#underserved = [];
    this.#passRequested = false;
    yield* this.evict();
    if (joiners.size > 0) {
      // Only marked differences in cost count here, so that a joiner gets its share by number as well.
      yield* this.#reweigh({ floorMs: this.#measuresSingleRuns() ? 100 : 1, trustFirstRun: false });
      const plan = yield* this.#plan((runner) => joiners.has(runner));
      yield* this.#apply(plan.moves, (to) => `${to.id} joined`);
      if (plan.blocked) this.#underserved = [...joiners].filter((runner) => membership.has(runner));
      this.#retryAtMs = options.clock.now() + Math.min(500 * 1.3 ** this.#retries++, 30_000);
    }
    // A pass looks at every check and runner, so a stream of joiners is served in groups.
    this.#nextPassAtMs = options.clock.now() + checks.size / 100 + membership.runners.size / 5;
    this.#passUnderWay = false;
  }

  *#returnToZones(now: number): Job {
    const { options, placer } = this.#parts;
    yield* placer.zoneReturns.sweep(now, (check, to) => {
      if (!this.#mayMove(check) || check.isolated || this.#inFirstRun(check)) return;
      placer.assign(check, to, "its zone has a runner with room");
    });
    this.#nextReturnAtMs = options.clock.now() + returnEveryMs;
  }

  #mayMove({ spec, owner, hasEscaped }: ClusterCheck): boolean {
    return !this.#parts.options.unmovable.has(spec.name) && !isAtHome(spec, owner?.offer.node ?? "") && !hasEscaped;
  }

  /** The run times in results vary far more than those of a stock Agent, which averages over many runs. */
  #measuresSingleRuns(): boolean {
    return this.#runners().some(({ offer }) => offer.reportsResults);
  }

  *#reweigh(how: WeighingOptions): Job<boolean> {
    const { options, checks, placer } = this.#parts;
    return options.byCost && (yield* reweigh(checks, placer, how));
  }

  /** `blocked` says that some moves were left out, because their checks are in their first run. */
  *#plan(mayReceive: (runner: Runner) => boolean): Job<Plan & { readonly blocked: boolean }> {
    const { placer } = this.#parts;
    const runners = this.#runners().filter((runner) => runner.isWilling && runner.isolatedCount === 0);
    const { moves, effect } = yield* planMoves(runners, placer.pools, {
      mayReceive,
      mayMove: (check) => this.#mayMove(check),
      mustWait: (check) => this.#inFirstRun(check),
    });
    const possible = moves.filter(({ check }) => !this.#inFirstRun(check));
    return { moves: possible, effect, blocked: possible.length < moves.length };
  }

  #inFirstRun({ started, runs, lastMove }: ClusterCheck): boolean {
    if (!started || runs.lastSlotMs !== undefined) return false;
    return this.#parts.options.clock.wall() - (lastMove?.atMs ?? 0) < longestFirstRunMs;
  }

  /** Makes the moves that are still possible, since checks and runners may have changed during the planning. */
  *#apply(moves: readonly PlannedMove[], reason: (to: Runner) => string): Job<PlannedMove[]> {
    const { options, placer } = this.#parts;
    const made: PlannedMove[] = [];
    for (const move of moves) {
      const { check, from, to } = move;
      const mayLeave = check.owner === from && !check.isolated && !this.#inFirstRun(check);
      if (mayLeave && placer.pools.isOpen(to) && placer.pools.suits(to, check)) {
        placer.assign(check, to, reason(to));
        made.push(move);
      }
      yield;
    }
    this.movesPlanned += moves.length;
    this.movesMade += made.length;
    if (made.length > 0) options.log.info({ moves: made.length }, "Moved checks to even out the runners");
    return made;
  }

  #runners(): Runner[] {
    return [...this.#parts.membership.runners.values()];
  }
}
