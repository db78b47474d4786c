import { isAtHome } from "../../runner/patch.js";
import type { Roster } from "../membership/roster.js";
import type { Entry, Runner } from "../model.js";
import type { DispatchOptions } from "../options.js";
import type { Job, Worklist } from "../worklist.js";
import type { Board } from "./board.js";
import { type Plan, type PlannedMove, planMoves } from "./plan.js";
import { isWilling, type Pools } from "./pools.js";
import { reweigh, type Scale } from "./weights.js";

interface Parts {
  readonly options: DispatchOptions;
  readonly entries: ReadonlyMap<string, Entry>;
  readonly board: Board;
  readonly pools: Pools;
  readonly roster: Roster;
  readonly work: Worklist;
}

/** A check that has reported nothing for this long is not in its first run: it may be outside its period. */
const longestFirstRunMs = 600_000;

/** Decides which running checks move: to a runner that joins, off one that must shed them, or to even out load. */
export class Balancer {
  readonly #parts: Parts;
  #joiners = new Set<Runner>();
  /** Those that could not get their share yet, because the checks were in their first run. */
  #shortchanged: Runner[] = [];
  #retries = 0;
  #untidy = false;
  #busy = false;
  #nextPassAtMs = 0;
  #retryAtMs = 0;
  /** Nothing moves until the warm-up is over. */
  #enabled = false;
  decisions = 0;
  movesMade = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    parts.roster.onJoined = (runner) => this.welcome(runner);
    parts.board.onIsolatedMoved = () => this.tidySoon();
  }

  /** Whether a runner that joined has yet to be given its share. */
  get pending(): boolean {
    return this.#enabled && this.#joiners.size > 0;
  }

  /** Call it before the first placement. If nobody holds a check, that gives each runner so far its share. */
  placing(): void {
    if ([...this.#parts.roster.runners.values()].every(({ entries }) => entries.size === 0)) this.#joiners.clear();
  }

  enable(): void {
    this.#enabled = true;
    this.tidySoon();
  }

  welcome(runner: Runner): void {
    this.#joiners.add(runner);
    this.#retries = 0;
    this.tidySoon();
  }

  tidySoon(): void {
    this.#untidy = true;
    this.tick();
  }

  tick(): void {
    const now = this.#parts.options.clock.now();
    const due = this.#untidy || (this.#shortchanged.length > 0 && now >= this.#retryAtMs);
    if (!due || !this.#enabled || this.#busy || now < this.#nextPassAtMs) return;
    this.#busy = true;
    this.#parts.work.add("balance", this.#pass());
  }

  /** Evens out all runners. Unless forced, it moves nothing for a small gain that may be noise. */
  *rebalance(force: boolean): Job<{ moves: PlannedMove[]; before: ReadonlyMap<Runner, number> }> {
    const { options, roster } = this.#parts;
    yield* this.tidy();
    // A stock Agent averages whole milliseconds over many runs. Our own runners' short runs vary far more.
    const floorMs = [...roster.runners.values()].some(({ kind }) => kind === "muster") ? 10 : 1;
    const measured = yield* this.#reweigh({ floorMs, trustFirstRun: true });
    const plan = yield* this.#plan(() => true);
    const before = new Map([...roster.runners.values()].map((runner) => [runner, runner.weight]));
    // The floor inflates the mean weight, beside which a slow check among many quick ones would seem slight.
    const meanLoad = [...before.keys()].reduce((sum, { load }) => sum + load, 0) / before.size;
    const matters = ({ entry }: PlannedMove): boolean =>
      (entry.past?.runMs ?? 0) > 2 * floorMs && (entry.cost ?? 0) > options.minImprovement * meanLoad;
    const worthIt = force || !measured || plan.effect > options.minImprovement || plan.moves.some(matters);
    return { moves: yield* this.#apply(worthIt ? plan.moves : [], () => "rebalance"), before };
  }

  /** Moves checks off runners that are drained, set aside for an isolated check, or unable to run them. */
  *tidy(): Job {
    const { roster, pools, board } = this.#parts;
    const runners = [...roster.runners.values(), ...roster.nodeAgents.values()];
    const mixed = new Set(runners.map(({ kind }) => kind === "muster")).size > 1;
    for (const runner of runners) {
      yield;
      if (!runner.draining && runner.isolated === 0 && !mixed) continue;
      for (const entry of runner.entries) {
        yield;
        if (entry.owner !== runner || entry.inherited) continue;
        if (!pools.suits(runner, entry))
          board.reassign(entry, `it needs a ${runner.kind === "muster" ? "Datadog Agent" : "Muster runner"}`);
        else this.#shed(runner, entry);
      }
    }
  }

  /** A check that nobody else can take stays: running in the wrong place beats not running. */
  #shed(runner: Runner, entry: Entry): void {
    const { pools, board } = this.#parts;
    const crowds = runner.isolated > (entry.isolated ? 1 : 0) && !isAtHome(entry.check, runner.node);
    const to = runner.draining || crowds ? pools.pick(entry) : undefined;
    if (to === undefined) return;
    if (runner.draining) board.assign(entry, to, `${runner.id} is drained`);
    else if (to.isolated === 0) board.assign(entry, to, `${runner.id} runs an isolated check`);
  }

  *#pass(): Job {
    const { options, entries } = this.#parts;
    const joiners = new Set([...this.#joiners, ...this.#shortchanged]);
    this.#joiners = new Set();
    this.#shortchanged = [];
    this.#untidy = false;
    yield* this.tidy();
    if (joiners.size > 0) {
      // Only marked differences in cost count here, so that a joiner gets its share by number as well.
      const stockOnly = [...this.#parts.roster.runners.values()].every(({ kind }) => kind === "stock");
      yield* this.#reweigh({ floorMs: stockOnly ? 1 : 100, trustFirstRun: false });
      const plan = yield* this.#plan((runner) => joiners.has(runner));
      yield* this.#apply(plan.moves, (to) => `${to.id} joined`);
      if (plan.blocked) this.#shortchanged = [...joiners].filter(({ pool }) => pool !== undefined);
      this.#retryAtMs = options.clock.now() + Math.min(500 * 1.3 ** this.#retries++, 30_000);
    }
    // A pass looks at every check and runner, so a stream of joiners is served in groups.
    this.#nextPassAtMs = options.clock.now() + entries.size / 100 + this.#parts.roster.runners.size / 5;
    this.#busy = false;
  }

  *#reweigh(scale: Scale): Job<boolean> {
    const { options, entries, board } = this.#parts;
    return options.byCost && (yield* reweigh(entries, board, scale));
  }

  *#plan(mayReceive: (runner: Runner) => boolean): Job<Plan & { readonly blocked: boolean }> {
    const { options, roster, pools } = this.#parts;
    const runners = [...roster.runners.values()].filter((runner) => isWilling(runner) && runner.isolated === 0);
    const { moves, effect } = yield* planMoves(runners, {
      mayReceive,
      canRun: (pool, entry) => pools.canRun(pool, entry),
      mayMove: ({ check, owner }) => !options.unmovable.has(check.name) && !isAtHome(check, owner?.node ?? ""),
      mustWait: (entry) => this.#inFirstRun(entry),
    });
    const possible = moves.filter(({ entry }) => !this.#inFirstRun(entry));
    return { moves: possible, effect, blocked: possible.length < moves.length };
  }

  #inFirstRun({ live, past, move }: Entry): boolean {
    if (!live || past?.lastSlotMs !== undefined) return false;
    return this.#parts.options.clock.wall() - (move?.atMs ?? 0) < longestFirstRunMs;
  }

  /** Makes the moves that are still possible: the world went on while they were planned. */
  *#apply(moves: readonly PlannedMove[], reason: (to: Runner) => string): Job<PlannedMove[]> {
    const { options, board, pools } = this.#parts;
    const made: PlannedMove[] = [];
    for (const move of moves) {
      const { entry, from, to } = move;
      if (entry.owner === from && to.open && !entry.isolated && pools.suits(to, entry) && !this.#inFirstRun(entry)) {
        board.assign(entry, to, reason(to));
        made.push(move);
      }
      yield;
    }
    this.decisions += moves.length;
    this.movesMade += made.length;
    if (made.length > 0) options.log.info({ moves: made.length }, "Moved checks to even out the runners");
    return made;
  }
}
