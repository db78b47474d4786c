import type { RunnerPlace } from "../clusterchecks/runner.js";
import type { DispatchObserver, Opinion } from "../clusterchecks/view.js";
import type { RunResult } from "../collector/report.js";
import type { Check, CheckChanges } from "../integration/check.js";
import type { TermContext } from "./alerting.js";
import { isRepeat, type Reading, type SitedResult, weightOf } from "./results.js";
import { rulesOf } from "./rules.js";
import { readingOfRun } from "./run-verdict.js";
import { healthy, nextState } from "./state.js";

interface HeldFailure {
  readonly check: Check;
  readonly result: RunResult;
  readonly runner: RunnerPlace;
  /** The latest failure that has come since. It may be a worse one. */
  latest?: Pick<HeldFailure, "result" | "runner">;
}

type Context = Pick<TermContext, "view" | "engine" | "clock" | "log">;

/**
 * Stands between the dispatcher and the `AlertEngine`, and holds back a failure that would turn hard until another
 * runner has given its opinion. Only a move of the check drops that failure. Whatever else happens, it counts.
 */
export class HeldFailures implements DispatchObserver {
  readonly #context: Context;
  /** By digest. */
  readonly #held = new Map<string, HeldFailure>();

  constructor(context: Context) {
    this.#context = context;
  }

  checksChanged(changes: CheckChanges): void {
    for (const { digest } of changes.removed) this.#held.delete(digest);
    for (const [{ digest }] of changes.replaced) this.#release(digest);
    this.#context.engine.checksChanged(changes);
  }

  result(check: Check, result: RunResult, runner?: RunnerPlace): void {
    const reading = runner && mayFail(result) ? readingOfRun(check, result) : undefined;
    if (runner === undefined || reading === undefined || reading.status === 0) {
      // An outage that ends while its failure is held back must still be heard of.
      this.#release(check.digest);
      this.#pass(check, result, runner);
      return;
    }
    const held = this.#held.get(check.digest);
    if (held !== undefined) held.latest = { result, runner };
    else if (!this.#hold({ check, result, runner }, reading)) this.#pass(check, result, runner);
  }

  /** Returns false if the failure needs no opinion, or will get none. */
  #hold(failure: HeldFailure, reading: Reading): boolean {
    const { view, engine, clock, log } = this.#context;
    const { check, result, runner } = failure;
    if (!this.#turnsHard(check, result, reading)) return false;
    const opinion = view.secondOpinion(check.digest, runner.id);
    if (opinion === undefined) return false;
    this.#held.set(check.digest, failure);
    opinion
      .catch((): Opinion => ({ moved: false }))
      .then(({ moved, alsoFailedOn }) => {
        if (this.#held.get(check.digest) !== failure) return;
        if (moved) this.#held.delete(check.digest);
        else this.#release(check.digest, alsoFailedOn);
      })
      .catch((error: unknown) => log.error({ err: error }, "Cannot apply a failure after its second opinion"));
    // A check with one attempt would look OK meanwhile, and its dependents would page.
    const alert = engine.alerts.getOrCreate(check);
    if (alert.state.status === 0) {
      alert.seenMs = clock.wall();
      engine.review(alert, engine.apply(alert, check, reading, "excused"));
      // That was no attempt, so the failure that is held must not have to wait for a `retry_interval` after it.
      alert.attemptMs = 0;
    }
    return true;
  }

  #turnsHard(check: Check, result: RunResult, { status }: Reading): boolean {
    const { engine, clock } = this.#context;
    const alert = engine.alerts.get(check.identity);
    const { state = healthy } = alert ?? {};
    if ((state.hard && state.status !== 0) || (alert !== undefined && isRepeat(alert, result))) return false;
    if (engine.failures.failedMaster(check) !== undefined) return false;
    const weight = alert === undefined ? "attempt" : weightOf(alert, check, false, clock.wall());
    return nextState(state, status, clock.wall(), rulesOf(check), weight).hard;
  }

  #release(digest: string, alsoFailedOn?: RunnerPlace): void {
    const failure = this.#held.get(digest);
    if (failure === undefined) return;
    this.#held.delete(digest);
    const { result, runner } = failure.latest ?? failure;
    this.#pass(failure.check, result, runner, alsoFailedOn);
  }

  #pass(check: Check, result: RunResult, runner?: RunnerPlace, second?: RunnerPlace): void {
    const isSited = runner !== undefined && mayFail(result);
    const sited: SitedResult = isSited ? { ...result, from: placesOf(second ? [runner, second] : [runner]) } : result;
    this.#context.engine.result(check, sited);
  }
}

/** Nearly every result is OK and has no threshold to breach, and is then neither judged nor copied. */
function mayFail({ status, metrics }: RunResult): boolean {
  return status !== 0 || metrics !== undefined;
}

function placesOf(runners: readonly RunnerPlace[]): SitedResult["from"] {
  return runners.map(({ id, zone }) => ({ runner: id, zone }));
}
