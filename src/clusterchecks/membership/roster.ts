import { graceMs, type Hello } from "../../runner/protocol.js";
import { Deadlines } from "../../runtime/deadlines.js";
import { MusterRunner, type Runner, StockAgent } from "../model.js";
import type { Handover } from "../muster/handover.js";
import type { DispatchOptions } from "../options.js";
import type { Board } from "../placement/board.js";
import type { Pools } from "../placement/pools.js";
import type { Ledger } from "../records/records.js";
import type { StockLists } from "../stock/lists.js";
import type { Worklist } from "../worklist.js";
import { type Absence, MissingRunners } from "./missing.js";

interface Parts {
  readonly options: DispatchOptions;
  readonly pools: Pools;
  readonly board: Board;
  readonly handover: Handover;
  readonly lists: StockLists;
  readonly ledger: Ledger;
  readonly work: Worklist;
  /** The earlier leaders' records could be read, so a runner that they do not name was not at work for them. */
  readonly knowsEarlierRunners: boolean;
}

/** A stock Agent polls every 10 s. One that has missed a poll keeps its checks until it expires, but gets no more. */
const stockQuietMs = 15_000;

const outageWarning =
  "Many runners are missing at once, as when a follower or a proxy ends. " +
  "Their checks stay with them while they keep coming back";

/** A pod that was drained and then deleted never comes back under its name. */
const drainKeptMs = 86_400_000;

/** Decides who is a runner: who joins, who is out of reach for now, and who is lost. */
export class Roster {
  readonly #parts: Parts;
  readonly runners = new Map<string, Runner>();
  /** By node. Their names are apart from the runners', since a stock Agent may be both under one name. */
  readonly nodeAgents = new Map<string, StockAgent>();
  /** An earlier leader's Muster runners that have yet to report. */
  readonly expected = new Set<Runner>();
  /** A Muster runner is missing after half a timeout of silence. */
  readonly #quiet: Deadlines<MusterRunner>;
  readonly #missing: MissingRunners;
  readonly #stockQuiet: Deadlines<Runner>;
  readonly #stockSilent: Deadlines<Runner>;
  /** Those that wait for their record to be stored. A store that is slow or down holds them up only so long. */
  readonly #unrecorded = new Deadlines<MusterRunner>(graceMs);
  /** The names of drained runners that are away. */
  readonly #drainedAndGone = new Deadlines<string>(drainKeptMs);
  onJoined: (runner: Runner) => void = () => {};
  onGone: (runner: MusterRunner) => void = () => {};
  lostCount = 0;
  #musterCount = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    const { terms, stockExpiryMs } = parts.options;
    this.#quiet = new Deadlines(terms.leaseMs / 2);
    this.#missing = new MissingRunners(terms);
    this.#stockQuiet = new Deadlines(Math.max(stockQuietMs, stockExpiryMs / 2));
    this.#stockSilent = new Deadlines(stockExpiryMs);
  }

  /** Takes over the earlier leader's runners. */
  restore(): void {
    const { ledger, options } = this.#parts;
    for (const id of ledger.names("drained")) this.#drainedAndGone.restart(id, options.clock.now());
    for (const id of ledger.stockAgents()) this.#addStock(id, "stock").restored = true;
    for (const node of ledger.names("node")) this.#addStock(node, "node").restored = true;
    for (const id of ledger.names("runner")) {
      if (this.runners.has(id)) continue;
      const runner = this.#enter(new MusterRunner(id));
      runner.recorded = true;
      runner.wasAway = ledger.has("away", id);
      this.expected.add(runner);
    }
  }

  /** The leader begins to answer, so silence counts from now. */
  startClocks(): void {
    const now = this.#parts.options.clock.now();
    for (const runner of [...this.runners.values(), ...this.nodeAgents.values()]) {
      runner.lastSeenMs = now;
      if (runner.kind === "muster") this.#missing.add(runner, "went silent", now, this.#musterCount);
      else this.heard(runner);
    }
  }

  /** Why no other runner can join, if that is so. */
  refusal(kind: Runner["kind"]): string | undefined {
    const { maxRunners } = this.#parts.options;
    if ((kind === "node" ? this.nodeAgents : this.runners).size < maxRunners) return undefined;
    return `The leader has ${maxRunners} runners already. Raise cluster_checks.max_runners.`;
  }

  joinStock(id: string, kind: StockAgent["kind"]): StockAgent {
    const agent = this.#addStock(id, kind);
    this.#parts.options.log.info(
      { runner: id },
      kind === "node" ? "A stock node Agent joined" : "A stock Agent joined",
    );
    if (kind === "node") this.#parts.ledger.put("node", id, true);
    else {
      this.#parts.lists.changed(agent);
      this.onJoined(agent);
    }
    return agent;
  }

  /** A runner has said hello, for the first time or not. */
  admit(id: string, hello: Hello): MusterRunner {
    const { options, pools, ledger, work } = this.#parts;
    const known = this.runners.get(id);
    const runner = known?.kind === "muster" ? known : this.#enter(new MusterRunner(id));
    this.expected.delete(runner);
    pools.remove(runner);
    runner.node = hello.node;
    runner.capacity = Math.min(hello.capacity || options.capacity, options.capacity);
    pools.add(runner, hello.checkNames);
    this.heard(runner);
    runner.reachesDatadog = hello.reachesDatadog ?? false;
    runner.showsSession = hello.showsSession ?? false;
    if (runner === known) return runner;
    runner.wasAway = this.#parts.knowsEarlierRunners;
    ledger.put("away", id, hello.running.length + hello.stopped.length > 0);
    options.log.info({ runner: id }, "A runner joined");
    // It gets no check before it is on record, so the next leader knows whom to wait for.
    this.#unrecorded.restart(runner, runner.lastSeenMs);
    ledger.put("runner", id, true);
    ledger.save(() => {
      this.#recorded(runner);
      work.run();
    });
    return runner;
  }

  heard(runner: Runner): void {
    const now = this.#parts.options.clock.now();
    if (runner.kind === "muster") {
      this.#quiet.restart(runner, now);
      this.#missing.heard(runner, now);
    } else {
      this.#stockQuiet.restart(runner, now);
      this.#stockSilent.restart(runner, now);
    }
    runner.lastSeenMs = now;
    this.#setReachable(runner, true);
  }

  /** It has heard which checks are its own, and has sent all its older results. */
  caughtUp({ id }: MusterRunner): void {
    this.#parts.ledger.put("away", id, false);
  }

  /** The connection of its held poll has closed, as when its process dies. */
  closed(runner: MusterRunner): void {
    runner.closedAtMs = this.#parts.options.clock.now();
    this.#miss(runner, "closed its connection", runner.closedAtMs);
  }

  /**
   * Its checks count as stopped at the last sign of life: a slot before that is not repeated, one after it runs.
   * Under `stop` a gap is better than a repeat, so they count as running until the lease ended, which is now.
   */
  presumeStopped(runner: MusterRunner): void {
    const { clock, terms } = this.#parts.options;
    const deadForMs = terms.policy === "stop" ? 0 : clock.now() - Math.max(runner.lastSeenMs, runner.closedAtMs);
    const diedAtMs = clock.wall() - deadForMs;
    this.#parts.handover.reset(
      runner,
      () => false,
      (_digest, entry) => (entry?.past?.lastSlotMs === undefined ? undefined : diedAtMs),
    );
  }

  /** The caller has settled what a Muster runner held. */
  remove(runner: Runner, reason: string): void {
    const { pools, board, ledger, lists, options } = this.#parts;
    (runner.kind === "node" ? this.nodeAgents : this.runners).delete(runner.id);
    this.expected.delete(runner);
    if (runner.draining) this.#drainedAndGone.restart(runner.id, options.clock.now());
    for (const deadlines of [this.#stockQuiet, this.#stockSilent]) deadlines.cancel(runner);
    pools.remove(runner);
    if (runner.kind !== "muster") lists.gone(runner);
    board.orphan(runner, reason);
    if (runner.kind !== "muster") {
      if (runner.kind === "node") ledger.put("node", runner.id, false);
      return;
    }
    this.#musterCount--;
    this.#quiet.cancel(runner);
    this.#missing.forget(runner);
    this.#unrecorded.cancel(runner);
    this.onGone(runner);
    ledger.put("runner", runner.id, false);
    ledger.put("away", runner.id, false);
    ledger.save();
  }

  drain(id: string, draining: boolean): void {
    this.#parts.ledger.put("drained", id, draining);
    const runner = this.runners.get(id);
    if (runner === undefined) return;
    runner.draining = draining;
    this.#parts.pools.refresh(runner);
  }

  tick(now: number): void {
    for (const runner of this.#unrecorded.takeDue(now)) this.#recorded(runner);
    for (const runner of this.#quiet.takeDue(now)) this.#miss(runner, "went silent", runner.lastSeenMs);
    for (const runner of this.#stockQuiet.takeDue(now)) this.#setReachable(runner, false);
    for (const [runner, how] of this.#missing.lost(now)) this.#lose(runner, how);
    for (const runner of this.#stockSilent.takeDue(now)) this.#lose(runner, "went silent");
    for (const id of this.#drainedAndGone.takeDue(now)) if (!this.runners.has(id)) this.drain(id, false);
  }

  #miss(runner: MusterRunner, how: Absence, sinceMs: number): void {
    const hadOutage = this.#missing.hasOutage;
    this.#setReachable(runner, false);
    this.#missing.add(runner, how, sinceMs, this.#musterCount);
    if (!hadOutage && this.#missing.hasOutage) this.#parts.options.log.warn({ runner: runner.id }, outageWarning);
  }

  #lose(runner: Runner, how: Absence): void {
    this.lostCount++;
    this.#parts.options.log.warn({ runner: runner.id, checks: runner.entries.size }, `A runner ${how}, and is lost`);
    if (runner.kind === "muster") this.presumeStopped(runner);
    this.remove(runner, `${runner.id} ${how}`);
  }

  #addStock(id: string, kind: StockAgent["kind"]): StockAgent {
    const agent = this.#enter(new StockAgent(id, kind));
    agent.capacity = this.#parts.options.capacity;
    if (kind === "node") agent.node = id;
    this.heard(agent);
    this.#parts.pools.add(agent);
    return agent;
  }

  #enter<R extends Runner>(runner: R): R {
    runner.lastSeenMs = this.#parts.options.clock.now();
    if (runner.kind === "muster") this.#musterCount++;
    if (runner.kind === "node") this.nodeAgents.set(runner.id, runner);
    else {
      this.runners.set(runner.id, runner);
      runner.draining = this.#parts.ledger.has("drained", runner.id);
    }
    return runner;
  }

  #recorded(runner: MusterRunner): void {
    if (runner.recorded || runner.pool === undefined) return;
    this.#unrecorded.cancel(runner);
    runner.recorded = true;
    this.#parts.pools.refresh(runner);
    this.onJoined(runner);
  }

  #setReachable(runner: Runner, reachable: boolean): void {
    if (runner.reachable === reachable) return;
    runner.reachable = reachable;
    this.#parts.pools.refresh(runner);
  }
}
