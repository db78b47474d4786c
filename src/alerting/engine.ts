import type { DispatchObserver, DispatchView } from "../clusterchecks/view.js";
import { type RunResult, statusNames } from "../collector/report.js";
import { shorten } from "../collector/result.js";
import { type Check, type CheckChanges, intervalMs, isPassive } from "../integration/check.js";
import type { Clock } from "../runtime/clock.js";
import { formatDuration } from "../runtime/duration.js";
import type { Logger } from "../runtime/logger.js";
import { Dependencies } from "./dependencies.js";
import { advanceDowntimes, isInEffect, nextBoundaryMs } from "./downtime.js";
import { type Entry, encodeEntry, nameOf } from "./entry.js";
import { Ledger } from "./ledger.js";
import { Masters } from "./masters.js";
import { notify, type Outbox } from "./notifier.js";
import type { Reaction } from "./reactions/spec.js";
import { readyEndpointsOf } from "./ready-endpoints.js";
import { applyReading, isRepeat, type Reading, readingOf, weightOf } from "./results.js";
import { reactionsOf } from "./routing.js";
import { plainRules, type Rules, rulesOf } from "./rules.js";
import { healthy, historyLength, type Weight } from "./state.js";
import type { Store } from "./store.js";

interface EngineOptions {
  readonly view: DispatchView;
  readonly store: Store;
  readonly reactions: readonly Reaction[];
  readonly outbox: Outbox;
  mayBeUnread(identity: string): boolean;
  /** Whether the problem of a check that is gone must stay open for now. */
  staysOpen(identity: string): boolean;
  /** The least time between reminders that a tenant's check can ask for. */
  readonly tenantRemindMs: number;
  readonly clock: Clock;
  readonly log: Logger;
}

interface Silent {
  readonly check: Check;
  readonly sinceMs: number;
  readonly reason: string;
}

/** A check that is deleted and made again within this time keeps its problem. */
const removalGraceMs = 10_000;
/** A new leader has no last good version of a broken file, and waits this long for it to be mended. */
const unreadGraceMs = 86_400_000;
/** Results for a passive check may have been refused while there was no leader. */
const freshnessGraceMs = 60_000;
/** How often an entry without a check looks whether it may close its problem. */
const closePollMs = 2000;
/** Bounds how late a deadline can be after the wall clock jumps. */
const longestSleepMs = 60_000;

/** The states of one term. Every event ends in `review`, which works out from the entry alone what is due. */
export class Engine implements DispatchObserver {
  readonly ledger = new Ledger();
  readonly dependencies = new Dependencies(() => this.checks());
  readonly masters: Masters;
  /** By identity: the checks that should report and do not. They are UNKNOWN, whatever their entries say. */
  silent: ReadonlyMap<string, Silent> = new Map();
  readonly #options: EngineOptions;
  #passivesByName: ReadonlyMap<string, readonly Check[]> | undefined;
  /** By the monotonic clock. */
  #knownSinceMs = Infinity;
  #stopped = false;

  constructor(options: EngineOptions) {
    this.#options = options;
    this.masters = new Masters(this.dependencies, this.ledger, options.view);
  }

  /** False until the dispatcher has told of every check. Before that, one that is missing may only be late. */
  get knowsChecks(): boolean {
    return this.#knownSinceMs !== Infinity;
  }

  *checks(): Iterable<Check> {
    for (const { check } of this.#options.view.placements()) yield check;
  }

  *passives(): Iterable<Check> {
    for (const { check } of this.ledger.all) if (check !== undefined && isPassive(check)) yield check;
  }

  passivesNamed(name: string): readonly Check[] | undefined {
    this.#passivesByName ??= groupBy(this.passives(), nameOf);
    return this.#passivesByName.get(name);
  }

  checksChanged(changes: CheckChanges): void {
    const { clock } = this.#options;
    if (!this.knowsChecks) this.#knownSinceMs = clock.now();
    const touched = new Set(this.ledger.apply(changes, clock.now()));
    this.dependencies.apply(changes);
    for (const check of changes.added) if (isPassive(check)) touched.add(this.ledger.obtain(check));
    if (touched.size > 0) this.#passivesByName = undefined;
    for (const entry of touched) {
      entry.seenMs ||= clock.wall();
      this.review(entry, entry.recordedAs !== entry.identity + entry.digest);
    }
  }

  result(check: Check, result: RunResult): void {
    const known = this.ledger.get(check.identity);
    if (known === undefined && result.status === 0 && check.instance.metric_thresholds === undefined) return;
    const entry = known ?? this.ledger.obtain(check);
    if (!isRepeat(entry, result)) this.receive(entry, check, result);
  }

  receive(entry: Entry, check: Check, run: Pick<RunResult, "status" | "message" | "metrics" | "startedAtMs">): void {
    const nowMs = this.#options.clock.wall();
    entry.startedMs = run.startedAtMs;
    entry.seenMs = nowMs;
    const reading = readingOf(entry, rulesOf(check), run, this.#options.clock.now());
    const weight = weightOf(entry, check, this.masters.failed(check) !== undefined, nowMs);
    const changed = reading !== undefined && this.apply(entry, check, reading, weight);
    this.review(entry, changed || isPassive(check));
  }

  /** True when the entry has to be stored again. The caller reviews it. */
  apply(entry: Entry, check: Check, reading: Reading, weight: Weight): boolean {
    const { clock, log } = this.#options;
    const hardBefore = entry.state.hard ? entry.state.status : 0;
    const changed = applyReading(entry, rulesOf(check), reading, weight, clock.wall());
    if (entry.state.hard && entry.state.status !== hardBefore) {
      const fields = { check: nameOf(check), source: check.source, problem: entry.problem?.id };
      log.info({ ...fields, state: statusNames[entry.state.status] }, "A check's hard state changed");
    }
    return changed;
  }

  /** Does what is due for an entry, stores it if it or the caller changed it, and sets its one timer. */
  review(entry: Entry, changed: boolean): void {
    const { check } = entry;
    const nowMs = this.#options.clock.wall();
    if (this.#stopped) {
      if (changed) this.#save(entry, true);
      return;
    }
    entry.capTimes(nowMs);
    const graceMs = check === undefined ? this.#untilRemoved(entry) : 0;
    if (graceMs > 0) {
      this.#wakeAt(entry, nowMs + Math.min(graceMs, removalGraceMs), nowMs);
      if (changed) this.#save(entry, true);
      return;
    }

    const rules = check === undefined ? plainRules : rulesOf(check);
    const { state, downtimes, problem, staleMs } = entry;
    const successor = entry.isSuperseded ? this.#release(entry) : undefined;
    if (check === undefined) forgetState(entry, successor?.output);
    const freshUntilMs = check === undefined ? Infinity : this.#watchFreshness(entry, check, rules, nowMs);
    entry.downtimes = advanceDowntimes(downtimes, entry.state.status !== 0, nowMs);

    const masterFailed = check !== undefined && this.masters.failed(check) !== undefined;
    const retryAtMs = check === undefined || masterFailed ? Infinity : this.#retry(entry, check, rules, nowMs);
    const offDuty = rules.notificationPeriod?.(nowMs) === false;
    // Nobody can cancel the downtime of a removed check, so it must not keep that check's page open.
    const inDowntime = check !== undefined && this.isInDowntime(check, nowMs);
    let pollMs =
      masterFailed || (inDowntime && entry.downtimes.length === 0)
        ? 5000
        : offDuty
          ? 60_000 - (nowMs % 60_000)
          : Infinity;
    const { reactions, tenantRemindMs } = this.#options;
    const situation = {
      rules,
      applying: check === undefined ? reactions : reactionsOf(check, reactions),
      remindFloorMs: check?.tenant ? tenantRemindMs : 0,
      checkRemoved: check === undefined && successor === undefined,
      silenced: masterFailed || offDuty || inDowntime,
      problemHeld: (): boolean => {
        if (entry.acknowledgement !== undefined) return true;
        pollMs = 500;
        return check !== undefined && this.masters.mayBeToBlame(entry, check, nowMs);
      },
    };
    const notified = notify(entry, reactions, this.#options.outbox, situation, nowMs);
    if (entry.state.status === 0 && !entry.isPaged) entry.problem = undefined;

    const dueMs = Math.min(freshUntilMs, retryAtMs, notified.wakeMs, nextBoundaryMs(entry.downtimes, nowMs));
    this.#wakeAt(entry, Math.min(dueMs, notified.held ? nowMs + pollMs : Infinity), nowMs);

    const matters = dueMs !== Infinity || !isSettled(entry) || (check !== undefined && isPassive(check));
    const moved =
      state !== entry.state || downtimes !== entry.downtimes || problem !== entry.problem || staleMs !== entry.staleMs;
    if (changed || moved || notified.changed || matters === (entry.recordedAs === undefined))
      this.#save(entry, matters);
    if (!matters && rules.thresholds.length === 0) this.ledger.delete(entry);
  }

  /** An endpoint's check shares the downtime of its Service's own state, which so covers the pods of a rollout. */
  isInDowntime(check: Check, nowMs: number): boolean {
    return [check.identity, readyEndpointsOf(check)].some((identity) =>
      this.ledger.get(identity ?? "")?.downtimes.some((downtime) => isInEffect(downtime, nowMs)),
    );
  }

  /** Changes still reach the store after this, but nothing more is decided. */
  stop(): void {
    this.#stopped = true;
    for (const entry of this.ledger.all) this.#wakeAt(entry, Infinity, 0);
  }

  /** How long it is until a missing check counts as removed. */
  #untilRemoved(entry: Entry): number {
    const { lostMs, identity, unseen } = entry;
    const successor = entry.isSuperseded ? this.ledger.successorOf(entry) : undefined;
    if (successor?.isPaged || successor?.state.status) return closePollMs;
    if (successor?.check !== undefined) return 0;
    if (entry.isPaged && this.#options.staysOpen(identity)) return closePollMs;
    const nowMs = this.#options.clock.now();
    const usualMs = Math.max(lostMs, this.#knownSinceMs) + removalGraceMs;
    const isHeld = nowMs >= usualMs && unseen && this.#options.mayBeUnread(identity);
    return (isHeld ? this.#knownSinceMs + unreadGraceMs : usualMs) - nowMs;
  }

  /** Lets go of the notices that a superseded entry has kept back. Returns its successor, unless the check is gone. */
  #release(entry: Entry): Entry | undefined {
    for (const [name, { queue }] of entry.channels) if (queue.length > 0) this.#options.outbox.offer(entry, name);
    return this.ledger.get(entry.identity);
  }

  #save(entry: Entry, matters: boolean): void {
    if (matters) this.#options.store.write(entry.key, encodeEntry(entry));
    else if (entry.recordedAs !== undefined) this.#options.store.write(entry.key, undefined);
    entry.recordedAs = matters ? entry.identity + entry.digest : undefined;
  }

  /** Returns when to look again. */
  #watchFreshness(entry: Entry, check: Check, { freshness, checkPeriod }: Rules, nowMs: number): number {
    if (freshness === undefined) return Infinity;
    const { timeoutMs, submit } = freshness;
    const graceMs = this.#knownSinceMs + Math.min(timeoutMs, freshnessGraceMs) - this.#options.clock.now();
    const staleAtMs = Math.max(Math.max(entry.seenMs, entry.staleMs) + timeoutMs, nowMs + graceMs);
    if (nowMs < staleAtMs) return staleAtMs;
    if (checkPeriod?.(nowMs) === false) return nowMs + 60_000 - (nowMs % 60_000);
    entry.staleMs = nowMs;
    if (submit !== undefined) {
      const output = submit.output ?? `The result is stale: none has come for ${formatDuration(nowMs - entry.seenMs)}.`;
      this.apply(entry, check, { status: submit.status, output }, "final");
    }
    return nowMs + timeoutMs;
  }

  /** Asks for the next attempt of a soft problem, and again if none comes. Returns when to look again. */
  #retry(entry: Entry, check: Check, { retryMs, checkPeriod }: Rules, nowMs: number): number {
    if (entry.state.hard || retryMs === undefined || retryMs >= intervalMs(check) || isPassive(check)) return Infinity;
    const againMs = Math.max(retryMs, 1000);
    const dueMs = entry.askedMs > entry.attemptMs ? entry.askedMs + againMs : entry.attemptMs + retryMs;
    if (nowMs < dueMs) return dueMs;
    if (checkPeriod?.(nowMs) === false) return nowMs + againMs;
    // No runner holds it just after a leader change.
    if (!this.#options.view.runNow(check.digest)) return nowMs + 1000;
    entry.askedMs = nowMs;
    return nowMs + againMs;
  }

  #wakeAt(entry: Entry, atMs: number, nowMs: number): void {
    if (entry.timer?.atMs === atMs) return;
    entry.timer?.cancel();
    entry.timer = undefined;
    if (atMs === Infinity) return;
    const cancel = this.#options.clock.after(Math.min(atMs - nowMs, longestSleepMs), () => {
      entry.timer = undefined;
      try {
        this.review(entry, false);
      } catch (error) {
        this.#options.log.error({ check: shorten(entry.identity, 500), err: error }, "Cannot work out a check's alert");
      }
    });
    entry.timer = { atMs, cancel };
  }
}

function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) if (groups.get(keyOf(item))?.push(item) === undefined) groups.set(keyOf(item), [item]);
  return groups;
}

/** Leaves what outlasts a removed check: its downtime, and the notices that close its problem. */
function forgetState(entry: Entry, output?: string): void {
  if (entry.state === healthy) return;
  entry.output = output ?? `The check was removed while it was ${statusNames[entry.state.status]}.`;
  entry.state = healthy;
  entry.acknowledgement = undefined;
}

/** Nothing tells it from a check that was always OK. */
function isSettled(entry: Entry): boolean {
  const { status, streak, flapping } = entry.state;
  return status === 0 && streak >= historyLength && !flapping && !entry.hasUnfinishedNotices;
}
