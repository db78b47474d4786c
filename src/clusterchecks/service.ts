import type { RunReport, RunResult } from "../collector/report.js";
import { type Check, type CheckChanges, checkId } from "../integration/check.js";
import { patchCheck } from "../runner/patch.js";
import { sleep } from "../runtime/clock.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { childController, untilAborted } from "../runtime/loops.js";
import { tokenTest } from "../runtime/tokens.js";
import type { Term } from "../state/leadership.js";
import type { OpenRecords } from "../state/records.js";
import { Commands, type PullStats } from "./commands.js";
import { Dispatcher } from "./dispatcher.js";
import { Intake } from "./intake.js";
import { LocalChecks } from "./local/local-checks.js";
import type { DispatchOptions } from "./options.js";
import { openStore } from "./records/store.js";
import { placementOf, runnerViewOf, unplaced } from "./status/describe.js";
import { stockCheckId } from "./stock/check-id.js";
import type { DispatchObserver, DispatchView, Move, Placement, RunnerView } from "./view.js";

export interface Leading {
  readonly dispatcher: Dispatcher;
  readonly commands: Commands;
}

/** Cluster checks on one replica. It always follows discovery, and has a `Dispatcher` for each term that it leads. */
export class DispatchService implements DispatchView {
  readonly scheduler: Intake;
  readonly local = new LocalChecks();
  readonly #options: DispatchOptions;
  readonly #records: OpenRecords | undefined;
  readonly #pullStats: PullStats;
  readonly #observers = new Set<DispatchObserver>();
  #onSynced = (): void => {};
  #elected = false;
  #leading: Leading | undefined;

  constructor(options: DispatchOptions, records: OpenRecords | undefined, pullStats: PullStats) {
    this.#options = options;
    this.#records = records;
    this.#pullStats = pullStats;
    this.scheduler = new Intake(options, (changes) => this.#changed(changes));
    options.stockSecrets?.onChange((digest) => {
      const dispatcher = this.#leading?.dispatcher;
      const entry = dispatcher?.entries.get(digest);
      if (entry !== undefined) dispatcher?.lists.reveal(entry);
    });
  }

  /** Undefined unless this replica may answer runners now. */
  get leading(): Leading | undefined {
    return this.#leading?.dispatcher.ready ? this.#leading : undefined;
  }

  /** The scheduler has been given every config there is. Until then no runner is told anything. */
  synced(): void {
    this.scheduler.synced = true;
    this.#onSynced();
  }

  async lead(term: Term): Promise<void> {
    this.#elected = true;
    const store = await openStore(this.#records, term, this.#options);
    try {
      await this.#untilSynced(term.signal);
      if (term.signal.aborted) return;
      const { warmupMs, terms } = this.#options;
      // With no records, any runner may be out there.
      const options = { ...this.#options, warmupMs: store.complete || term.first ? warmupMs : terms.leaseMs };
      const dispatcher: Dispatcher = new Dispatcher(options, {
        term,
        store,
        local: this.local,
        onResult: (check, result) => {
          // The dispatcher may still be working through changes that observers have been told of.
          const current = dispatcher.work.isIdle("changes") ? check : this.scheduler.checks.get(check.digest);
          if (current !== undefined) this.#tell((observer) => observer.result(current, result));
        },
      });
      const commands = new Commands(dispatcher, term.signal, this.#pullStats);
      const checks = this.scheduler.checks.list();
      this.#leading = { dispatcher, commands };
      this.local.beginTerm(store);
      dispatcher.start(checks, this.scheduler.recent());
      this.#tell((observer) => observer.checksChanged({ added: checks, removed: [], replaced: [] }));
      // A held poll is answered at once, even while a rebalance is winding down.
      await Promise.all([
        untilAborted(term.signal).then(() => dispatcher.stop()),
        this.#keepBalanced(commands, term.signal),
      ]);
    } finally {
      this.#leading = undefined;
      this.#elected = false;
      this.local.endTerm();
      await store.close();
    }
  }

  phase(): ReturnType<DispatchView["phase"]> {
    if (!this.scheduler.synced) return "starting";
    if (!this.#elected) return "follower";
    return this.#leading?.dispatcher.warming === false ? "leading" : "warmup";
  }

  runners(): RunnerView[] {
    const dispatcher = this.#leading?.dispatcher;
    return dispatcher
      ? Array.from(dispatcher.roster.runners.values(), (runner) => runnerViewOf(dispatcher, runner))
      : [];
  }

  hasSession(id: string, session: string): boolean {
    const runner = this.#leading?.dispatcher.roster.runners.get(id);
    if (runner?.kind !== "muster" || runner.session === "") return false;
    return session === "" ? !runner.showsSession : tokenTest(runner.session)(session);
  }

  *placements(): Iterable<Placement> {
    for (const check of this.scheduler.checks.values()) yield this.#placementOf(check);
  }

  placement(digest: string): Placement | undefined {
    const check = this.scheduler.checks.get(digest);
    if (check !== undefined) return this.#placementOf(check);
    const excluded = this.scheduler.excluded.get(digest);
    return excluded && unplaced(excluded, "It is not dispatched, since cluster_checks.exclude_checks names it.");
  }

  *lastResults(): Iterable<readonly [Check, RunResult]> {
    for (const { check, past } of this.#leading?.dispatcher.entries.values() ?? []) {
      const current = past?.outdated === false ? this.scheduler.checks.get(check.digest) : undefined;
      const result = current && past?.result;
      if (current !== undefined && result !== undefined) yield [current, result];
    }
  }

  totals(): { checks: number; waiting: number } {
    return { checks: this.scheduler.checks.size, waiting: this.#leading?.dispatcher.board.waitingCount ?? 0 };
  }

  asDispatched({ check }: Placement): { id: string; check: Check } {
    const dispatcher = this.#leading?.dispatcher;
    const entry = dispatcher?.entries.get(check.digest);
    const owner = entry?.owner;
    const patched = patchCheck(check, this.#options.terms.tags, owner?.node ?? check.nodeName);
    if (entry === undefined || owner === undefined || owner.kind === "muster")
      return { id: checkId(check), check: patched };
    return { id: dispatcher?.lists.checkId(entry) ?? stockCheckId(patched), check: patched };
  }

  recentMoves(): Move[] {
    return this.#leading?.dispatcher.moves.recent() ?? [];
  }

  observe(observer: DispatchObserver): () => void {
    this.#observers.add(observer);
    if (this.#leading) observer.checksChanged({ added: this.scheduler.checks.list(), removed: [], replaced: [] });
    return () => void this.#observers.delete(observer);
  }

  runNow(digest: string): boolean {
    const dispatcher = this.leading?.dispatcher;
    const local = this.local.original(digest);
    const runner = local ? dispatcher?.roster.runners.get(local.id) : dispatcher?.entries.get(digest)?.owner;
    if (dispatcher === undefined || runner?.kind !== "muster") return false;
    dispatcher.links.runNow(runner, local?.check.digest ?? digest);
    dispatcher.work.run();
    return true;
  }

  async tryCheck(runner: string, check: Check): Promise<RunReport> {
    if (this.leading === undefined) throw new UserError("No leader is dispatching yet. Try again in a few seconds.");
    return this.leading.commands.tryCheck(runner, check);
  }

  #placementOf(check: Check): Placement {
    const dispatcher = this.#leading?.dispatcher;
    const entry = dispatcher?.entries.get(check.digest);
    if (dispatcher !== undefined && entry !== undefined) return placementOf(dispatcher, entry);
    if (!this.scheduler.synced) return unplaced(check, "Discovery has not finished its first full read.");
    return unplaced(
      check,
      this.#elected ? "It is about to be placed." : "This replica does not lead, so it cannot tell.",
    );
  }

  #changed(changes: CheckChanges): void {
    if (this.#leading === undefined) return;
    this.#leading.dispatcher.apply(changes);
    this.#tell((observer) => observer.checksChanged(changes));
  }

  #tell(news: (observer: DispatchObserver) => void): void {
    for (const observer of this.#observers) {
      try {
        news(observer);
      } catch (error) {
        this.#options.log.error({ err: error }, "An observer of the dispatcher failed");
      }
    }
  }

  async #untilSynced(signal: AbortSignal): Promise<void> {
    if (this.scheduler.synced) return;
    const waiting = childController(signal);
    this.#onSynced = () => waiting.abort();
    await untilAborted(waiting.signal);
  }

  async #keepBalanced(commands: Commands, signal: AbortSignal): Promise<void> {
    const { clock, log, rebalanceEveryMs } = this.#options;
    while (rebalanceEveryMs > 0) {
      await sleep(rebalanceEveryMs, signal, clock);
      if (signal.aborted) return;
      await commands.rebalance(false).catch((error: unknown) => log.debug({}, `No rebalance: ${messageOf(error)}`));
    }
  }
}
