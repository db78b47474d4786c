import type { DispatchObserver } from "../clusterchecks/view.js";
import { type RunResult, statusNames } from "../collector/report.js";
import { shorten } from "../collector/result.js";
import { type Check, type CheckChanges, intervalMs, isPassive } from "../integration/check.js";
import { formatDuration } from "../runtime/duration.js";
import type { Alert } from "./alert.js";
import { AlertIndex } from "./alert-index.js";
import { encodeAlert } from "./alert-record.js";
import type { TermContext } from "./alerting.js";
import { Dependencies } from "./dependencies.js";
import { DependencyFailures } from "./dependency-failures.js";
import { advanceDowntimes, currentDowntime, type Downtime, nextBoundaryMs } from "./downtimes/downtime.js";
import type { EventHandlers } from "./event-handlers.js";
import { asHostReading, Hosts, isHostCheck } from "./hosts.js";
import { indexByName } from "./lookup.js";
import { EndpointGroups } from "./notices/endpoint-groups.js";
import { excusedPollMs, notifyUnlessHeld } from "./notices/holds.js";
import { msToNextMinute, Notifier, type NotifierOptions } from "./notices/notifier.js";
import { applyReading, isRepeat, type Reading, readingOf, weightOf } from "./results.js";
import { plainRules, type Rules, rulesOf } from "./rules.js";
import { readyEndpointsOf } from "./scan/ready-endpoints.js";
import { healthy, historyLength, type Weight } from "./state.js";
import { nameOf, namespaceOf } from "./subject.js";

interface EngineOptions
  extends NotifierOptions,
    Pick<TermContext, "view" | "store" | "history" | "mayBeUnread" | "clock" | "log"> {
  /** Whether the problem of a check that is gone must stay open for now. */
  staysOpen(identity: string): boolean;
  /** Told of every result that counts, so that it can call the check's event handler. */
  onReading: EventHandlers["changed"];
}

interface SilentCheck {
  readonly check: Check;
  readonly sinceMs: number;
  readonly reason: string;
}

/** A check that is deleted and made again within this time keeps its problem. */
const removalGraceMs = 10_000;
/** How long a new leader keeps the problem of a check that is missing because its source cannot be read. */
const unreadGraceMs = 86_400_000;
/**
 * A new leader waits this long before it calls a passive check stale, since results were refused while there was none.
 */
const freshnessGraceMs = 60_000;
/** How often an alert without a check looks again at whether it may close its problem. */
const closePollMs = 2000;
/** No timer is longer than this, which bounds how late a deadline can be after the wall clock jumps. */
const maxSleepMs = 60_000;

/**
 * Keeps the alerts during one term. Every event, whether a result, an edit, a command or a timer, changes an alert and
 * then calls `review`, which works out from the alert as it is now what has to happen next.
 */
export class AlertEngine implements DispatchObserver {
  readonly alerts = new AlertIndex();
  readonly dependencies = new Dependencies(() => this.checks());
  readonly hosts: Hosts;
  readonly failures: DependencyFailures;
  readonly groups: EndpointGroups;
  readonly notifier: Notifier;
  /** By identity: the checks that should report and do not. They are UNKNOWN, whatever their alerts say. */
  silent: ReadonlyMap<string, SilentCheck> = new Map();
  /** By digest, the checks that name reactions or a handler, or ask for reminders, and so may ask for what the settings lack. */
  readonly withReactionOptions = new Map<string, Check>();
  readonly #options: EngineOptions;
  #passivesByName: ReadonlyMap<string, readonly Check[]> | undefined;
  /** When the dispatcher first listed every check, on the monotonic clock. */
  #knownSinceMs = Infinity;
  #stopped = false;

  constructor(options: EngineOptions) {
    this.#options = options;
    this.hosts = new Hosts(options.hosts, this.alerts);
    this.failures = new DependencyFailures(this.dependencies, this.hosts, this.alerts, options.view);
    this.groups = new EndpointGroups(this.alerts, options.view);
    this.notifier = new Notifier(options, this.groups);
  }

  /** False until the dispatcher has told of every check. Before that, one that is missing may only be late. */
  get knowsChecks(): boolean {
    return this.#knownSinceMs !== Infinity;
  }

  *checks(): Iterable<Check> {
    for (const { check } of this.#options.view.placements()) yield check;
  }

  /** The checks that `target` may name. The status page gives an identity, which spares looking at all the others. */
  candidates(target: string): Iterable<Check> {
    const [exact] = target.includes("|") ? this.#options.view.placements(({ identity }) => identity === target) : [];
    return exact === undefined ? this.checks() : [exact.check];
  }

  *passives(): Iterable<Check> {
    for (const { check } of this.alerts.all) if (check !== undefined && isPassive(check)) yield check;
  }

  passivesNamed(name: string): readonly Check[] | undefined {
    this.#passivesByName ??= indexByName(this.passives());
    return this.#passivesByName.get(name);
  }

  checksChanged(changes: CheckChanges): void {
    const { clock } = this.#options;
    if (!this.knowsChecks) this.#knownSinceMs = clock.now();
    this.#options.history.checksChanged(changes);
    const touched = new Set(this.alerts.apply(changes, clock.now()));
    const removed = [...changes.removed, ...changes.replaced.map(([before]) => before)];
    const added = [...changes.replaced.map(([, after]) => after), ...changes.added];
    this.dependencies.update(removed, added);
    this.hosts.checks.update(removed, added);
    this.groups.checksChanged(removed, added);
    for (const { digest } of removed) this.withReactionOptions.delete(digest);
    for (const check of added.filter(hasReactionOptions)) this.withReactionOptions.set(check.digest, check);
    for (const check of changes.added) if (isPassive(check)) touched.add(this.alerts.getOrCreate(check));
    if (touched.size > 0) this.#passivesByName = undefined;
    for (const alert of touched) {
      alert.seenMs ||= clock.wall();
      this.review(alert, alert.recordedAs !== alert.identity + alert.digest);
    }
  }

  /** Takes a runner's result. An OK from a check without an alert or thresholds concerns only its timeline. */
  result(check: Check, result: RunResult): void {
    const known = this.alerts.get(check.identity);
    if (known === undefined && result.status === 0 && check.instance.metric_thresholds === undefined) {
      this.#options.history.result(check, 0);
      return;
    }
    const alert = known ?? this.alerts.getOrCreate(check);
    if (isRepeat(alert, result)) return;
    this.receive(alert, check, result);
    if (alert.breached) this.#options.view.placement(check.digest)?.recent?.amendLast(alert.state.status);
  }

  receive(alert: Alert, check: Check, run: Pick<RunResult, "status" | "message" | "metrics" | "startedAtMs">): void {
    const nowMs = this.#options.clock.wall();
    alert.startedMs = run.startedAtMs;
    alert.seenMs = nowMs;
    const reading = readingOf(alert, rulesOf(check), run, this.#options.clock.now());
    const weight = weightOf(alert, check, this.failures.failedMaster(check) !== undefined, nowMs);
    const changed = reading !== undefined && this.apply(alert, check, reading, weight);
    this.review(alert, changed || isPassive(check));
  }

  /** Moves the alert's state on, and returns whether it must be stored again. The caller then reviews it. */
  apply(alert: Alert, check: Check, reading: Reading, weight: Weight): boolean {
    const { clock, history, log } = this.#options;
    const before = alert.state;
    const counted = isHostCheck(check) ? asHostReading(reading, check) : reading;
    const changed = applyReading(alert, rulesOf(check), counted, weight, clock.wall());
    this.#options.onReading(check, { before, after: alert.state, output: alert.output });
    const { status, hard } = alert.state;
    history.result(check, status);
    if (status !== before.status || hard !== before.hard) {
      const fields = { check: nameOf(check), source: check.source, problem: alert.problem?.id };
      const message = `A check's ${hard && (status !== 0 || before.hard) ? "hard" : "soft"} state changed`;
      log.info({ ...fields, state: statusNames[status], output: alert.output }, message);
    }
    return changed;
  }

  /**
   * Does what is due for an alert: retries, freshness, downtimes and notices. Then it stores or drops it, and sets its
   * timer.
   */
  review(alert: Alert, changed: boolean): void {
    const { check } = alert;
    const nowMs = this.#options.clock.wall();
    if (this.#stopped) {
      if (changed) this.#save(alert, true);
      return;
    }
    alert.clampTimes(nowMs);
    const graceMs = check === undefined ? this.#msUntilRemoved(alert) : 0;
    if (graceMs > 0) {
      this.#wakeAt(alert, nowMs + Math.min(graceMs, removalGraceMs), nowMs);
      if (changed) this.#save(alert, true);
      return;
    }

    const rules = check === undefined ? plainRules : rulesOf(check);
    const { state, downtimes, problem, staleMs } = alert;
    // A superseded alert has kept its notices back until now. It has a successor unless its check is gone.
    if (alert.isSuperseded) this.offerNotices(alert);
    const successor = alert.isSuperseded ? this.alerts.get(alert.identity) : undefined;
    if (check === undefined) forgetState(alert, successor?.output);
    const freshUntilMs = check === undefined ? Infinity : this.#watchFreshness(alert, check, rules, nowMs);
    alert.downtimes = advanceDowntimes(downtimes, alert.state.status !== 0, nowMs);

    const masterFailed = check !== undefined && this.failures.failedMaster(check) !== undefined;
    const retryAtMs = check === undefined || masterFailed ? Infinity : this.#requestRetry(alert, check, rules, nowMs);
    const checkRemoved = check === undefined && successor === undefined;
    const notified = notifyUnlessHeld(this, alert, { rules, masterFailed, checkRemoved }, nowMs);
    if (alert.problem !== undefined) this.#options.history.observe(alert, check && this.downtimeOf(check, nowMs));
    if (alert.state.status === 0 && !alert.isPaged) alert.problem = undefined;

    const dueMs = Math.min(freshUntilMs, retryAtMs, notified.wakeMs, nextBoundaryMs(alert.downtimes, nowMs));
    this.#wakeAt(alert, Math.min(dueMs, notified.heldUntilMs), nowMs);

    const needsRecord = dueMs !== Infinity || !isSettled(alert) || (check !== undefined && isPassive(check));
    const moved =
      state !== alert.state || downtimes !== alert.downtimes || problem !== alert.problem || staleMs !== alert.staleMs;
    const isChanged = changed || moved || notified.changed || alert.isChangedByGroup;
    if (isChanged || needsRecord === (alert.recordedAs === undefined)) this.#save(alert, needsRecord);
    if (!needsRecord && rules.thresholds.length === 0) this.alerts.delete(alert);
  }

  /** Those by selector, those of an endpoint's Service, and the check's own. The first two cover a rollout's new pods. */
  downtimesOf(check: Check, nowMs: number): Downtime[] {
    const { store, tags } = this.#options;
    const owned = [readyEndpointsOf(check) ?? "", check.identity].flatMap((id) => this.alerts.get(id)?.downtimes ?? []);
    return [...store.downtimes.covering(namespaceOf(check), tags.of(check)), ...owned].filter(
      ({ endMs }) => endMs > nowMs,
    );
  }

  /** The downtime in effect that ends last. */
  downtimeOf(check: Check, nowMs: number): Downtime | undefined {
    return currentDowntime(this.downtimesOf(check, nowMs), nowMs);
  }

  /** Tells each reaction's queue of the notices that wait in the alert. */
  offerNotices(alert: Alert): void {
    for (const [name, { queue }] of alert.channels) if (queue.length > 0) this.#options.outbox.offer(alert, name);
  }

  /** Changes still reach the store after this, but nothing more is decided. */
  stop(): void {
    this.#stopped = true;
    for (const alert of this.alerts.all) this.#wakeAt(alert, Infinity, 0);
  }

  /** How long it is until a missing check counts as removed. */
  #msUntilRemoved(alert: Alert): number {
    const { detachedAtMs, identity, awaitsCheck } = alert;
    const successor = alert.isSuperseded ? this.alerts.successorOf(alert) : undefined;
    if (successor?.isPaged || successor?.state.status) return closePollMs;
    if (successor?.check !== undefined) return 0;
    if (alert.isPaged && this.#options.staysOpen(identity)) return closePollMs;
    const nowMs = this.#options.clock.now();
    const usualMs = Math.max(detachedAtMs, this.#knownSinceMs) + removalGraceMs;
    const isHeld = nowMs >= usualMs && awaitsCheck && this.#options.mayBeUnread(identity);
    return (isHeld ? this.#knownSinceMs + unreadGraceMs : usualMs) - nowMs;
  }

  #save(alert: Alert, needsRecord: boolean): void {
    if (needsRecord) this.#options.store.write(alert.key, encodeAlert(alert));
    else if (alert.recordedAs !== undefined) this.#options.store.write(alert.key, undefined);
    alert.recordedAs = needsRecord ? alert.identity + alert.digest : undefined;
    alert.isChangedByGroup = false;
  }

  /** Marks a passive check as stale once its results are overdue. Returns when to look again. */
  #watchFreshness(alert: Alert, check: Check, { freshness, checkPeriod }: Rules, nowMs: number): number {
    if (freshness === undefined) return Infinity;
    const { timeoutMs, submit } = freshness;
    const graceMs = this.#knownSinceMs + Math.min(timeoutMs, freshnessGraceMs) - this.#options.clock.now();
    const staleAtMs = Math.max(Math.max(alert.seenMs, alert.staleMs) + timeoutMs, nowMs + graceMs);
    if (nowMs < staleAtMs) return staleAtMs;
    if (checkPeriod?.(nowMs) === false) return nowMs + msToNextMinute(nowMs);
    alert.staleMs = nowMs;
    if (submit !== undefined) {
      const output = submit.output ?? `The result is stale: none has come for ${formatDuration(nowMs - alert.seenMs)}.`;
      this.apply(alert, check, { status: submit.status, output }, "final");
    }
    return nowMs + timeoutMs;
  }

  /** Asks for the next attempt of a soft problem, and again if none comes. Returns when to look again. */
  #requestRetry(
    alert: Alert,
    check: Check,
    { retryMs: usualMs = Infinity, checkPeriod }: Rules,
    nowMs: number,
  ): number {
    const retryMs = alert.state.attempt === 0 ? Math.min(usualMs, excusedPollMs) : usualMs;
    if (alert.state.hard || retryMs >= intervalMs(check) || isPassive(check)) return Infinity;
    const againMs = Math.max(retryMs, 1000);
    const dueMs = alert.askedMs > alert.attemptMs ? alert.askedMs + againMs : alert.attemptMs + retryMs;
    if (nowMs < dueMs) return dueMs;
    if (checkPeriod?.(nowMs) === false) return nowMs + againMs;
    // The request fails just after a change of leader, when no runner holds the check yet.
    if (!this.#options.view.runNow(check.digest)) return nowMs + 1000;
    alert.askedMs = nowMs;
    return nowMs + againMs;
  }

  #wakeAt(alert: Alert, atMs: number, nowMs: number): void {
    if (alert.timer?.atMs === atMs) return;
    alert.timer?.cancel();
    alert.timer = undefined;
    if (atMs === Infinity) return;
    const cancel = this.#options.clock.after(Math.min(atMs - nowMs, maxSleepMs), () => {
      alert.timer = undefined;
      try {
        this.review(alert, false);
      } catch (error) {
        this.#options.log.error({ check: shorten(alert.identity, 500), err: error }, "Cannot work out a check's alert");
      }
    });
    alert.timer = { atMs, cancel };
  }
}

function hasReactionOptions({ instance, provider }: Check): boolean {
  return (
    (instance.reactions ?? instance.notification_interval ?? instance.event_handler) !== undefined &&
    provider !== "muster"
  );
}

/**
 * Resets the state of a removed check. Its downtimes stay, and so do its channels, which must still close its problem.
 */
function forgetState(alert: Alert, output?: string): void {
  if (alert.state === healthy) return;
  alert.output = output ?? `The check was removed while it was ${statusNames[alert.state.status]}.`;
  alert.state = healthy;
  alert.acknowledgement = undefined;
}

/** Whether the alert says no more than that its check has always been OK, so that it can be dropped. */
function isSettled(alert: Alert): boolean {
  const { status, streak, flapping } = alert.state;
  return status === 0 && streak >= historyLength && !flapping && !alert.hasUnfinishedNotices;
}
