import type { Hello, Poll } from "../../runner/poll-schema.js";
import {
  type Answer,
  type Batch,
  beatMsOf,
  graceMs,
  holdMs,
  localMark,
  type Orders,
  resultOf,
} from "../../runner/protocol.js";
import { Deadlines } from "../../runtime/deadlines.js";
import { tokenTest } from "../../runtime/tokens.js";
import type { Job } from "../job-queue.js";
import type { DispatchParts } from "../options.js";
import type { Offer } from "../placement/eligibility.js";
import type { Runner } from "../runner.js";
import { Handover } from "./handover.js";
import { Holdings } from "./holdings.js";
import { MusterRunner, type Respond } from "./muster-runner.js";
import { Results } from "./results.js";

/** What sending one answer costs, in the steps of a `Job`. */
const stepsPerAnswer = 40;

/** The leader's side of the runner protocol. It decides which polls count, and when each is answered. */
export class MusterPolls {
  readonly #parts: DispatchParts;
  readonly #handover: Handover;
  readonly results: Results;
  readonly holdings: Holdings;
  /** Runners with a held poll that may have orders. */
  readonly #due = new Set<MusterRunner>();
  /** New runners that wait for their record to be stored. A store that is slow or down holds them up only so long. */
  readonly #unrecorded = new Deadlines<MusterRunner>(graceMs);
  /** Sessions that have left. An earlier hello that arrives after the last one must not bring them back. */
  readonly #departed: Deadlines<string>;
  /** Their runners, so that the results of runs that were under way still count. */
  readonly #leavers = new Map<string, MusterRunner>();
  #serial = 0;

  constructor(parts: DispatchParts) {
    this.#parts = parts;
    const answerDue = parts.jobs.trigger("answers", () => this.#answerDue());
    this.#handover = new Handover(parts, (runner) => {
      if (runner.held === undefined) return;
      this.#due.add(runner);
      answerDue();
    });
    this.results = new Results(parts);
    this.holdings = new Holdings(parts, this.#handover, this.results);
    this.#departed = new Deadlines(parts.options.terms.leaseMs);
  }

  /** Expects the runners that the last leader recorded. */
  restore(): void {
    const { membership, records } = this.#parts;
    for (const id of records.names("runner")) {
      if (membership.runners.has(id)) continue;
      const runner = this.#create(id);
      runner.wasAway = records.has("away", id);
      membership.add(runner);
      membership.expected.add(runner);
    }
  }

  poll(id: string, poll: Poll, respond: Respond): void {
    const { term, membership, records } = this.#parts;
    const known = this.#find(id);
    const runner = known?.session === poll.session ? known : undefined;
    if (runner !== undefined && poll.seq <= runner.seq) {
      // The poll was overtaken or repeated, so it renews nothing that a newer one has not.
      return void respond(poll.link === runner.link ? this.#orders(runner) : undefined);
    }
    if (poll.hello?.epoch === term.epoch) {
      return void respond(poll.hello.leaving ? this.#leave(id, poll, poll.hello) : this.#greet(id, poll, poll.hello));
    }
    if (runner?.link !== poll.link) return void respond({ kind: "introduce", epoch: term.epoch });

    membership.heard(runner);
    this.#take(runner, poll);
    if (runner.batch?.number === poll.done) this.#handover.confirm(runner, new Map(poll.slots));
    // The runner sends the next poll before the last is answered, so one is always held and a death shows at once.
    this.#answerHeld(runner, undefined);
    const batch = this.#handover.batchFor(runner);
    if (batch !== undefined || !poll.wait) return void respond(this.#orders(runner, batch));
    // By now it has heard which checks are its own, and has sent all its older results.
    records.put("away", id, false);
    runner.held = respond;
  }

  /** The connection of a poll has closed. If that was the held one, the runner's process may have died. */
  abandon(id: string, respond: Respond): void {
    const runner = this.#find(id);
    if (runner?.held !== respond) return;
    runner.held = undefined;
    runner.closedAtMs = this.#parts.options.clock.now();
    this.#parts.membership.miss(runner, "closed its connection", runner.closedAtMs);
  }

  /** Whether `session` is that of the process which is this runner now. */
  hasSession(id: string, session: string): boolean {
    const runner = this.#find(id);
    if (runner === undefined || runner.session === "") return false;
    return session === "" ? !runner.showsSession : tokenTest(runner.session)(session);
  }

  tick(now: number): void {
    for (const runner of this.#unrecorded.takeDue(now)) this.#makeReady(runner);
    for (const session of this.#departed.takeDue(now)) this.#leavers.delete(session);
    const heldSinceMs = now - holdMs(this.#parts.options.terms.leaseMs);
    for (const runner of this.#runners()) {
      if (runner.held && runner.lastSeenMs <= heldSinceMs) this.#answerHeld(runner, this.#handover.batchFor(runner));
    }
  }

  /** Sends every runner off to find the next leader. */
  stop(): void {
    for (const runner of this.#runners()) runner.endLink();
  }

  #greet(id: string, poll: Poll, hello: Hello): Answer | undefined {
    const { options, term, membership, local } = this.#parts;
    const known = membership.runners.get(id);
    const runner = this.#find(id) ?? this.#create(id);
    if (this.#departed.has(poll.session)) return undefined;
    if (runner.session !== poll.session) {
      if (options.hasUnreadSource?.() && this.holdings.runsUnknown(hello)) return undefined;
      const reason = known === undefined ? membership.refusal(runner) : this.#conflict(known);
      if (reason !== undefined) return { kind: "refused", epoch: term.epoch, reason };
      // Any earlier process under this name is dead.
      runner.presumeStopped(runner.session !== "");
      runner.joinedAtMs = options.clock.now();
      runner.resultCount = 0;
      runner.session = poll.session;
    }
    runner.endLink();
    runner.link = `${term.epoch}.${++this.#serial}`;
    runner.capacity = Math.min(hello.capacity || options.capacity, options.capacity);
    runner.showsSession = hello.showsSession ?? false;
    if (known === undefined) this.#join(runner, hello);
    membership.confirm(runner, offerOf(hello));
    this.holdings.reconcile(runner, hello);
    if (hello.showsSession) local.beginListing(id);
    else local.forget(id);
    this.#take(runner, poll);
    // The answer renews the runner's lease, so it carries every stop.
    return { ...this.#orders(runner, this.#handover.batchFor(runner)), terms: options.terms };
  }

  /** A new runner gets no check before it is on record, so that the next leader knows whom to wait for. */
  #join(runner: MusterRunner, hello: Hello): void {
    const { options, term, membership, records } = this.#parts;
    // If the earlier leaders' records could be read, a runner that they do not name was not at work for them.
    runner.wasAway = records.complete && !term.first;
    runner.ready = false;
    membership.add(runner);
    options.log.info({ runner: runner.id }, "A runner joined");
    this.#unrecorded.restart(runner, runner.lastSeenMs);
    records.put("away", runner.id, hello.running.length + hello.stopped.length > 0);
    records.put("runner", runner.id, true);
    records.save(() => this.#makeReady(runner));
  }

  #makeReady(runner: MusterRunner): void {
    const { membership, placer } = this.#parts;
    if (runner.ready || !membership.has(runner)) return;
    runner.ready = true;
    placer.pools.refresh(runner);
    membership.onJoined(runner);
  }

  #leave(id: string, poll: Poll, hello: Hello): Answer {
    const { options, term, membership, local } = this.#parts;
    const known = this.#find(id);
    const runner = known && (known.session === poll.session || membership.expected.has(known)) ? known : undefined;
    this.#departed.restart(poll.session, options.clock.now());
    this.holdings.reconcile(runner, hello);
    if (runner !== undefined) this.#leavers.set(poll.session, runner);
    const results = this.#receiveResults(this.#leavers.get(poll.session), runner?.resultCount ?? 0, poll);
    if (runner !== undefined) {
      if (hello.isPod) local.retire(id);
      options.log.info({ runner: id, checks: runner.checks.size }, "A runner left");
      membership.remove(runner, `${id} shut down`);
    }
    return { kind: "goodbye", epoch: term.epoch, results };
  }

  /** Why another process may not take over this runner's name yet, if that is so. */
  #conflict(holder: Runner): string | undefined {
    const { terms, clock } = this.#parts.options;
    if (this.#parts.membership.expected.has(holder)) return undefined;
    const advice = `has the name ${holder.id}. This one waits until that one is gone; or give it its own --id.`;
    if (!(holder instanceof MusterRunner)) return `A stock Agent ${advice}`;
    const pollsEveryMs = Math.min(this.#beatMs(), holdMs(terms.leaseMs));
    const gone = !holder.reachable || clock.now() - holder.lastSeenMs > pollsEveryMs + graceMs;
    // Under `stop` only the end of its lease proves that the other process runs nothing.
    return gone && terms.policy === "keep_running" ? undefined : `Another runner ${advice}`;
  }

  /** Takes in what a poll reports. */
  #take(runner: MusterRunner, poll: Poll): void {
    runner.seq = poll.seq;
    if (poll.local !== undefined) this.#parts.local.takeListing(runner.id, poll.local);
    runner.resultCount = this.#receiveResults(runner, runner.resultCount, poll);
    for (const [id, report] of poll.trials ?? []) runner.endTrial(id, report);
  }

  /** Skips the results that arrived before, and returns how many of the session's have arrived now. */
  #receiveResults(runner: MusterRunner | undefined, arrived: number, { results }: Poll): number {
    if (results === undefined) return arrived;
    for (const row of results.rows.slice(Math.max(0, arrived - results.from))) {
      if (!row[0].startsWith(localMark)) this.results.receive(row, runner);
      else if (runner !== undefined) this.#parts.local.takeResult(runner.id, row[0].slice(1), resultOf(row));
    }
    return Math.max(arrived, results.from + results.rows.length);
  }

  *#answerDue(): Job {
    for (const runner of this.#due) {
      this.#due.delete(runner);
      const batch = runner.held && this.#handover.batchFor(runner);
      if (batch !== undefined) this.#answerHeld(runner, batch);
      yield stepsPerAnswer + 4 * (batch?.start.length ?? 0);
    }
  }

  #answerHeld(runner: MusterRunner, batch: Batch | undefined): void {
    const { held } = runner;
    runner.held = undefined;
    held?.(this.#parts.term.isCurrent() ? this.#orders(runner, batch) : undefined);
  }

  #orders({ link, seq, resultCount: results }: MusterRunner, batch?: Batch): Orders {
    return { kind: "orders", epoch: this.#parts.term.epoch, link, heard: seq, results, beatMs: this.#beatMs(), batch };
  }

  #beatMs(): number {
    return beatMsOf(this.#parts.membership.runners.size);
  }

  #create(id: string): MusterRunner {
    return new MusterRunner(id, { ...this.#parts, handover: this.#handover, nextSerial: () => ++this.#serial });
  }

  #find(id: string): MusterRunner | undefined {
    const runner = this.#parts.membership.runners.get(id);
    return runner instanceof MusterRunner ? runner : undefined;
  }

  #runners(): MusterRunner[] {
    return this.#parts.membership.all().filter((runner) => runner instanceof MusterRunner);
  }
}

/** Placement reads offers for every check. One literal gives them all one shape, which makes that much quicker. */
function offerOf(hello: Hello): Offer {
  return {
    checkNames: new Set(hello.checkNames),
    pythonNames: new Set(hello.pythonNames),
    reportsResults: true,
    reachesDatadog: hello.reachesDatadog ?? false,
    keyRefused: hello.keyRefused,
    node: hello.node,
    ownNodeOnly: false,
    labels: hello.labels,
    reserved: hello.reserved,
    machine: hello.machine,
  };
}
