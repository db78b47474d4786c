import PQueue from "p-queue";
import type { RunReport } from "../collector/report.js";
import { type Check, checkId } from "../integration/check.js";
import { sleep } from "../runtime/clock.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";
import type { Dispatcher } from "./dispatcher.js";
import type { Entry, Runner, StockAgent } from "./model.js";
import { isWilling } from "./placement/pools.js";
import { stockIdPrefix } from "./stock/check-id.js";
import { applyRunTimes, mayPullFrom, type RunTimes } from "./stock/stats.js";
import type { Job, Lane } from "./worklist.js";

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

const longestTrialMs = 120_000;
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
    const { options, balancer, roster } = this.#dispatcher;
    this.#requireWarm();
    const startedAtMs = options.clock.now();
    if (options.byCost) await this.#pullStats();
    this.lastPullMs = options.clock.now() - startedAtMs;
    const { moves, before } = await this.#perform("balance", balancer.rebalance(force));
    this.lastRebalanceMs = options.clock.now() - startedAtMs;
    const mean = [...before.values()].reduce((sum, weight) => sum + weight, 0) / roster.runners.size;
    const excess = (runner: Runner): number => Math.round((before.get(runner) ?? mean) - mean);
    const made: MoveMade[] = [];
    const describe = function* (idOf: (entry: Entry) => string): Job {
      for (const { entry, from, to } of moves) {
        const { weight } = entry;
        made.push({
          checkId: idOf(entry),
          from: from.id,
          to: to.id,
          weight,
          fromExcess: excess(from),
          toExcess: excess(to),
        });
        yield 10;
      }
    };
    await this.#perform(
      "chores",
      describe((entry) => this.#dispatcher.lists.checkId(entry) ?? checkId(entry.check)),
    );
    return made;
  }

  /** Gives a check its runner to itself, or ends that. */
  async isolate(id: string, isolated: boolean): Promise<Isolation> {
    const { board, balancer, roster } = this.#dispatcher;
    this.#requireWarm();
    const entry = await this.#perform("chores", this.#find(id));
    if (entry === undefined) return { runner: "", refusal: "Unable to find check" };
    const { owner } = entry;
    const runner = owner?.id ?? "";
    if (entry.isolated === isolated) {
      // This may be the second try of a change that could not be stored.
      await this.#save();
      return { runner, refusal: isolated ? "" : "It is not isolated" };
    }
    if (isolated) {
      if (owner === undefined) return { runner, refusal: "It has no runner" };
      if (owner.kind === "node") return { runner, refusal: "It is tied to its pod's node" };
      const others = [...roster.runners.values()].filter(
        (other) => other !== owner && isWilling(other) && other.isolated === 0,
      );
      if (others.length === 0) return { runner, refusal: "No other runners available" };
    }
    board.isolate(entry, isolated);
    if (!isolated && owner !== undefined) balancer.welcome(owner);
    await this.#perform("balance", balancer.tidy());
    await this.#save();
    return { runner: entry.owner?.id ?? "", refusal: "" };
  }

  /**
   * Moves every check off a runner and gives it no more, or ends that. `left` are those that nobody else can take.
   * For a runner that is gone, it removes the checks that the runner found itself.
   */
  async drain(id: string, draining: boolean): Promise<{ moved: number; left: number }> {
    const { roster, balancer, ledger } = this.#dispatcher;
    this.#requireWarm();
    const runner = roster.runners.get(id);
    if (runner === undefined && draining && this.#dispatcher.local.forget(id)) {
      await this.#save();
      return { moved: 0, left: 0 };
    }
    if (!ledger.has("drained", id)) {
      if (runner === undefined) throw this.#unknownRunner(id);
      if (!draining) throw new UserError(`The runner ${id} is not drained.`);
    }
    const before = runner?.entries.size ?? 0;
    roster.drain(id, draining);
    if (!draining && runner !== undefined) balancer.welcome(runner);
    await this.#perform("balance", balancer.tidy());
    await this.#save();
    const left = runner?.entries.size ?? 0;
    return { moved: Math.abs(before - left), left };
  }

  tryCheck(id: string, check: Check): Promise<RunReport> {
    const { roster, links, work, options } = this.#dispatcher;
    return new Promise((resolve, reject) => {
      const runner = roster.runners.get(id);
      if (runner === undefined) throw this.#unknownRunner(id);
      if (runner.kind !== "muster")
        throw new UserError(`${id} is a stock Agent, which cannot try a check. Choose a Muster runner.`);
      const silent = new UserError(`The runner ${id} did not answer. Choose another, or look at its log.`);
      if (!runner.reachable) throw silent;
      const giveUp = links.tryCheck(runner, check, (report) => {
        cancel();
        if (report === undefined) reject(silent);
        else resolve(report);
      });
      const cancel = options.clock.after(longestTrialMs, giveUp);
      work.run();
    });
  }

  /** By the ID that a Muster runner shows, or by the one that the stock Agent that holds it does. */
  *#find(id: string): Job<Entry | undefined> {
    const { entries, lists } = this.#dispatcher;
    const own = entries.get(id.slice(id.lastIndexOf(":") + 1));
    if (own !== undefined && checkId(own.check) === id) return own;
    for (const entry of entries.values()) {
      const served = lists.served(entry);
      const likely = served !== undefined && id.startsWith(stockIdPrefix(served));
      if (likely && lists.checkId(entry) === id) return entry;
      yield likely ? 10 : 1;
    }
    return undefined;
  }

  /** An Agent that does not answer keeps its last costs, and holds up nothing else. */
  async #pullStats(): Promise<void> {
    const { roster, lists, options } = this.#dispatcher;
    const pull = async (agent: StockAgent): Promise<void> => {
      try {
        if (!mayPullFrom(agent.address)) throw new Error("no Agent has such an address");
        await this.#perform("chores", applyRunTimes(agent, await this.#pull(agent.address, this.#signal), lists));
      } catch (error) {
        if (this.#signal.aborted) return;
        this.failedPulls.set(agent, (this.failedPulls.get(agent) ?? 0) + 1);
        const fix = "Check cluster_checks.clc_runners_port, and that the leader may connect to it.";
        options.log.warn({ runner: agent.id }, `Cannot get the stats of ${agent.address}: ${messageOf(error)}. ${fix}`);
      }
    };
    const agents = [...roster.runners.values()].filter(
      (runner): runner is StockAgent => runner.kind === "stock" && runner.address !== "",
    );
    await new PQueue({ concurrency: concurrentPulls }).addAll(agents.map((agent) => () => pull(agent)));
  }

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
      this.#dispatcher.work.add(lane, whole());
      this.#dispatcher.work.run();
    });
  }

  #save(): Promise<void> {
    return new Promise((resolve, reject) =>
      this.#dispatcher.ledger.save((error) => {
        if (error === undefined) return resolve();
        reject(
          new UserError(`It is in effect, but not stored yet, so a new leader would undo it: ${messageOf(error)}`),
        );
      }),
    );
  }

  #requireWarm(): void {
    if (this.#dispatcher.warming)
      throw new UserError("The leader is still waiting for runners to report. Try again in a few seconds.");
  }

  #unknownRunner(id: string): UserError {
    const hint = didYouMean(id, this.#dispatcher.roster.runners.keys());
    return new UserError(`No runner is named ${JSON.stringify(id)}.${hint} "muster clusterchecks" lists them.`);
  }
}
