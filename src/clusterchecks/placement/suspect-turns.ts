import type { ClusterCheck } from "../cluster-check.js";
import type { Job } from "../job-queue.js";
import type { DispatchContext } from "../options.js";
import type { Runner } from "../runner.js";
import { reportDelayMs } from "../view.js";
import { isInPeriod } from "./crash-evidence.js";
import type { Placer } from "./placer.js";
import { steadyMs } from "./zones.js";

interface Turn {
  readonly check: ClusterCheck;
  /** By then even a run that hangs has timed out, and that has been reported. */
  readonly endsAtMs: number;
}

/** Starts the suspects of crashes so that no runner has two at a time. The next crash then points to one. */
export class SuspectTurns {
  readonly #context: DispatchContext;
  readonly #placer: Placer;
  /** The suspects that wait, in order. */
  readonly #queue = new Map<ClusterCheck, { readonly needsSteadyRunner: boolean; readonly sinceMs: number }>();
  readonly #turns = new WeakMap<Runner, Turn>();
  readonly #trigger: () => void;

  constructor(context: DispatchContext, placer: Placer) {
    this.#context = context;
    this.#placer = placer;
    this.#trigger = context.jobs.trigger("placement", () => this.#startAll());
  }

  get waitingCount(): number {
    return this.#queue.size;
  }

  /** The suspects that have waited for a steady runner for at least this long. */
  *awaitingSteadyRunner(forMs: number): Iterable<ClusterCheck> {
    const now = this.#context.options.clock.now();
    for (const [check, { needsSteadyRunner, sinceMs }] of this.#queue) {
      if (needsSteadyRunner && now - sinceMs >= forMs) yield check;
    }
  }

  /** The check must be withheld. A steady runner has shown for a while that it does not crash without it. */
  add(check: ClusterCheck, needsSteadyRunner: boolean): void {
    this.#queue.set(check, { needsSteadyRunner, sinceMs: this.#context.options.clock.now() });
    this.startSoon();
  }

  /** It is a suspect no longer, so it needs no turn, or leaves its turn to the next. */
  end(check: ClusterCheck): void {
    const { owner } = check;
    if (this.#queue.delete(check)) this.#placer.restore(check);
    else if (owner !== undefined && this.#turns.get(owner)?.check === check) this.#turns.delete(owner);
    this.startSoon();
  }

  startSoon(): void {
    if (this.#queue.size > 0) this.#trigger();
  }

  *#startAll(): Job {
    const { options, checks } = this.#context;
    for (const [check, { needsSteadyRunner }] of this.#queue) {
      if (checks.get(check.spec.digest) !== check) this.#queue.delete(check);
      else if (!check.inherited) this.#start(check, needsSteadyRunner, options.clock.now());
      yield 10;
    }
  }

  #start(check: ClusterCheck, needsSteadyRunner: boolean, now: number): void {
    const { runRules, clock } = this.#context.options;
    const runner = this.#placer.admit(
      check,
      (candidate) => this.#isFree(candidate, now) && (!needsSteadyRunner || now - candidate.joinedAtMs >= steadyMs),
    );
    if (runner === undefined) return;
    this.#queue.delete(check);
    // No result would come to end the turn.
    if (!runner.offer.reportsResults || !isInPeriod(check, runRules, clock.wall())) return;
    this.#turns.set(runner, { check, endsAtMs: now + runRules.timeoutMs(check.spec) + reportDelayMs });
    // The next suspect should not wait for this one's next slot.
    check.runs.lastSlotMs = undefined;
  }

  #isFree(runner: Runner, now: number): boolean {
    const turn = this.#turns.get(runner);
    return turn === undefined || now >= turn.endsAtMs || turn.check.owner !== runner;
  }
}
