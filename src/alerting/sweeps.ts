import { intervalMs } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { type Clock, sleep } from "../runtime/clock.js";
import { ownTurn } from "../runtime/loops.js";
import type { AlertingOptions } from "./alerting.js";
import type { Engine } from "./engine.js";
import { LeaderChecks } from "./leader-checks.js";
import { Marks } from "./marks.js";
import { mixedPoolProblems } from "./mixed-pool.js";
import { ReadyEndpoints } from "./ready-endpoints.js";
import { rulesOf } from "./rules.js";
import { SilenceWatch } from "./silence.js";
import type { Store } from "./store.js";

interface Parts extends Pick<AlertingOptions, "view" | "reactions" | "silence" | "services" | "sink" | "log"> {
  readonly engine: Engine;
  readonly store: Store;
  readonly clock: Clock;
}

/** A few milliseconds. */
const stepsPerTurn = 2000;
const unready = "Its pod has turned unready since this failure: ";

/** No event says that something is missing, so for one term this looks at everything again and again. */
export class Sweeps {
  readonly #readyEndpoints: ReadyEndpoints;
  readonly #marks: readonly Marks[];
  readonly #parts: Parts;
  readonly #checks: LeaderChecks;
  readonly #silence: SilenceWatch;
  #poolProblems: readonly Problem[] = [];
  #hasSwept = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#checks = new LeaderChecks(parts.sink, parts.clock);
    const [wereReady, haveRun] = [new Marks("ready", parts.store), new Marks("ran", parts.store)];
    this.#marks = [wereReady, haveRun];
    this.#readyEndpoints = new ReadyEndpoints({ ...parts, checks: this.#checks, wereReady });
    this.#silence = new SilenceWatch({ ...parts, rules: parts.silence, checks: this.#checks, haveRun });
  }

  /** Takes the keys of the earlier terms' records. */
  restore(keys: readonly string[]): void {
    for (const marks of this.#marks) marks.restore(keys);
  }

  problems(): Problem[] {
    return [...this.#readyEndpoints.problems, ...this.#silence.problems, ...this.#poolProblems];
  }

  /** Whether the problem of a check that is gone must stay open for now. */
  staysOpen(identity: string): boolean {
    return !this.#hasSwept || this.#silence.awaits(identity) || this.#readyEndpoints.isShortOf(identity);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { view, engine, clock, log } = this.#parts;
    while (!signal.aborted) {
      try {
        const steps = engine.knowsChecks ? this.#sweep() : undefined;
        for (let count = 1; !signal.aborted && steps?.next().done === false; count++) {
          if (count % stepsPerTurn === 0) await ownTurn();
        }
      } catch (error) {
        log.error({ err: error }, "Cannot look for checks that have stopped reporting");
      }
      // Once a second, or less often where that would cost more than a trifle.
      await sleep(Math.min(Math.max(view.totals().checks / 5, 1000), 15_000), signal, clock);
    }
    this.#checks.clear();
  }

  /** A readiness probe stops a failing check before its attempts are used up. Each interval that it stays down is one. */
  *#retryPaused(): Generator<void> {
    const { view, engine, clock } = this.#parts;
    for (const entry of engine.ledger.all) {
      yield;
      const { check, state, attemptMs, output, startedMs } = entry;
      if (check === undefined || state.hard || view.placement(check.digest)?.local !== "paused") continue;
      const { retryMs = intervalMs(check), checkPeriod } = rulesOf(check);
      if (clock.wall() - attemptMs < retryMs || checkPeriod?.(clock.wall()) === false) continue;
      const message = output.startsWith(unready) ? output : unready + output;
      engine.receive(entry, check, { status: state.status, message, startedAtMs: startedMs });
    }
  }

  *#sweep(): Generator<void> {
    const { view, engine, reactions } = this.#parts;
    yield* this.#readyEndpoints.sweep();
    this.#hasSwept = true;
    yield* this.#retryPaused();
    yield* this.#silence.sweep();
    this.#poolProblems = yield* mixedPoolProblems(view, engine, reactions);
  }
}
