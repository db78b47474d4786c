import type { RunReport } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import {
  type Batch,
  beatMsOf,
  graceMs,
  type Hello,
  holdMs,
  localMark,
  type Orders,
  type Poll,
  resultOf,
} from "../../runner/protocol.js";
import { Deadlines } from "../../runtime/deadlines.js";
import type { Term } from "../../state/leadership.js";
import type { LocalChecks } from "../local/local-checks.js";
import type { Roster } from "../membership/roster.js";
import type { MusterRunner, Respond, Runner } from "../model.js";
import type { DispatchOptions } from "../options.js";
import type { Job, Worklist } from "../worklist.js";
import type { Claims } from "./claims.js";
import type { Handover } from "./handover.js";
import type { Results } from "./results.js";

interface Parts {
  readonly options: DispatchOptions;
  readonly term: Pick<Term, "epoch" | "isCurrent">;
  readonly roster: Roster;
  readonly claims: Claims;
  readonly handover: Handover;
  readonly results: Results;
  readonly local: LocalChecks;
  readonly work: Worklist;
}

const stepsPerAnswer = 40;

/** The leader's side of the protocol: decides which polls count, and when each is answered. */
export class Links {
  readonly #parts: Parts;
  readonly #holds: Deadlines<MusterRunner>;
  /** Runners with a held poll that may have orders. */
  readonly #due = new Set<MusterRunner>();
  readonly #trials = new Map<number, { runner: MusterRunner; done(report: RunReport | undefined): void }>();
  /** Sessions that have left. A hello that their last one overtook must not bring them back. */
  readonly #departed: Deadlines<string>;
  /** Those runners, for the results of the runs that were under way. */
  readonly #leavers = new Map<string, MusterRunner>();
  #serial = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#holds = new Deadlines(holdMs(parts.options.terms.leaseMs));
    this.#departed = new Deadlines(parts.options.terms.leaseMs);
    const answerDue = parts.work.trigger("answers", () => this.#answerDue());
    parts.handover.onOrders = (runner) => {
      if (runner.held === undefined || this.#due.has(runner)) return;
      this.#due.add(runner);
      answerDue();
    };
    parts.roster.onGone = (runner) => this.#cut(runner);
  }

  poll(id: string, poll: Poll, respond: Respond): void {
    const { term, roster, handover } = this.#parts;
    const known = roster.runners.get(id);
    const own = known?.kind === "muster" && known.session === poll.session ? known : undefined;
    if (own !== undefined && poll.seq <= own.seq) {
      // Overtaken or repeated. It renews nothing that a newer poll has not.
      return void respond(poll.link === own.link ? this.#orders(own) : undefined);
    }
    if (poll.hello?.epoch === term.epoch) return void this.#greet(id, own, poll, poll.hello, respond);
    if (own === undefined || own.link !== poll.link) return void respond({ kind: "introduce", epoch: term.epoch });

    roster.heard(own);
    this.#take(own, poll);
    if (own.batch?.number === poll.done) handover.confirm(own, new Map(poll.slots));
    // The runner sends the next poll before the last is answered, so one is always held and a death shows at once.
    this.#answerHeld(own, undefined);
    const batch = handover.batchFor(own);
    if (batch !== undefined || !poll.wait) return void respond(this.#orders(own, batch));
    roster.caughtUp(own);
    own.held = respond;
    this.#holds.restart(own, own.lastSeenMs);
  }

  /** The client of this poll has gone away. */
  abandon(id: string, respond: Respond): void {
    const runner = this.#parts.roster.runners.get(id);
    if (runner?.kind !== "muster" || runner.held !== respond) return;
    runner.held = undefined;
    this.#holds.cancel(runner);
    this.#parts.roster.closed(runner);
  }

  runNow(runner: MusterRunner, digest: string): void {
    if (!runner.runNow.includes(digest)) runner.runNow.push(digest);
    this.#parts.handover.onOrders(runner);
  }

  /** `done` gets nothing when the runner goes, or when the returned function is called. */
  tryCheck(runner: MusterRunner, check: Check, done: (report: RunReport | undefined) => void): () => void {
    const id = ++this.#serial;
    this.#trials.set(id, { runner, done });
    runner.trials.push({ id, check });
    this.#parts.handover.onOrders(runner);
    return () => this.#endTrial(id, undefined);
  }

  tick(now: number): void {
    for (const session of this.#departed.takeDue(now)) this.#leavers.delete(session);
    for (const runner of this.#holds.takeDue(now)) this.#answerHeld(runner, this.#parts.handover.batchFor(runner));
  }

  /** Sends every runner off to find the next leader. */
  stop(): void {
    for (const runner of this.#parts.roster.runners.values()) if (runner.kind === "muster") this.#cut(runner);
  }

  #greet(id: string, own: MusterRunner | undefined, poll: Poll, hello: Hello, respond: Respond): void {
    const { options, term, roster, claims, handover } = this.#parts;
    const { epoch } = term;
    const known = roster.runners.get(id);
    if (hello.leaving) {
      const runner = known?.kind === "muster" && roster.expected.has(known) ? known : own;
      this.#departed.restart(poll.session, options.clock.now());
      claims.settle(runner, hello);
      if (runner !== undefined) this.#leavers.set(poll.session, runner);
      const results = this.#receive(this.#leavers.get(poll.session), own?.results ?? 0, poll);
      if (runner !== undefined && hello.isPod) this.#parts.local.retire(id);
      if (runner !== undefined) {
        options.log.info({ runner: id, checks: runner.entries.size }, "A runner left");
        roster.remove(runner, `${id} shut down`);
      }
      return void respond({ kind: "goodbye", epoch, results });
    }
    if (this.#departed.has(poll.session)) return void respond(undefined);
    const reason =
      known === undefined ? roster.refusal("muster") : own === undefined ? this.#conflict(known) : undefined;
    if (reason !== undefined) return void respond({ kind: "refused", epoch, reason });

    if (own === undefined && known?.kind === "muster") roster.presumeStopped(known);
    const runner = roster.admit(id, hello);
    this.#cut(runner);
    if (own === undefined) runner.results = 0;
    runner.session = poll.session;
    runner.link = `${epoch}.${++this.#serial}`;
    claims.settle(runner, hello);
    if (hello.showsSession) this.#parts.local.beginListing(id);
    else this.#parts.local.forget(id);
    this.#take(runner, poll);
    // The answer renews the runner's lease, so it carries every stop.
    respond({ ...this.#orders(runner, handover.batchFor(runner)), terms: options.terms });
  }

  /** Why another process may not take over this runner's name yet, if that is so. */
  #conflict(holder: Runner): string | undefined {
    const { options, roster } = this.#parts;
    const { terms, clock } = options;
    if (roster.expected.has(holder)) return undefined;
    const pollsEveryMs = Math.min(this.#beatMs(), holdMs(terms.leaseMs));
    const gone = !holder.reachable || clock.now() - holder.lastSeenMs > pollsEveryMs + graceMs;
    // Under `stop` only the end of its lease proves that the other process runs nothing.
    if (holder.kind === "muster" && gone && terms.policy === "keep_running") return undefined;
    const other = holder.kind === "muster" ? "Another runner" : "A stock Agent";
    return `${other} has the name ${holder.id}. This one waits until that one is gone; or give it its own --id.`;
  }

  #take(runner: MusterRunner, poll: Poll): void {
    runner.seq = poll.seq;
    if (poll.local !== undefined) this.#parts.local.takeListing(runner.id, poll.local);
    runner.results = this.#receive(runner, runner.results, poll);
    for (const [id, report] of poll.trials ?? [])
      if (this.#trials.get(id)?.runner === runner) this.#endTrial(id, report);
  }

  /** Returns how many of the session's results have now arrived. */
  #receive(runner: MusterRunner | undefined, arrived: number, { results }: Poll): number {
    if (results === undefined) return arrived;
    for (const row of results.rows.slice(Math.max(0, arrived - results.from))) {
      if (!row[0].startsWith(localMark)) this.#parts.results.receive(row, runner);
      else if (runner !== undefined) this.#parts.local.takeResult(runner.id, row[0].slice(1), resultOf(row));
    }
    return Math.max(arrived, results.from + results.rows.length);
  }

  #endTrial(id: number, report: RunReport | undefined): void {
    const trial = this.#trials.get(id);
    if (trial === undefined) return;
    this.#trials.delete(id);
    trial.runner.trials = trial.runner.trials.filter((queued) => queued.id !== id);
    trial.done(report);
  }

  /** Ends what belongs to the runner's link. */
  #cut(runner: MusterRunner): void {
    const { held } = runner;
    runner.held = undefined;
    this.#holds.cancel(runner);
    held?.(undefined);
    for (const [id, trial] of this.#trials) if (trial.runner === runner) this.#endTrial(id, undefined);
  }

  *#answerDue(): Job {
    for (const runner of this.#due) {
      this.#due.delete(runner);
      const batch = runner.held && this.#parts.handover.batchFor(runner);
      if (batch !== undefined) this.#answerHeld(runner, batch);
      yield stepsPerAnswer + 4 * (batch?.start.length ?? 0);
    }
  }

  #answerHeld(runner: MusterRunner, batch: Batch | undefined): void {
    const { held } = runner;
    if (held === undefined) return;
    runner.held = undefined;
    this.#holds.cancel(runner);
    held(this.#parts.term.isCurrent() ? this.#orders(runner, batch) : undefined);
  }

  #orders({ link, seq, results }: MusterRunner, batch?: Batch): Orders {
    return { kind: "orders", epoch: this.#parts.term.epoch, link, heard: seq, results, beatMs: this.#beatMs(), batch };
  }

  #beatMs(): number {
    return beatMsOf(this.#parts.roster.runners.size);
  }
}
