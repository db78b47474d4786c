import type { CheckHost } from "../collector/host.js";
import type { RunResult } from "../collector/report.js";
import { checkId } from "../integration/check.js";
import type { Clock } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";
import { AssignedChecks } from "./assigned-checks.js";
import { isFirstTime, LeaderContact } from "./leader-contact.js";
import { RunnerLease, reviewEveryMs } from "./lease.js";
import { LocalList } from "./local-list.js";
import type { Plan } from "./plan-file.js";
import type { Hello, Poll } from "./poll-schema.js";
import { type NoAnswer, Poller, type Send } from "./poller.js";
import { type Answer, type Batch, graceMs, type Orders, rowOf, type Terms } from "./protocol.js";
import { onlyVerdict, Trials } from "./trials.js";
import { UnsentResults } from "./unsent-results.js";

export type DatadogAccess = Pick<Hello, "reachesDatadog" | "keyRefused">;

export type RunnerSite = Pick<Hello, "labels" | "reserved" | "machine">;

export interface SessionOptions {
  /** Different for each process. */
  readonly session: string;
  readonly node: string;
  /** 0 leaves it to the leader. */
  readonly capacity: number;
  readonly host: Omit<CheckHost, "drain">;
  readonly isPod?: boolean;
  readonly datadogAccess?: () => DatadogAccess;
  /** Where it is. Its zone may become known late. */
  readonly site?: (() => RunnerSite) | undefined;
  readonly send: Send;
  readonly clock: Clock;
  readonly random: () => number;
  readonly log: Logger;
  /** Called when `plan()` has changed. */
  onPlanChanged(): void;
}

export interface LinkStatus {
  readonly state: "connecting" | "connected" | "refused";
  /** Why it is not connected, with the fix. */
  readonly reason: string;
  readonly checks: number;
  readonly unsentResults: number;
  readonly droppedResults: number;
}

const refusedRetryMs = 1000;

/**
 * The runner's side of the protocol. It does no IO: polls go to `send`, and checks to the host.
 *
 * The runner sends empty polls until a leader answers `introduce`, then a hello, whose answer opens a link. From then
 * on each poll carries results and confirmations, and each answer may carry orders. A new leader knows no link, so it
 * answers `introduce` again.
 */
export class RunnerSession {
  readonly assigned: AssignedChecks;
  readonly local = new LocalList(() => this.#pollSoon());
  readonly #options: SessionOptions;
  readonly #lease: RunnerLease;
  readonly #poller: Poller;
  readonly #results = new UnsentResults();
  readonly #trials = new Trials();
  readonly #leader = new LeaderContact();
  /** Empty until the leader has answered a hello. */
  #link = "";
  #isHelloDue = false;
  /** A hello has been refused for its size, so later ones carry only what keeps the checks in place. */
  #needsShortHello = false;
  /** What the last hello offered. If that changes, the runner says hello again. */
  #offered = "";
  /** The number of the last batch that was carried out, and of the first poll that confirms it. */
  #done = { batch: 0, seq: 0 };
  /** When the plan was read from disk. Undefined once the runner has begun to run it, or has heard from a leader. */
  #planReadAtMs: number | undefined;
  /** The digests of the checks that have been logged for a result that was too large. */
  readonly #loggedTooLarge = new Set<string>();
  #leaving: { endsAtMs: number; done(leaderKnows: boolean): void } | undefined;
  #hasEnded = false;
  #cancelReview = (): void => {};

  constructor(options: SessionOptions) {
    this.#options = options;
    this.assigned = new AssignedChecks(options.host, options.node);
    this.#lease = new RunnerLease(options.clock);
    this.#poller = new Poller({
      ...options,
      // On a link the next poll goes out while the last is held, so that the leader sees a closed connection at once.
      limit: () => (this.#link === "" ? 1 : 2),
      leaseMs: () => this.#lease.terms.leaseMs,
      isSearching: () => this.#leader.problem !== undefined,
      compose: (seq) => this.#compose(seq),
      answered: (answer, poll) => this.#answered(answer, poll),
    });
  }

  start(plan: Plan | undefined): void {
    const { host, clock } = this.#options;
    host.attach({
      mayRun: () => this.#lease.mayRun(),
      onResult: ({ digest }, result) => this.report(digest, result, this.assigned.noteResult(digest, result)),
    });
    this.#lease.ask();
    if (plan !== undefined) {
      this.#lease.terms = plan.terms;
      this.assigned.setTerms(plan.terms);
      this.assigned.remember(plan.checks);
      this.#planReadAtMs = clock.wall();
    }
    this.#review();
    this.#poller.pollNow();
  }

  /** Stops every check, and tells the leader where each stopped. A second call sends the results that came since. */
  leave(done: (leaderKnows: boolean) => void): void {
    this.assigned.stopAll();
    this.#hasEnded = false;
    this.#leaving = { endsAtMs: this.#options.clock.now() + graceMs, done };
    const hasNothingToSay = this.#leader.epoch === undefined && this.assigned.plan(true).length === 0;
    if (hasNothingToSay || this.#leader.problem?.isRefusal) return void this.#end(false);
    this.#dropLink(this.#leader.epoch === undefined ? "search" : "hello");
    this.#review();
  }

  /** What to go on with after a restart, if no leader answers. Under `stop`, nothing. */
  plan(): Plan | undefined {
    const { terms } = this.#lease;
    const checks = this.assigned.plan(this.#leaving !== undefined || this.#planReadAtMs !== undefined);
    return terms.policy === "stop" || checks.length === 0 ? undefined : { terms, checks };
  }

  status(): LinkStatus {
    const { problem } = this.#leader;
    return {
      state: problem?.isRefusal ? "refused" : this.#link !== "" && problem === undefined ? "connected" : "connecting",
      reason: problem?.reason ?? "",
      checks: this.assigned.count,
      unsentResults: this.#results.size,
      droppedResults: this.#results.dropped,
    };
  }

  /** A result that is news does not wait for the next beat. The digest of a check in `local` has the `localMark`. */
  report(digest: string, result: RunResult, isNews: boolean): void {
    this.#results.add(rowOf(digest, result));
    if (isNews || this.#results.fillsAPoll) this.#pollSoon();
  }

  #pollSoon(): void {
    if (this.#link !== "" && !this.#hasEnded) this.#poller.pollSoon();
  }

  #compose(seq: number): Poll {
    const base = { session: this.#options.session, seq, link: this.#link, done: this.#done.batch, wait: false };
    if (this.#isHelloDue) {
      const hello = this.#hello();
      this.local.begin();
      if (hello.leaving) return { ...base, results: this.#results.next(), hello };
      return this.#needsShortHello ? { ...base, hello } : { ...base, ...this.#localChecksAndResults(seq), hello };
    }
    if (this.#link === "") return base;
    const { local, results } = this.#localChecksAndResults(seq);
    const isAllSent = this.#results.size === (results?.rows.length ?? 0) && !this.local.isBehind;
    const wait = isAllSent && !this.#lease.isAsking && this.#leader.problem === undefined;
    this.#poller.pollAtNextBeat();
    return { ...base, wait, slots: this.assigned.stoppedSlots(), results, local, trials: this.#trials.unsent(seq) };
  }

  /** Results wait until every local check is listed, since the leader drops those of a check that it does not know. */
  #localChecksAndResults(seq: number): Pick<Poll, "local" | "results"> {
    const local = this.local.next(seq);
    return { results: this.local.isBehind ? undefined : this.#results.next(), local };
  }

  #hello(): Hello {
    const { node, capacity, isPod } = this.#options;
    // A runner may only claim the checks that it has a lease for.
    if (this.#lease.hasEnded) this.assigned.stopAll();
    const offer = offerOf(this.#options);
    this.#offered = JSON.stringify(offer);
    return {
      epoch: this.#leader.epoch ?? 0,
      node,
      capacity,
      ...offer,
      ...this.assigned.describe(!this.#needsShortHello),
      isPod,
      showsSession: true,
      leaving: this.#leaving !== undefined,
    };
  }

  #answered(given: Answer | NoAnswer, poll: Poll): void {
    // After a freeze or the end of the lease this resets the poller, so that a stale answer is ignored.
    this.#enforceLease();
    const sentAtMs = this.#poller.sentAt(poll.seq);
    if (sentAtMs === undefined) return;
    const now = this.#options.clock.now();
    const answer = given.kind === "none" ? given : this.#leader.unlessDeposed(given, this.#lease.terms.leaseMs, now);
    // The leader may have heard a newer poll than the one that it answers, and the lease counts from the newer.
    const renewedAtMs = (answer.kind === "orders" ? this.#poller.sentAt(answer.heard) : undefined) ?? sentAtMs;
    this.#poller.finish(poll.seq);
    if (answer.kind === "orders") this.#onOrders(answer, renewedAtMs);
    else if (answer.kind === "introduce") this.#onIntroduce(poll);
    else if (answer.kind === "goodbye") this.#onGoodbye(answer.results);
    else if (answer.kind === "refused") this.#onRefused(answer.reason);
    else this.#onNoAnswer(answer, poll);
  }

  #onIntroduce(poll: Poll): void {
    const now = this.#options.clock.now();
    this.#lease.askLonger();
    // A runner that is leaving gives a leader that it has just found the full time to take the handover.
    if (this.#leaving !== undefined && poll.hello?.epoch !== this.#leader.epoch) this.#leaving.endsAtMs = now + graceMs;
    this.#dropLink("hello", Math.max(0, this.#leader.helloNotBeforeMs - now));
  }

  #onOrders(orders: Orders, renewedAtMs: number): void {
    const { host, log, clock, onPlanChanged } = this.#options;
    const { terms, batch, heard } = orders;
    const answersHello = terms !== undefined;
    const isForOtherLink = answersHello ? this.#link !== "" : orders.link !== this.#link;
    if (isForOtherLink) return void this.#dropLink("hello");
    const couldRun = this.#lease.mayRun();
    const { problem } = this.#leader;
    if (answersHello) this.#openLink(orders.link, terms);
    if (answersHello || problem?.logged.size) log.info({}, "Connected to the leader");
    this.#leader.problem = undefined;
    this.#poller.succeeded(orders.beatMs);

    if (heard >= this.#done.seq) this.assigned.stopsHeard(clock.now());
    this.#trials.heard(heard);
    this.local.heard(heard);
    for (const row of this.#results.acknowledge(orders.results)) this.assigned.noteReported(row);

    const isNewBatch = batch !== undefined && batch.number > this.#done.batch;
    if (isNewBatch) this.#carryOut(batch);
    // The lease is renewed only now, so that no check which the batch stops can start another run.
    this.#lease.renew(renewedAtMs);
    if (!couldRun && this.#lease.mayRun()) host.wake();
    if (isNewBatch || answersHello) onPlanChanged();
    if (isNewBatch || problem !== undefined || this.#poller.isIdle) this.#poller.pollNow();
  }

  #carryOut(batch: Batch): void {
    const { host, clock } = this.#options;
    this.assigned.carryOut(batch);
    this.#done = { batch: batch.number, seq: this.#poller.nextSeq };
    for (const digest of batch.runNow) host.runNow(digest);
    for (const { id, check, verdictOnly } of batch.trials) {
      const attempt = verdictOnly
        ? host.tryOnce(this.assigned.asRun(check)).then((report) => onlyVerdict(report, verdictOnly.metrics))
        : host.tryOnce(check);
      this.#trials.run(id, attempt, clock.wall(), () => this.#link !== "" && this.#poller.pollNow());
    }
  }

  #onGoodbye(resultsArrived: number): void {
    this.assigned.forgetStopped();
    this.#results.acknowledge(resultsArrived);
    if (this.#results.size > 0) this.#poller.pollNow();
    else this.#end(true);
  }

  #onRefused(reason: string): void {
    this.assigned.stopAll();
    this.assigned.forgetStopped();
    this.#planReadAtMs = undefined;
    this.#noteProblem(reason, true);
    this.#dropLink("search", refusedRetryMs);
  }

  #onNoAnswer({ reason, tooLarge }: NoAnswer, poll: Poll): void {
    this.#noteProblem(reason, false);
    if (tooLarge) this.#sendLessThan(poll, reason);
    // A hello is large, so the next one waits until a leader asks for it. A runner that is leaving has no time for that.
    if (this.#leaving === undefined) this.#isHelloDue = false;
    this.#poller.retry();
  }

  /** A proxy may accept less than the leader does. Every poll is a heartbeat, so the next must get through. */
  #sendLessThan({ hello, results, trials }: Poll, reason: string): void {
    if (hello !== undefined) this.#needsShortHello = true;
    if (trials !== undefined) this.#trials.refused(reason);
    // A short hello has no results, so these need not shrink, unless the runner is leaving and must send them now.
    if (results === undefined || hello?.leaving === false) return;
    const [digest] = this.#results.refused(results) ?? [];
    if (digest === undefined || !isFirstTime(this.#loggedTooLarge, digest)) return;
    const check = this.assigned.get(digest);
    const fields = { check: check ? checkId(check) : digest };
    this.#options.log.warn(fields, `A result was too large, and is dropped. ${reason}`);
  }

  #noteProblem(reason: string, isRefusal: boolean): void {
    const { clock, log } = this.#options;
    if (this.#leader.noteProblem(reason, isRefusal, clock.now())) log.warn({ checks: this.assigned.count }, reason);
  }

  #openLink(link: string, terms: Terms): void {
    this.#link = link;
    this.#isHelloDue = false;
    this.#done = { batch: 0, seq: 0 };
    this.#planReadAtMs = undefined;
    this.#trials.clear();
    this.#lease.terms = terms;
    this.assigned.setTerms(terms);
  }

  /** `next` is what follows: a hello to the leader that is known, or empty polls in search of one. */
  #dropLink(next: "hello" | "search", afterMs = 0): void {
    this.#link = "";
    this.#isHelloDue = next === "hello";
    this.#poller.reset();
    this.#poller.pollAfter(afterMs);
  }

  #end(leaderKnows: boolean): void {
    this.#hasEnded = true;
    this.#poller.reset();
    this.#cancelReview();
    this.#leaving?.done(leaderKnows);
  }

  #review(): void {
    const { clock } = this.#options;
    this.#cancelReview();
    this.#cancelReview = clock.after(reviewEveryMs, () => this.#review());
    this.#enforceLease();
    this.assigned.followPodTags();
    if (clock.now() >= (this.#leaving?.endsAtMs ?? Infinity)) this.#end(false);
    else if (this.#link !== "" && JSON.stringify(offerOf(this.#options)) !== this.#offered) this.#dropLink("hello");
  }

  #enforceLease(): void {
    const { host, log } = this.#options;
    const event = this.#lease.review();
    if (this.#leaving !== undefined) return;
    if (this.#lease.hasEnded && (this.assigned.count > 0 || this.#link !== "")) {
      log.warn({ checks: this.assigned.count }, "The lease has ended, so the checks stop until a leader answers");
      this.assigned.stopAll();
      this.#dropLink("search");
    } else if (event === "thawed") {
      this.#poller.reset();
      this.#poller.pollNow();
    } else if (event === "unanswered") {
      if (this.#planReadAtMs !== undefined) {
        this.assigned.resume(this.#planReadAtMs);
        this.#planReadAtMs = undefined;
        log.warn({ checks: this.assigned.count }, "No leader answered, so the plan on disk goes on");
        // A hello that is under way says that nothing runs, which is no longer true.
        this.#dropLink("search");
      }
      host.wake();
    }
  }
}

type Offered = Pick<Hello, "checkNames" | "pythonNames"> & DatadogAccess & RunnerSite;

function offerOf({ host, datadogAccess, site }: SessionOptions): Offered {
  const pythonNames = host.pythonCheckNames?.() ?? [];
  return { checkNames: host.checkNames(), pythonNames, ...datadogAccess?.(), ...site?.() };
}
