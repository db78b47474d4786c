import type { Batch, Start } from "../../runner/protocol.js";
import { SetMap } from "../../runtime/set-map.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { DispatchContext } from "../options.js";
import type { MusterRunner } from "./muster-runner.js";

/** A runner may still be running this digest, and must confirm that it has stopped. */
export interface PendingStop {
  readonly digest: string;
  readonly runner: MusterRunner;
  /** The check that goes on from its last slot: the same one after a move, or its new version after an edit. */
  readonly successor: ClusterCheck | undefined;
}

/** Encoding this many takes a few milliseconds on each side. */
const startsPerBatch = 250;

/**
 * Decides when a Muster runner may start a check: only after every other runner that may be running it, or an
 * earlier version of it, has confirmed the stop or is lost. That is break-before-make.
 */
export class Handover {
  readonly #context: DispatchContext;
  /** A stop outlives its check, since a check that was removed may come straight back. */
  readonly #stopsByDigest = new SetMap<string, PendingStop>();
  readonly #stopsBySuccessor = new SetMap<ClusterCheck, PendingStop>();
  /** Told when a runner may have new orders. */
  readonly onOrders: (runner: MusterRunner) => void;

  constructor(context: DispatchContext, onOrders: (runner: MusterRunner) => void) {
    this.#context = context;
    this.onOrders = onOrders;
  }

  /** The check's owner runs it already, so it needs neither a start nor a stop. */
  adopt(runner: MusterRunner, check: ClusterCheck): void {
    const stop = runner.toStop.get(check.spec.digest);
    if (stop !== undefined) this.#finish(stop, undefined);
    this.#markStarted(runner, check);
  }

  orderStop(runner: MusterRunner, digest: string, successor: ClusterCheck | undefined): void {
    if (runner.toStop.has(digest)) return;
    const stop = { digest, runner, successor };
    runner.toStop.set(digest, stop);
    this.#stopsByDigest.add(digest, stop);
    if (successor !== undefined) this.#stopsBySuccessor.add(successor, stop);
    this.onOrders(runner);
  }

  /** The runner's orders: the batch that it has yet to confirm, else a new one, else none. */
  batchFor(runner: MusterRunner): Batch | undefined {
    if (runner.batch !== undefined) return runner.batch;
    const { toStart, toStop, toRunNow, toTry: trials } = runner;
    const start: Start[] = [];
    for (const check of toStart) {
      if (start.length === startsPerBatch) break;
      toStart.delete(check);
      // It is queued again when the stop that holds it back is confirmed, or when it is claimed.
      if (!this.mayStart(runner, check)) continue;
      this.#markStarted(runner, check);
      const earlier = this.#stopsBySuccessor.get(check);
      const follows = earlier.size === 0 ? undefined : Array.from(earlier, ({ digest }) => digest);
      start.push({ check: check.spec, lastSlotMs: check.runs.lastSlotMs, follows });
    }
    // A runner would pass over the request for a check that it has yet to start.
    const runNow = toRunNow.filter((digest) => !this.#awaitsStart(runner, digest));
    if (start.length + toStop.size + runNow.length + trials.length === 0) return undefined;
    const causes = this.#causesOfStops(runner);
    runner.batch = { number: ++runner.batchCount, stop: [...toStop.keys()], ...causes, start, runNow, trials };
    runner.toRunNow = toRunNow.filter((digest) => this.#awaitsStart(runner, digest));
    runner.toTry = [];
    runner.stopping = [...toStop.values()];
    toStop.clear();
    return runner.batch;
  }

  /** A stop on the same runner is no obstacle, since it goes first in the same batch. */
  mayStart(runner: MusterRunner, check: ClusterCheck): boolean {
    const stops = [...this.#stopsBySuccessor.get(check), ...this.#stopsByDigest.get(check.spec.digest)];
    return !check.inherited && stops.every((stop) => stop.runner === runner);
  }

  /** The runner has carried out its batch. `slots` has the last slot of each check that it stopped. */
  confirm(runner: MusterRunner, slots: ReadonlyMap<string, number>): void {
    for (const stop of runner.stopping) this.#finish(stop, slots.get(stop.digest));
    runner.stopping = [];
    runner.batch = undefined;
  }

  /**
   * Forgets what the runner was told, because it has said afresh what it runs, or is gone. Its checks count as
   * stopped, at `slotOf`, until they are adopted. A stop stays ordered if its digest is still `running`.
   */
  reset(
    runner: MusterRunner,
    running: ReadonlySet<string>,
    slotOf: (digest: string, check: ClusterCheck | undefined) => number | undefined,
  ): void {
    const stops = [...runner.stopping, ...runner.toStop.values()];
    runner.stopping = [];
    runner.toStop.clear();
    runner.batch = undefined;
    runner.batchCount = 0;
    for (const stop of stops) {
      if (running.has(stop.digest) && !runner.toStop.has(stop.digest)) runner.toStop.set(stop.digest, stop);
      else this.#finish(stop, slotOf(stop.digest, stop.successor));
    }
    for (const check of runner.checks) {
      if (check.started) check.runs.ranUntil(slotOf(check.spec.digest, check));
      check.started = false;
      runner.toStart.add(check);
    }
  }

  /** The stops that are not moves. A runner's outputs end the series of a removed check, and keep those of a moved one. */
  #causesOfStops(runner: MusterRunner): Pick<Batch, "removed" | "edited"> {
    const { checks } = this.#context;
    const causes: { removed?: string[]; edited?: string[] } = {};
    for (const { digest, successor } of runner.toStop.values()) {
      if (checks.has(digest)) continue;
      const isRemoved = successor === undefined || checks.get(successor.spec.digest) !== successor;
      if (!isRemoved && successor.owner !== runner) continue;
      const cause = isRemoved ? "removed" : "edited";
      causes[cause] ??= [];
      causes[cause].push(digest);
    }
    return causes;
  }

  #awaitsStart(runner: MusterRunner, digest: string): boolean {
    const check = this.#context.checks.get(digest);
    return check?.owner === runner && !check.started;
  }

  #markStarted(runner: MusterRunner, check: ClusterCheck): void {
    runner.toStart.delete(check);
    check.started = true;
    check.setHolder(runner, this.#context.options.clock.wall());
  }

  /** The stop has happened, so the checks that waited for it may start. */
  #finish(stop: PendingStop, lastSlotMs: number | undefined): void {
    const { digest, runner, successor } = stop;
    if (runner.toStop.get(digest) === stop) runner.toStop.delete(digest);
    this.#stopsByDigest.delete(digest, stop);
    if (successor !== undefined) this.#stopsBySuccessor.delete(successor, stop);
    for (const check of [successor, this.#context.checks.get(digest)]) {
      check?.runs.ranUntil(lastSlotMs);
      check?.owner?.start(check);
    }
  }
}
