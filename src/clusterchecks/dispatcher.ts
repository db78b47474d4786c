import type { RunResult } from "../collector/report.js";
import { type Check, type CheckChanges, isPassive } from "../integration/check.js";
import type { Poll } from "../runner/poll-schema.js";
import type { Term } from "../state/leadership.js";
import type { ClusterCheck } from "./cluster-check.js";
import { type Job, JobQueue } from "./job-queue.js";
import type { LocalChecks } from "./local/local-checks.js";
import { awakeClock, tickMs } from "./membership/awake-clock.js";
import { Membership } from "./membership/membership.js";
import { Warmup } from "./membership/warmup.js";
import type { Respond } from "./muster/muster-runner.js";
import { MusterPolls } from "./muster/polls.js";
import type { DispatchOptions } from "./options.js";
import { Balancer } from "./placement/balancer.js";
import { Blames } from "./placement/blames.js";
import { Placer } from "./placement/placer.js";
import { Quarantine } from "./placement/quarantine.js";
import { whyWaiting } from "./placement/reasons.js";
import { SecondOpinions } from "./placement/second-opinions.js";
import { DispatchRecords } from "./records/records.js";
import type { Store } from "./records/store.js";
import type { RunnerPlace } from "./runner.js";
import { StockAgents } from "./stock/agents.js";
import { StockPolls } from "./stock/polls.js";

type TermInputs = Pick<Dispatcher, "term" | "local" | "onResult"> & { readonly store: Store };

/**
 * Keeps each check on one runner for one term of leadership. It does no IO: time comes from its
 * clock, and records go to its store. Each decision has its own part:
 *
 * - `membership`: which runners are alive.
 * - `placer`: which runner a check gets when it has none.
 * - `balancer`: which running checks move.
 * - `secondOpinions` and `blames`: whether a failure is the runner's, and which runner a check then keeps off.
 * - `quarantine`: which check kills its runners.
 * - `muster` and `stock`: what each kind of runner is told when it polls.
 */
export class Dispatcher {
  /** Its clock begins with the term, and stands still while the process does. */
  readonly options: DispatchOptions;
  readonly term: Pick<Term, "epoch" | "first" | "isCurrent">;
  /** Every check, by digest. Only `Placer` changes the map. */
  readonly checks = new Map<string, ClusterCheck>();
  readonly jobs: JobQueue;
  readonly records: DispatchRecords;
  readonly local: LocalChecks;
  /** Told of each run that a check's owner reports. */
  readonly onResult: (check: Check, result: RunResult, runner: RunnerPlace) => void;
  readonly membership: Membership;
  readonly placer: Placer;
  readonly balancer: Balancer;
  readonly quarantine: Quarantine;
  readonly blames: Blames;
  readonly secondOpinions: SecondOpinions;
  readonly muster: MusterPolls;
  readonly stockAgents: StockAgents;
  readonly stock: StockPolls;
  #stage: "loading" | "warmup" | "placing" | "leading" | "stopped" = "loading";
  #warmup: Warmup | undefined;
  #recent: readonly string[] = [];
  #waitingSinceMs: number | undefined;
  #warnedOfWaiting = false;
  #cancelTick = (): void => {};

  constructor(options: DispatchOptions, { term, store, local, onResult }: TermInputs) {
    this.options = { ...options, clock: awakeClock(options.clock) };
    this.term = term;
    this.local = local;
    this.onResult = onResult;
    this.jobs = new JobQueue(this.options.clock);
    this.records = new DispatchRecords(store);
    // Each part is built after those that its constructor uses.
    this.placer = new Placer(this);
    this.membership = new Membership(this, this.placer);
    this.balancer = new Balancer(this);
    this.quarantine = new Quarantine(this, this.placer);
    this.blames = new Blames(this);
    this.secondOpinions = new SecondOpinions(this, this.blames);
    this.placer.watchers.push(this.quarantine, this.blames);
    this.muster = new MusterPolls(this);
    this.stockAgents = new StockAgents(this);
    this.stock = new StockPolls(this, this.stockAgents);
  }

  /** Whether it may answer runners. */
  get ready(): boolean {
    return this.#stage !== "loading" && this.#stage !== "stopped" && this.term.isCurrent();
  }

  get warming(): boolean {
    return this.#stage !== "leading";
  }

  /** Whether every change so far has had its effect on who owns what. */
  get settled(): boolean {
    return this.jobs.settled && !this.balancer.pending;
  }

  /** `checks` is every check there is. `recent` are the digests of those that appeared in the last seconds. */
  start(checks: readonly Check[], recent: readonly string[]): void {
    this.#recent = recent;
    this.jobs.add("changes", this.#load(checks));
    this.#tick();
  }

  /** Answers the held polls, and leaves the store complete. */
  stop(): void {
    this.#stage = "stopped";
    this.#cancelTick();
    this.jobs.stop();
    this.muster.stop();
    this.stockAgents.stop();
  }

  apply(changes: CheckChanges): void {
    this.jobs.add("changes", this.#apply(changes));
  }

  /** Takes a Muster runner's poll. `respond` is called once, now or later. */
  poll(id: string, poll: Poll, respond: Respond): void {
    if (!this.ready) return void respond(undefined);
    this.muster.poll(id, poll, respond);
    // A runner that came back may be drained, or have brought a check that stock Agents were given.
    if (poll.hello !== undefined) this.balancer.requestPass();
    this.#endWarmup();
  }

  /** The connection of the poll that was to get `respond` has closed. */
  abandon(id: string, respond: Respond): void {
    this.muster.abandon(id, respond);
  }

  /** Why a check is not running, with the fix. Empty if nothing holds it up. */
  explain(check: ClusterCheck): string {
    if (isPassive(check.spec)) return "";
    if (check.owner !== undefined) return check.owner.obstacleTo(check);
    if (check.withheld) return this.quarantine.explain(check);
    if (!check.inherited) return whyWaiting(check, this.placer.pools);
    return this.#warmup?.explain(this.options.clock.now()) ?? "The leader is starting.";
  }

  *#load(checks: readonly Check[]): Job {
    for (const spec of checks) {
      this.placer.add(spec, true);
      yield;
    }
    yield* this.stockAgents.restore();
    this.muster.restore();
    this.membership.startClocks();
    this.#warmup = new Warmup(this.options, this.term, this.membership);
    this.#stage = "warmup";
    this.#endWarmup();
  }

  *#apply({ added, removed, replaced }: CheckChanges): Job {
    const { placer, checks } = this;
    for (const { digest } of removed) {
      const check = checks.get(digest);
      if (check !== undefined) placer.remove(check);
      yield;
    }
    for (const [before, after] of replaced) {
      const check = checks.get(before.digest);
      if (check !== undefined) placer.replace(check, after);
      yield;
    }
    for (const spec of added) {
      placer.add(spec, this.#stage === "warmup" && this.#warmup?.holdsAll(this.options.clock.now()) === true);
      yield;
    }
  }

  #endWarmup(): void {
    if (this.#stage !== "warmup" || this.#warmup === undefined) return;
    const now = this.options.clock.now();
    if (this.#warmup.isOver(now)) {
      this.#stage = "placing";
      this.jobs.add("placement", this.#beginLeading());
    } else if (this.#recent.length > 0 && !this.#warmup.holdsRecent(now)) {
      this.jobs.add("placement", this.#claim(this.#recent.flatMap((digest) => this.checks.get(digest) ?? [])));
      this.#recent = [];
    }
  }

  *#claim(checks: Iterable<ClusterCheck>): Job {
    for (const check of checks) {
      this.placer.claim(check);
      yield;
    }
  }

  *#beginLeading(): Job {
    this.balancer.beforeFirstPlacement();
    yield* this.#claim(this.checks.values());
    this.muster.holdings.endWarmup();
    this.#recent = [];
    this.#stage = "leading";
    this.balancer.enable();
    this.secondOpinions.resume();
    const { checks, placer, membership, options } = this;
    const totals = { checks: checks.size, waiting: placer.waitingCount, runners: membership.runners.size };
    options.log.info(totals, "Dispatching checks");
  }

  #tick(): void {
    this.#cancelTick = this.options.clock.after(tickMs, () => this.#tick());
    // Read at every tick, or the clock would take the gap for a freeze.
    const now = this.options.clock.now();
    if (!this.ready) return;
    this.membership.tick(now);
    this.muster.tick(now);
    this.stockAgents.tick(now);
    this.#endWarmup();
    this.balancer.tick();
    this.placer.isolations.tick();
    if (!this.warming) {
      this.quarantine.tick(now);
      this.blames.tick(now);
    }
    this.local.tick(now, (id) => this.membership.runners.has(id));
    this.#warnOfWaiting(now);
  }

  #warnOfWaiting(now: number): void {
    const { waitingCount } = this.placer;
    this.#waitingSinceMs = waitingCount === 0 ? undefined : (this.#waitingSinceMs ?? now);
    const tooLong = now - (this.#waitingSinceMs ?? Infinity) >= this.options.warnWaitingAfterMs;
    if (tooLong && !this.#warnedOfWaiting) {
      this.options.log.warn({ waiting: waitingCount }, 'Some checks have no runner. "muster clusterchecks" says why');
    }
    this.#warnedOfWaiting = tooLong;
  }
}
