import type { RunResult } from "../collector/report.js";
import type { Check, CheckChanges } from "../integration/check.js";
import { isPassive } from "../integration/check.js";
import type { Poll } from "../runner/protocol.js";
import type { Term } from "../state/leadership.js";
import type { LocalChecks } from "./local/local-checks.js";
import { awakeClock, tickMs } from "./membership/awake-clock.js";
import { Roster } from "./membership/roster.js";
import { Warmup } from "./membership/warmup.js";
import { type Entry, type Respond, type Runner, type StockAgent, storedKey } from "./model.js";
import { Claims } from "./muster/claims.js";
import { Handover } from "./muster/handover.js";
import { Links } from "./muster/links.js";
import { Results } from "./muster/results.js";
import type { DispatchOptions } from "./options.js";
import { Balancer } from "./placement/balancer.js";
import { Board } from "./placement/board.js";
import { Isolations } from "./placement/isolations.js";
import { MoveLog } from "./placement/moves.js";
import { Pools } from "./placement/pools.js";
import { Ledger, type Store } from "./records/records.js";
import { StockLists } from "./stock/lists.js";
import { StockPolls } from "./stock/polls.js";
import { type Job, Worklist } from "./worklist.js";

interface TermInputs {
  readonly term: Pick<Term, "epoch" | "first" | "isCurrent">;
  readonly store: Store;
  readonly local: LocalChecks;
  onResult(check: Check, result: RunResult): void;
}

/**
 * One term of dispatching. It joins the parts and gives them their turns. It does no IO and awaits nothing: time
 * comes from its clock, and records go to its store. Whoever calls into a part calls `work.run()` afterwards.
 */
export class Dispatcher {
  /** Its clock begins with the term, and stands still while the process does. */
  readonly options: DispatchOptions;
  readonly term: TermInputs["term"];
  readonly entries = new Map<string, Entry>();
  readonly work: Worklist;
  readonly ledger: Ledger;
  readonly moves: MoveLog;
  readonly pools: Pools;
  readonly lists: StockLists;
  readonly board: Board;
  readonly roster: Roster;
  readonly results: Results;
  readonly links: Links;
  readonly stock: StockPolls;
  readonly balancer: Balancer;
  readonly local: LocalChecks;
  readonly #claims: Claims;
  readonly #isolations: Isolations;
  #stage: "loading" | "warmup" | "placing" | "leading" | "stopped" = "loading";
  #warmup: Warmup | undefined;
  #recent: readonly string[] = [];
  #waitingSinceMs: number | undefined;
  #warnedOfWaiting = false;
  #cancelTick = (): void => {};

  constructor(given: DispatchOptions, { term, store, local, onResult }: TermInputs) {
    const options = { ...given, clock: awakeClock(given.clock) };
    const { entries } = this;
    const work = new Worklist(options.clock);
    const ledger = new Ledger(store);
    const moves = new MoveLog(options.clock);
    const pools = new Pools(options);
    const handover = new Handover(entries, options.clock);
    const lists = new StockLists(options, ledger, work);
    const results = new Results(entries, options.clock, onResult);
    const base = { options, term, entries, work, ledger, moves, pools, handover, lists, results };
    this.#isolations = new Isolations(ledger, options.clock);
    const board = new Board({ ...base, isolations: this.#isolations, anyNode: options.anyNode });
    const roster = new Roster({ ...base, board, knowsEarlierRunners: store.complete && !term.first });
    const claims = new Claims({ ...base, board });
    this.links = new Links({ ...base, roster, claims, local });
    this.stock = new StockPolls({ ...base, board, roster, warming: () => this.warming });
    this.balancer = new Balancer({ ...base, board, roster });
    this.options = options;
    this.term = term;
    this.work = work;
    this.ledger = ledger;
    this.moves = moves;
    this.pools = pools;
    this.lists = lists;
    this.results = results;
    this.board = board;
    this.roster = roster;
    this.#claims = claims;
    this.local = local;
  }

  /** Whether it may answer runners. */
  get ready(): boolean {
    return this.#stage !== "loading" && this.#stage !== "stopped" && this.term.isCurrent();
  }

  get warming(): boolean {
    return this.#stage !== "leading";
  }

  /** Whether every change so far has had its effect on the runners' lists. */
  get settled(): boolean {
    return this.work.settled && !this.balancer.pending;
  }

  /** `checks` is every check there is. `recent` are the digests of those that appeared in the last seconds. */
  start(checks: readonly Check[], recent: readonly string[]): void {
    this.#recent = recent;
    this.work.add("changes", this.#load(checks));
    this.#tick();
  }

  /** Answers the held polls, and leaves the store complete. */
  stop(): void {
    this.#stage = "stopped";
    this.#cancelTick();
    this.work.stop();
    this.links.stop();
    Array.from(this.lists.store());
    for (const runner of [...this.roster.runners.values(), ...this.roster.nodeAgents.values()])
      if (runner.kind !== "muster") this.lists.gone(runner);
    this.lists.releaseSecrets();
  }

  apply(changes: CheckChanges): void {
    this.work.add("changes", this.#apply(changes));
    this.work.run();
  }

  /** `respond` is called once, now or later. */
  poll(id: string, poll: Poll, respond: Respond): void {
    if (!this.ready) return void respond(undefined);
    this.links.poll(id, poll, respond);
    // A runner that came back may be drained, or have brought a check that stock Agents were given.
    if (poll.hello !== undefined) this.balancer.tidySoon();
    this.#endWarmup();
    this.work.run();
  }

  /** Why a check without a runner has none. */
  explain(entry: Entry): string {
    if (!entry.inherited) return this.pools.explain(entry);
    return this.#warmup?.explain(this.options.clock.now()) ?? "The leader is starting.";
  }

  *#load(checks: readonly Check[]): Job {
    const { board, roster, ledger } = this;
    roster.restore();
    const owners = new Map<string, Runner>();
    const storedCounts = new Map<StockAgent, number>();
    for (const agent of roster.runners.values()) {
      if (agent.kind === "muster") continue;
      for (const key of ledger.list(agent.id)) {
        owners.set(key, agent);
        storedCounts.set(agent, (storedCounts.get(agent) ?? 0) + 1);
        yield;
      }
    }
    for (const check of checks) {
      const entry = board.add(check, true);
      if (owners.size > 0 && !isPassive(check)) {
        const owner = owners.get(storedKey(check));
        if (owner !== undefined && owner.entries.size < owner.capacity && this.pools.suits(owner, entry))
          board.assign(entry, owner, "held before this leader");
      }
      yield;
    }
    for (const [agent, count] of storedCounts) this.lists.restored(agent, count);
    this.lists.resume();
    roster.startClocks();
    this.#warmup = new Warmup(this.options, this.term, roster);
    this.#stage = "warmup";
    this.#endWarmup();
  }

  *#apply({ added, removed, replaced }: CheckChanges): Job {
    const { board, entries } = this;
    for (const { digest } of removed) {
      const entry = entries.get(digest);
      if (entry !== undefined) board.remove(entry);
      yield;
    }
    for (const [before, after] of replaced) {
      const entry = entries.get(before.digest);
      if (entry !== undefined) board.replace(entry, after);
      yield;
    }
    for (const check of added) {
      board.add(check, this.#stage === "warmup" && this.#warmup?.holdsAll(this.options.clock.now()) === true);
      yield;
    }
  }

  #endWarmup(): void {
    if (this.#stage !== "warmup" || this.#warmup === undefined) return;
    const now = this.options.clock.now();
    if (this.#warmup.isOver(now)) {
      this.#stage = "placing";
      this.work.add("placement", this.#placeInherited());
    } else if (this.#recent.length > 0 && !this.#warmup.holdsRecent(now)) {
      this.work.add("placement", this.#claimAll(this.#recent.flatMap((digest) => this.entries.get(digest) ?? [])));
      this.#recent = [];
    }
  }

  *#claimAll(entries: Iterable<Entry>): Job {
    for (const entry of entries) {
      this.board.claim(entry);
      yield;
    }
  }

  *#placeInherited(): Job {
    this.balancer.placing();
    yield* this.#claimAll(this.entries.values());
    this.#claims.close();
    this.#recent = [];
    this.#stage = "leading";
    this.balancer.enable();
    const { runners } = this.roster;
    const totals = { checks: this.entries.size, waiting: this.board.waitingCount, runners: runners.size };
    this.options.log.info(totals, "Dispatching checks");
  }

  readonly #tick = (): void => {
    this.#cancelTick = this.options.clock.after(tickMs, this.#tick);
    const now = this.options.clock.now();
    if (this.ready) {
      this.roster.tick(now);
      this.links.tick(now);
      this.#endWarmup();
      this.balancer.tick();
      this.lists.tick();
      this.#isolations.tick();
      this.local.tick(now, (id) => this.roster.runners.has(id));
      this.#watchWaiting(now);
    }
    this.work.run();
  };

  #watchWaiting(now: number): void {
    const { waitingCount } = this.board;
    this.#waitingSinceMs = waitingCount === 0 ? undefined : (this.#waitingSinceMs ?? now);
    const tooLong = now - (this.#waitingSinceMs ?? Infinity) >= this.options.warnWaitingAfterMs;
    if (tooLong && !this.#warnedOfWaiting) {
      this.options.log.warn({ waiting: waitingCount }, 'Some checks have no runner. "muster clusterchecks" says why');
    }
    this.#warnedOfWaiting = tooLong;
  }
}
