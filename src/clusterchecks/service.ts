import type { RunReport } from "../collector/report.js";
import { type Check, type CheckChanges, checkId } from "../integration/check.js";
import { patchCheck } from "../runner/patch.js";
import { sleep } from "../runtime/clock.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { untilAborted } from "../runtime/loops.js";
import type { Term } from "../state/leadership.js";
import type { OpenRecords } from "../state/records.js";
import { Commands, type PullStats } from "./commands.js";
import { Dispatcher } from "./dispatcher.js";
import { Intake } from "./intake.js";
import { LocalChecks } from "./local/local-checks.js";
import type { DispatchOptions } from "./options.js";
import { openStore } from "./records/store.js";
import { placementOf, runnerViewOf, unplaced } from "./status/describe.js";
import type { Blame, DispatchObserver, DispatchView, Move, Opinion, Placement, RunnerView } from "./view.js";

export interface Leading {
  readonly dispatcher: Dispatcher;
  readonly commands: Commands;
}

/**
 * Cluster checks on one replica. Its `scheduler` always follows discovery, so a follower is ready to lead. For each
 * term that it leads it makes a `Dispatcher`, and does the IO around it.
 */
export class DispatchService implements DispatchView {
  readonly scheduler: Intake;
  readonly local = new LocalChecks();
  readonly #options: DispatchOptions;
  readonly #records: OpenRecords | undefined;
  readonly #pullStats: PullStats;
  readonly #observers = new Set<DispatchObserver>();
  /** Aborted at the first full sync. */
  readonly #syncing = new AbortController();
  #elected = false;
  #leading: Leading | undefined;

  constructor(options: DispatchOptions, records: OpenRecords | undefined, pullStats: PullStats) {
    this.#options = options;
    this.#records = records;
    this.#pullStats = pullStats;
    this.scheduler = new Intake(options, (changes) => this.#changed(changes));
    options.stockSecrets?.onChange((digest) => this.#leading?.dispatcher.stockAgents.secretsChanged(digest));
  }

  /** Undefined unless this replica may answer runners now. */
  get leading(): Leading | undefined {
    return this.#leading?.dispatcher.ready ? this.#leading : undefined;
  }

  /** The scheduler has been given every config there is. Until then no runner is told anything. */
  synced(): void {
    this.scheduler.synced = true;
    this.#syncing.abort();
  }

  async lead(term: Term): Promise<void> {
    this.#elected = true;
    const store = await openStore(this.#records, term, this.#options);
    try {
      if (!this.scheduler.synced) await Promise.race([this.#syncing.signal, term.signal].map(untilAborted));
      if (term.signal.aborted) return;
      const { warmupMs, terms } = this.#options;
      // Without the records the leader cannot know which runners to wait for, so it waits out a whole timeout.
      const options = { ...this.#options, warmupMs: store.complete || term.first ? warmupMs : terms.leaseMs };
      const dispatcher = new Dispatcher(options, {
        term,
        store,
        local: this.local,
        onResult: (check, result, runner) => {
          // The dispatcher may still be working through a change that has removed the check, and that observers know of.
          const current = this.scheduler.checks.get(check.digest);
          if (current !== undefined) this.#tell((observer) => observer.result(current, result, runner));
        },
      });
      const commands = new Commands(dispatcher, term.signal, this.#pullStats);
      const checks = [...this.scheduler.checks.values()];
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
      await store.close?.();
    }
  }

  phase(): ReturnType<DispatchView["phase"]> {
    if (!this.scheduler.synced) return "starting";
    if (!this.#elected) return "follower";
    return this.#leading?.dispatcher.warming === false ? "leading" : "warmup";
  }

  runners(): RunnerView[] {
    if (this.#leading === undefined) return [];
    const { membership, options } = this.#leading.dispatcher;
    return Array.from(membership.runners.values(), (runner) => runnerViewOf(runner, options));
  }

  hasSession(id: string, session: string): boolean {
    return this.#leading?.dispatcher.muster.hasSession(id, session) ?? false;
  }

  *placements(wanted?: (check: Check) => boolean): Iterable<Placement> {
    for (const check of this.scheduler.checks.values()) if (wanted?.(check) ?? true) yield this.#placementOf(check);
  }

  placement(digest: string): Placement | undefined {
    const check = this.scheduler.checks.get(digest);
    if (check !== undefined) return this.#placementOf(check);
    const excluded = this.scheduler.excluded.get(digest);
    return excluded && unplaced(excluded, "It is not dispatched, since cluster_checks.exclude_checks names it.");
  }

  totals(): { checks: number; waiting: number } {
    return { checks: this.scheduler.checks.size, waiting: this.#leading?.dispatcher.placer.waitingCount ?? 0 };
  }

  asDispatched({ check: spec }: Placement): { id: string; check: Check } {
    const check = this.#leading?.dispatcher.checks.get(spec.digest);
    const patched = patchCheck(spec, this.#options.terms.tags, check?.owner?.offer.node ?? spec.nodeName);
    return { id: check?.owner?.idOf(check) ?? checkId(spec), check: patched };
  }

  recentMoves(): Move[] {
    return this.#leading?.dispatcher.placer.moves.recent() ?? [];
  }

  observe(observer: DispatchObserver): () => void {
    this.#observers.add(observer);
    if (this.#leading)
      observer.checksChanged({ added: [...this.scheduler.checks.values()], removed: [], replaced: [] });
    return () => void this.#observers.delete(observer);
  }

  runNow(digest: string): boolean {
    const dispatcher = this.leading?.dispatcher;
    const local = this.local.original(digest);
    const runner = local ? dispatcher?.membership.runners.get(local.id) : dispatcher?.checks.get(digest)?.owner;
    return runner?.runNow(local?.check.digest ?? digest) ?? false;
  }

  secondOpinion(digest: string, runner: string): Promise<Opinion> | undefined {
    const dispatcher = this.leading?.dispatcher;
    const check = dispatcher?.checks.get(digest);
    return check && dispatcher?.secondOpinions.ask(check, runner);
  }

  blames(): Iterable<Blame> {
    return this.#leading?.dispatcher.blames.all() ?? [];
  }

  *quarantined(): Iterable<Placement> {
    for (const { spec } of this.#leading?.dispatcher.quarantine.checks() ?? []) yield this.#placementOf(spec);
  }

  async tryCheck(runner: string, check: Check): Promise<RunReport> {
    if (this.leading === undefined) throw new UserError("No leader is dispatching yet. Try again in a few seconds.");
    return this.leading.commands.runner(runner).tryCheck(check);
  }

  #placementOf(check: Check): Placement {
    const dispatcher = this.#leading?.dispatcher;
    const dispatched = dispatcher?.checks.get(check.digest);
    if (dispatcher !== undefined && dispatched !== undefined) return placementOf(dispatcher, dispatched, check);
    if (!this.scheduler.synced) return unplaced(check, "Discovery has not finished its first full read.");
    const waiting = this.#elected ? "It is about to be placed." : "This replica does not lead, so it cannot tell.";
    return unplaced(check, waiting);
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

  async #keepBalanced(commands: Commands, signal: AbortSignal): Promise<void> {
    const { clock, log, rebalanceEveryMs } = this.#options;
    while (rebalanceEveryMs > 0) {
      await sleep(rebalanceEveryMs, signal, clock);
      if (signal.aborted) return;
      await commands.rebalance(false).catch((error: unknown) => log.debug({}, `No rebalance: ${messageOf(error)}`));
    }
  }
}
