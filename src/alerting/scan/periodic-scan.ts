import { intervalMs } from "../../integration/check.js";
import type { Problem } from "../../integration/problem.js";
import { sleep } from "../../runtime/clock.js";
import { ownTurn } from "../../runtime/loops.js";
import type { TermContext } from "../alerting.js";
import { rulesOf } from "../rules.js";
import { LeaderChecks } from "./leader-checks.js";
import { mixedRunnerProblems } from "./mixed-runners.js";
import { reportQuarantined } from "./quarantined.js";
import { ReadyEndpoints, readyEndpointsOf } from "./ready-endpoints.js";
import { SilenceWatch } from "./silence.js";
import { UnreachableWatch } from "./unreachable.js";

/** The scan lets other work run after this many checks, which take a few milliseconds. */
const stepsPerTurn = 2000;
const unready = "Its pod has turned unready since this failure: ";

/**
 * No event says that a result or an endpoint is missing. So the leader regularly scans every check and Service for
 * those.
 */
export class PeriodicScan {
  readonly #readyEndpoints: ReadyEndpoints;
  readonly #context: TermContext;
  readonly #checks: LeaderChecks;
  readonly #silence: SilenceWatch;
  readonly #unreachable: UnreachableWatch;
  #runnerProblems: readonly Problem[] = [];
  #hasScanned = false;
  #tagsVersion = 0;

  constructor(context: TermContext) {
    this.#context = context;
    this.#checks = new LeaderChecks(context);
    this.#readyEndpoints = new ReadyEndpoints(context, this.#checks);
    this.#silence = new SilenceWatch(context, this.#checks);
    this.#unreachable = new UnreachableWatch(context, this.#checks);
  }

  problems(): Problem[] {
    const watches = [this.#readyEndpoints, this.#silence, this.#unreachable];
    return [...watches.flatMap(({ problems }) => problems), ...this.#runnerProblems];
  }

  /** Whether the problem of a check that is gone must stay open for now. */
  staysOpen(identity: string): boolean {
    const isAwaited = this.#silence.awaits(identity) || this.#unreachable.awaits(identity);
    return !this.#hasScanned || isAwaited || this.#readyEndpoints.isOfShortService(identity);
  }

  async run(): Promise<void> {
    const { view, engine, clock, log } = this.#context;
    const { signal } = this.#context.term;
    while (!signal.aborted) {
      try {
        const steps = engine.knowsChecks ? this.#scan() : undefined;
        for (let count = 1; !signal.aborted && steps?.next().done === false; count++) {
          if (count % stepsPerTurn === 0) await ownTurn();
        }
      } catch (error) {
        log.error({ err: error }, "Cannot look for checks that have stopped reporting");
      }
      // It scans once a second up to 5,000 checks, and less often beyond, so that its share of the CPU stays small.
      await sleep(Math.min(Math.max(view.totals().checks / 5, 1000), 15_000), signal, clock);
    }
    this.#checks.clear();
  }

  /**
   * A readiness probe may stop a failing check before its attempts are used up. Each interval after that counts as one.
   */
  *#retryPaused(): Generator<void> {
    const { view, engine, clock } = this.#context;
    for (const alert of engine.alerts.all) {
      yield;
      const { check, state, attemptMs, output, startedMs } = alert;
      if (check === undefined || state.hard || view.placement(check.digest)?.local !== "paused") continue;
      const { retryMs = intervalMs(check), checkPeriod } = rulesOf(check);
      if (clock.wall() - attemptMs < retryMs || checkPeriod?.(clock.wall()) === false) continue;
      const message = output.startsWith(unready) ? output : unready + output;
      engine.receive(alert, check, { status: state.status, message, startedAtMs: startedMs });
    }
  }

  /** A label that changes may give a problem to another team, or take it out of a downtime. */
  *#followLabels(): Generator<void> {
    const { engine, tags } = this.#context;
    if (this.#tagsVersion === tags.version) return;
    this.#tagsVersion = tags.version;
    for (const alert of engine.alerts.all) {
      yield;
      if (alert.problem !== undefined) engine.review(alert, false);
    }
  }

  /** No event tells a failing endpoint that its Service has got a downtime, or lost one. */
  *#followServices(): Generator<void> {
    const { engine } = this.#context;
    for (const alert of engine.alerts.all) {
      yield;
      if (alert.isPaged && alert.check && readyEndpointsOf(alert.check) !== undefined) engine.review(alert, false);
    }
  }

  *#scan(): Generator<void> {
    this.#context.store.downtimes.dropEnded(this.#context.clock.wall());
    yield* this.#followLabels();
    yield* this.#followServices();
    yield* this.#readyEndpoints.scan();
    this.#hasScanned = true;
    yield* this.#retryPaused();
    reportQuarantined(this.#context);
    this.#unreachable.scan();
    yield* this.#silence.scan();
    this.#runnerProblems = yield* mixedRunnerProblems(this.#context);
  }
}
