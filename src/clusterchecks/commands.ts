import PQueue from "p-queue";
import { checkId } from "../integration/check.js";
import { sleep } from "../runtime/clock.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";
import type { ClusterCheck } from "./cluster-check.js";
import type { Dispatcher } from "./dispatcher.js";
import type { Job, Lane } from "./job-queue.js";
import type { PlannedMove } from "./placement/plan.js";
import type { Runner } from "./runner.js";
import { stepsPerId } from "./stock/check-id.js";
import { applyRunTimes, mayPullFrom, type RunTimes } from "./stock/stats.js";
import type { StockAgent } from "./stock/stock-agent.js";

export type PullStats = (address: string, signal: AbortSignal) => Promise<RunTimes>;

interface MoveMade {
  readonly checkId: string;
  readonly from: string;
  readonly to: string;
  /** In millionths of a worker. */
  readonly weight: number;
  /** How far above the mean weight each runner was. */
  readonly fromExcess: number;
  readonly toExcess: number;
}

/** `refusal` is empty when it worked. */
interface Isolation {
  readonly runner: string;
  readonly refusal: string;
}

const concurrentPulls = 32;

/** What an operator can ask of the leader. These await the dispatcher's jobs, the store and stock Agents' stats. */
export class Commands {
  readonly #dispatcher: Dispatcher;
  readonly #signal: AbortSignal;
  readonly #pull: PullStats;
  readonly failedPulls = new WeakMap<Runner, number>();
  lastPullMs = 0;
  lastRebalanceMs = 0;

  constructor(dispatcher: Dispatcher, signal: AbortSignal, pull: PullStats) {
    this.#dispatcher = dispatcher;
    this.#signal = signal;
    this.#pull = pull;
  }

  /** Resolves once the lists show every change so far, or after `longestMs`. */
  async settle(longestMs: number): Promise<void> {
    const { clock } = this.#dispatcher.options;
    const endsAtMs = clock.now() + longestMs;
    while (!this.#dispatcher.settled && !this.#signal.aborted && clock.now() < endsAtMs)
      await sleep(5, this.#signal, clock);
  }

  async rebalance(force: boolean): Promise<MoveMade[]> {
    const { options, balancer } = this.#dispatcher;
    this.#requireWarm();
    const startedAtMs = options.clock.now();
    if (options.byCost) await this.#pullStats();
    this.lastPullMs = options.clock.now() - startedAtMs;
    const { moves, before } = await this.#perform("balance", balancer.rebalance(force));
    this.lastRebalanceMs = options.clock.now() - startedAtMs;
    return this.#perform("chores", describeMoves(moves, before));
  }

  /** Gives a check its runner to itself, or ends that. */
  async isolate(id: string, isolated: boolean): Promise<Isolation> {
    const { placer, balancer, membership } = this.#dispatcher;
    this.#requireWarm();
    const check = await this.#perform("chores", this.#find(id));
    if (check === undefined) return { runner: "", refusal: "Unable to find check" };
    const { owner } = check;
    const runner = owner?.id ?? "";
    if (check.isolated === isolated) {
      // This may be the second try of a change that could not be stored.
      await this.#save();
      return { runner, refusal: isolated ? "" : "It is not isolated" };
    }
    if (isolated) {
      if (owner === undefined) return { runner, refusal: "It has no runner" };
      if (owner.offer.ownNodeOnly) return { runner, refusal: "It is tied to its pod's node" };
      const canTakeMore = (other: Runner): boolean => other !== owner && other.isWilling && other.isolatedCount === 0;
      if (![...membership.runners.values()].some(canTakeMore)) return { runner, refusal: "No other runners available" };
    }
    placer.isolate(check, isolated);
    if (!isolated && owner !== undefined) balancer.giveShare(owner);
    await this.#perform("balance", balancer.evict());
    await this.#save();
    return { runner: check.owner?.id ?? "", refusal: "" };
  }

  /**
   * Moves every check off a runner and gives it no more, or ends that. `left` are those that nobody else can take.
   * For a runner that is gone, it removes the checks that the runner found itself.
   */
  async drain(id: string, draining: boolean): Promise<{ moved: number; left: number }> {
    const { membership, balancer, records } = this.#dispatcher;
    this.#requireWarm();
    const runner = membership.runners.get(id);
    if (runner === undefined && draining && this.#dispatcher.local.forget(id)) {
      await this.#save();
      return { moved: 0, left: 0 };
    }
    if (!records.has("drained", id)) {
      this.runner(id);
      if (!draining) throw new UserError(`The runner ${id} is not drained.`);
    }
    const before = runner?.checks.size ?? 0;
    membership.drain(id, draining);
    if (!draining && runner !== undefined) balancer.giveShare(runner);
    await this.#perform("balance", balancer.evict());
    await this.#save();
    const left = runner?.checks.size ?? 0;
    return { moved: Math.abs(before - left), left };
  }

  /** Lets a check that is in quarantine try again. */
  async release(id: string): Promise<void> {
    this.#requireWarm();
    const check = await this.#perform("chores", this.#find(id));
    const hint = '"muster clusterchecks" shows the ID and the state of each.';
    if (check === undefined) throw new UserError(`No check has the ID ${JSON.stringify(id.slice(0, 300))}. ${hint}`);
    if (!this.#dispatcher.quarantine.release(check)) throw new UserError(`The check is not in quarantine. ${hint}`);
    await this.#save();
  }

  /** Throws a `UserError` if there is no such runner. */
  runner(id: string): Runner {
    const { runners } = this.#dispatcher.membership;
    const runner = runners.get(id);
    if (runner !== undefined) return runner;
    const hint = didYouMean(id, runners.keys());
    throw new UserError(`No runner is named ${JSON.stringify(id)}.${hint} "muster clusterchecks" lists them.`);
  }

  /** By the ID that a Muster runner shows, or by the one that the check's stock Agent shows. */
  *#find(id: string): Job<ClusterCheck | undefined> {
    const { checks, stockAgents } = this.#dispatcher;
    const check = checks.get(id.slice(id.lastIndexOf(":") + 1));
    return check !== undefined && checkId(check.spec) === id ? check : yield* stockAgents.find(id);
  }

  /** An Agent that does not answer keeps its last costs, and holds up nothing else. */
  async #pullStats(): Promise<void> {
    const { stockAgents, options } = this.#dispatcher;
    const pull = async (agent: StockAgent): Promise<void> => {
      try {
        if (!mayPullFrom(agent.address)) throw new Error("no Agent has such an address");
        await this.#perform("chores", applyRunTimes(agent, await this.#pull(agent.address, this.#signal)));
      } catch (error) {
        if (this.#signal.aborted) return;
        this.failedPulls.set(agent, (this.failedPulls.get(agent) ?? 0) + 1);
        const fix = "Check cluster_checks.clc_runners_port, and that the leader may connect to it.";
        options.log.warn({ runner: agent.id }, `Cannot get the stats of ${agent.address}: ${messageOf(error)}. ${fix}`);
      }
    };
    const agents = stockAgents.all().filter(({ address }) => address !== "");
    await new PQueue({ concurrency: concurrentPulls }).addAll(agents.map((agent) => () => pull(agent)));
  }

  /** Queues the job, and resolves to its outcome. */
  #perform<Outcome>(lane: Lane, job: Job<Outcome>): Promise<Outcome> {
    const signal = this.#signal;
    return new Promise((resolve, reject) => {
      const deposed = (): void => reject(new UserError("The leader changed meanwhile. Try again."));
      if (signal.aborted) return deposed();
      signal.addEventListener("abort", deposed);
      function* whole(): Job {
        resolve(yield* job);
        signal.removeEventListener("abort", deposed);
      }
      this.#dispatcher.jobs.add(lane, whole());
    });
  }

  async #save(): Promise<void> {
    const error = await new Promise((resolve) => this.#dispatcher.records.save(resolve));
    if (error === undefined) return;
    throw new UserError(`It is in effect, but not stored yet, so a new leader would undo it: ${messageOf(error)}`);
  }

  #requireWarm(): void {
    if (this.#dispatcher.warming)
      throw new UserError("The leader is still waiting for runners to report. Try again in a few seconds.");
  }
}

function* describeMoves(moves: readonly PlannedMove[], weightsBefore: ReadonlyMap<Runner, number>): Job<MoveMade[]> {
  const mean = [...weightsBefore.values()].reduce((sum, weight) => sum + weight, 0) / weightsBefore.size;
  const excess = (runner: Runner): number => Math.round((weightsBefore.get(runner) ?? mean) - mean);
  const made: MoveMade[] = [];
  for (const { check, from, to } of moves) {
    const [fromExcess, toExcess] = [excess(from), excess(to)];
    made.push({ checkId: to.idOf(check), from: from.id, to: to.id, weight: check.weight, fromExcess, toExcess });
    yield stepsPerId;
  }
  return made;
}
