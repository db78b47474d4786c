import type { CheckHost } from "../collector/host.js";
import type { RunReport, RunResult } from "../collector/report.js";
import { type Check, checkId } from "../integration/check.js";
import type { Clock } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";
import { Channel, type NoAnswer, type Send } from "./channel.js";
import { Holdings } from "./holdings.js";
import { LocalList } from "./local-list.js";
import { Outbox } from "./outbox.js";
import { Permit, reviewEveryMs } from "./permit.js";
import type { Plan } from "./plan-file.js";
import {
  type Answer,
  type Batch,
  graceMs,
  type Hello,
  holdMs,
  localMark,
  longestPauseMs,
  type Orders,
  type Poll,
  type ResultRow,
  rowOf,
} from "./protocol.js";
import { Trials } from "./trials.js";

export interface SessionOptions {
  /** Different for each process. */
  readonly session: string;
  readonly node: string;
  /** 0 leaves it to the leader. */
  readonly capacity: number;
  readonly host: Omit<CheckHost, "drain">;
  /** What else it says of itself in a hello. */
  readonly traits?: Pick<Hello, "isPod" | "reachesDatadog">;
  readonly send: Send;
  readonly clock: Clock;
  readonly random: () => number;
  readonly log: Logger;
  /** `plan()` now has another answer. */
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

const answerWithinMs = 3000;
const patientEvery = 8;
const refusedRetryMs = 1000;
/** A leader change passes within this time, and is not worth a warning. */
const warnAfterMs = 3000;
/** Replicas may give different reasons in turn. Each is logged once. */
const rememberedReasons = 100;

/** The runner's side of the protocol. It does no IO: polls go to `send`, and checks to the host. */
export class RunnerSession {
  readonly local = new LocalList(() => this.#link !== "" && !this.#stopped && this.#pollSoon());
  readonly #options: SessionOptions;
  readonly #holdings: Holdings;
  readonly #permit: Permit;
  readonly #channel: Channel;
  readonly #outbox = new Outbox();
  readonly #trials = new Trials();
  /** The newest leader heard from. */
  #leader: { readonly epoch: number; heardAtMs: number } | undefined;
  /** Empty until the leader has answered a hello. */
  #link = "";
  /** That leader is waiting for a hello. */
  #invited = false;
  /** A hello has been refused for its size, so later ones carry only what keeps the checks in place. */
  #terse = false;
  /** The checks that have been logged for a result that was too large. */
  readonly #tooLarge = new Set<string>();
  #names = "";
  #done = 0;
  /** The first poll that told of `#done`. */
  #doneSeq = 0;
  #beatMs = 1000;
  #fromDisk: { readonly readAtMs: number } | undefined;
  #trouble: { readonly sinceMs: number; reason: string; readonly warned: Set<string>; refused: boolean } | undefined;
  #leaving: { endsAtMs: number; done(told: boolean): void } | undefined;
  #yieldUntilMs = 0;
  #stopped = false;
  #cancelReview = (): void => {};

  constructor(options: SessionOptions) {
    this.#options = options;
    this.#holdings = new Holdings(options.host, options.node);
    this.#permit = new Permit(options.clock);
    this.#channel = new Channel(options, {
      limit: () => (this.#link === "" ? 1 : 2),
      compose: (seq) => this.#compose(seq),
      answered: (answer, poll) => this.#answered(answer, poll),
    });
  }

  start(plan: Plan | undefined): void {
    const { host, clock } = this.#options;
    host.attach({ mayRun: () => this.#permit.mayRun(), onResult: (check, result) => this.#report(check, result) });
    this.#permit.ask();
    if (plan !== undefined) {
      this.#permit.terms = plan.terms;
      this.#holdings.setTags(plan.terms.tags);
      this.#holdings.remember(plan.checks);
      this.#fromDisk = { readAtMs: clock.wall() };
    }
    this.#review();
    this.#channel.pollWithin(0);
  }

  /** Stops every check, and tells the leader where each stopped. A second call sends the results that came since. */
  leave(done: (told: boolean) => void): void {
    this.#holdings.stopAll();
    this.#stopped = false;
    this.#leaving = { endsAtMs: this.#options.clock.now() + graceMs, done };
    const unknown = this.#leader === undefined && this.#holdings.plan(true).length === 0;
    if (unknown || this.#trouble?.refused) return void this.#end(false);
    this.#restart(this.#leader !== undefined);
    this.#review();
  }

  /** What to go on with after a restart, if no leader answers. Under `stop`, nothing. */
  plan(): Plan | undefined {
    const { terms } = this.#permit;
    const checks = this.#holdings.plan(this.#leaving !== undefined || this.#fromDisk !== undefined);
    return terms.policy === "stop" || checks.length === 0 ? undefined : { terms, checks };
  }

  usePodTags(podTagsOf: Holdings["podTagsOf"]): void {
    this.#holdings.podTagsOf = podTagsOf;
  }

  status(): LinkStatus {
    const trouble = this.#trouble;
    return {
      state: trouble?.refused ? "refused" : this.#link !== "" && trouble === undefined ? "connected" : "connecting",
      reason: trouble?.reason ?? "",
      checks: this.#holdings.count,
      unsentResults: this.#outbox.size,
      droppedResults: this.#outbox.dropped,
    };
  }

  #compose(seq: number): { poll: Poll; timeoutMs: number } {
    const { session } = this.#options;
    const hello = this.#invited ? this.#hello() : undefined;
    const timeoutMs = this.#timeoutMs(seq, hello !== undefined);
    const base = { session, seq, link: this.#link, done: this.#done };
    if (this.#link === "" && hello === undefined) return { poll: { ...base, wait: false }, timeoutMs };
    if (hello !== undefined) this.local.begin();
    const terse = this.#terse && hello?.leaving === false;
    const local = terse || hello?.leaving ? undefined : this.local.next(seq);
    // The leader drops the result of a check that it has not been told of.
    const results = terse || (this.local.isBehind && !hello?.leaving) ? undefined : this.#outbox.next();
    if (hello !== undefined) return { poll: { ...base, wait: false, results, local, hello }, timeoutMs };
    const isAllSent = this.#outbox.size === (results?.rows.length ?? 0) && !this.local.isBehind;
    const wait = !this.#permit.asking && this.#trouble === undefined && isAllSent;
    this.#channel.pollWithin(this.#beatMs);
    const slots = this.#holdings.stoppedSlots();
    return { poll: { ...base, wait, slots, results, local, trials: this.#trials.unsent(seq) }, timeoutMs };
  }

  /**
   * A Service goes on sending calls to a replica whose node has died, so a runner in search of a leader gives each
   * call little time. Now and then it is patient, in case the leader is only slow.
   */
  #timeoutMs(seq: number, isHello: boolean): number {
    const longestMs = holdMs(this.#permit.terms.leaseMs) + answerWithinMs;
    const searching = this.#trouble !== undefined && !isHello && seq % patientEvery !== 0;
    return searching ? Math.min(1.5 * this.#beatMs, longestMs) : longestMs;
  }

  #hello(): Hello {
    const { node, capacity, host } = this.#options;
    // What it says that it runs, it must have a lease for.
    if (this.#permit.lapsed) this.#holdings.stopAll();
    const checkNames = host.checkNames();
    this.#names = checkNames.join();
    const epoch = this.#leader?.epoch ?? 0;
    return {
      epoch,
      node,
      capacity,
      checkNames,
      ...this.#holdings.describe(!this.#terse),
      ...this.#options.traits,
      showsSession: true,
      leaving: this.#leaving !== undefined,
    };
  }

  #answered(given: Answer | NoAnswer, poll: Poll): void {
    // An answer that waited out a freeze or the lease must not be taken for a fresh one.
    this.#applyPermit();
    if (this.#channel.sentAt(poll.seq) === undefined) return;
    const answer = given.kind === "none" ? given : this.#fromNewest(given);
    const sentAtMs =
      answer.kind === "orders" ? (this.#channel.sentAt(answer.heard) ?? this.#channel.sentAt(poll.seq)) : 0;
    this.#channel.finish(poll.seq);
    if (answer.kind === "orders") this.#obey(answer, sentAtMs ?? 0);
    else if (answer.kind === "introduce") this.#introduce(poll);
    else if (answer.kind === "goodbye") this.#farewell(answer.results);
    else if (answer.kind === "refused") this.#standDown(answer.reason);
    else {
      this.#noteTrouble(answer.reason, false);
      if (answer.tooLarge) this.#sendLess(poll, answer.reason);
      // A hello is large, so the next one waits for a sign that a leader is there.
      this.#invited &&= this.#leaving !== undefined;
      this.#channel.retry(longestPauseMs(this.#beatMs));
    }
  }

  /** A proxy may take less than the leader does. Every poll is a heartbeat, so the next must get through. */
  #sendLess({ hello, results, trials }: Poll, reason: string): void {
    if (hello !== undefined) this.#terse = true;
    if (trials !== undefined) this.#trials.refused(reason);
    // The next hello leaves them out, unless it is the last chance to send them.
    if (results === undefined || hello?.leaving === false) return;
    const [digest] = this.#outbox.refused(results) ?? [];
    if (digest === undefined || this.#tooLarge.has(digest)) return;
    if (this.#tooLarge.size === rememberedReasons) this.#tooLarge.clear();
    this.#tooLarge.add(digest);
    const check = this.#holdings.get(digest);
    this.#options.log.warn(
      { check: check ? checkId(check) : digest },
      `A result was too large, and is dropped. ${reason}`,
    );
  }

  /** Refuses an older leader, unless the newer one has long been silent, as when the election's record was reset. */
  #fromNewest(answer: Answer): Answer | NoAnswer {
    const now = this.#options.clock.now();
    const leader = this.#leader;
    if (
      leader !== undefined &&
      answer.epoch < leader.epoch &&
      now - leader.heardAtMs < 2 * this.#permit.terms.leaseMs
    ) {
      return { kind: "none", reason: "A leader that has been replaced answered." };
    }
    // The process that has this runner's name gets a head start with a new leader.
    if (answer.epoch !== leader?.epoch && this.#trouble?.refused) this.#yieldUntilMs = now + graceMs;
    this.#leader = { epoch: answer.epoch, heardAtMs: now };
    return answer;
  }

  #introduce(poll: Poll): void {
    this.#permit.extend();
    if (this.#leaving !== undefined && poll.hello?.epoch !== this.#leader?.epoch) {
      this.#leaving.endsAtMs = this.#options.clock.now() + graceMs;
    }
    this.#restart(true, Math.max(0, this.#yieldUntilMs - this.#options.clock.now()));
  }

  #restart(invited: boolean, afterMs = 0): void {
    this.#link = "";
    this.#invited = invited;
    this.#channel.reset();
    this.#channel.pollAfter(afterMs);
  }

  #obey(orders: Orders, sentAtMs: number): void {
    const { host, log, onPlanChanged } = this.#options;
    const { terms, batch } = orders;
    if (terms === undefined ? orders.link !== this.#link : this.#link !== "") return void this.#restart(true);
    const couldRun = this.#permit.mayRun();
    if (terms !== undefined) {
      this.#link = orders.link;
      this.#invited = false;
      this.#done = this.#doneSeq = 0;
      this.#fromDisk = undefined;
      this.#trials.clear();
      this.#permit.terms = terms;
      this.#holdings.setTags(terms.tags);
    }
    if (terms !== undefined || this.#trouble?.warned.size) log.info({}, "Connected to the leader");
    const searched = this.#trouble !== undefined;
    this.#trouble = undefined;
    this.#beatMs = orders.beatMs;
    this.#channel.succeeded();
    if (orders.heard >= this.#doneSeq) this.#holdings.stopsHeard(this.#options.clock.now());
    this.#trials.heard(orders.heard);
    this.local.heard(orders.heard);
    for (const row of this.#outbox.acknowledge(orders.results)) this.#holdings.noteReported(row);
    const fresh = batch !== undefined && batch.number > this.#done;
    if (fresh) this.#carryOut(batch);
    this.#permit.renew(sentAtMs);
    if (!couldRun && this.#permit.mayRun()) host.wake();
    if (fresh || terms !== undefined) onPlanChanged();
    if (fresh || searched || this.#channel.idle) this.#channel.pollWithin(0);
  }

  #carryOut(batch: Batch): void {
    const { host } = this.#options;
    this.#holdings.carryOut(batch);
    this.#done = batch.number;
    this.#doneSeq = this.#channel.nextSeq;
    for (const digest of batch.runNow) host.runNow(digest);
    const link = this.#link;
    for (const { id, check } of batch.trials) {
      this.#trials.run(host.tryOnce(check), this.#options.clock, (report: RunReport) => {
        if (this.#link !== link) return;
        this.#trials.add(id, report);
        this.#channel.pollWithin(0);
      });
    }
  }

  /** Sends on the result of a check in `local`. */
  reportLocal(digest: string, result: RunResult, isNews: boolean): void {
    this.#send(rowOf(localMark + digest, result), isNews);
  }

  #report(check: Check, result: RunResult): void {
    this.#send(rowOf(check.digest, result), this.#holdings.noteResult(check.digest, result.slotMs, result.status));
  }

  #send(row: ResultRow, isNews: boolean): void {
    this.#outbox.add(row);
    if (this.#link !== "" && !this.#stopped && (isNews || this.#outbox.size >= 1000)) this.#pollSoon();
  }

  /** News that comes in a burst shares a poll. */
  #pollSoon(): void {
    this.#channel.pollWithin(Math.max(5, this.#channel.lastSentAtMs + this.#beatMs / 10 - this.#options.clock.now()));
  }

  #standDown(reason: string): void {
    this.#holdings.stopAll();
    this.#holdings.forgetStopped();
    this.#fromDisk = undefined;
    this.#noteTrouble(reason, true);
    this.#restart(false, refusedRetryMs);
  }

  #farewell(results: number): void {
    this.#holdings.forgetStopped();
    this.#outbox.acknowledge(results);
    if (this.#outbox.size > 0) this.#channel.pollWithin(0);
    else this.#end(true);
  }

  #end(told: boolean): void {
    this.#stopped = true;
    this.#channel.reset();
    this.#cancelReview();
    this.#leaving?.done(told);
  }

  #noteTrouble(reason: string, refused: boolean): void {
    const now = this.#options.clock.now();
    this.#trouble ??= { sinceMs: now, reason, warned: new Set(), refused };
    const trouble = this.#trouble;
    trouble.reason = reason;
    trouble.refused ||= refused;
    if (trouble.warned.has(reason) || (!refused && now - trouble.sinceMs < warnAfterMs)) return;
    if (trouble.warned.size === rememberedReasons) trouble.warned.clear();
    trouble.warned.add(reason);
    this.#options.log.warn({ checks: this.#holdings.count }, reason);
  }

  #review(): void {
    const { clock, host } = this.#options;
    this.#cancelReview();
    this.#cancelReview = clock.after(reviewEveryMs, () => this.#review());
    this.#applyPermit();
    this.#holdings.followPodTags();
    if (clock.now() >= (this.#leaving?.endsAtMs ?? Infinity)) this.#end(false);
    else if (this.#link !== "" && host.checkNames().join() !== this.#names) this.#restart(true);
  }

  #applyPermit(): void {
    const { host, log } = this.#options;
    const event = this.#permit.review();
    if (this.#leaving !== undefined) return;
    if (this.#permit.lapsed && (this.#holdings.count > 0 || this.#link !== "")) {
      log.warn({ checks: this.#holdings.count }, "The lease has ended, so the checks stop until a leader answers");
      this.#holdings.stopAll();
      this.#restart(false);
    } else if (event === "thawed") {
      this.#channel.reset();
      this.#channel.pollWithin(0);
    } else if (event === "unanswered") {
      if (this.#fromDisk !== undefined) {
        this.#holdings.resume(this.#fromDisk.readAtMs);
        this.#fromDisk = undefined;
        log.warn({ checks: this.#holdings.count }, "No leader answered, so the plan on disk goes on");
        // A hello under way says that nothing runs.
        this.#restart(false);
      }
      host.wake();
    }
  }
}
