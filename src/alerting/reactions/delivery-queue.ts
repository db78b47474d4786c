import { shorten } from "../../collector/result.js";
import { backoffMs, sleep } from "../../runtime/clock.js";
import { formatDuration } from "../../runtime/duration.js";
import { messageOf } from "../../runtime/errors.js";
import type { Logger } from "../../runtime/logger.js";
import { revealSetting } from "../../secrets/setting.js";
import type { Alert } from "../alert.js";
import type { TermContext } from "../alerting.js";
import type { Channel, Notice, Outcome } from "../notices/channel.js";
import { addressOf } from "../notices/notifier.js";
import { alertmanagerSender } from "./alertmanager.js";
import { commandSender } from "./command.js";
import { emailSender } from "./email.js";
import { type AlertEvent, eventOf, incidentUrl, PartlySentError, type Sender, SlowDownError } from "./event.js";
import { FinalError } from "./http.js";
import { moduleSender } from "./module.js";
import { pagerDutySender } from "./pagerduty.js";
import type { Reaction } from "./spec.js";
import { slackSender, webhookSender } from "./webhook.js";

interface Delivery {
  readonly alert: Alert;
  readonly channel: Channel;
  /** Undefined for a refresh, which only posts again what is firing. */
  readonly notice: Notice | undefined;
}

/** A store that is slower than this does not hold up a notice any longer. */
const storeWaitMs = 2000;
const refreshEveryMs = 30_000;
/** At the end of a term, calls under way get this long to finish, since the next leader would repeat one that is cut. */
const stopGraceMs = 2000;
const firstRetryMs = 1000;
const maxRetryMs = 60_000;
/** After this many failures in a row the destination counts as down, and the whole queue pauses between tries. */
const failuresWhenDown = 8;
const maxPauseMs = 10_000;
/** How long the recipients that a server has put off are tried again. Greylisting lasts a few minutes. */
const partlyRetryForMs = 1_800_000;

/**
 * Delivers the notices of one reaction during one term, so that a slow reaction delays no other. It queues alerts and
 * not notices, and each alert is in one place at a time. So a check's notices cannot overtake one another, and a storm
 * needs no more room than it has checks.
 */
export class DeliveryQueue {
  /** Why the latest call failed. Undefined if it worked. */
  fault: string | undefined;
  readonly #reaction: Reaction;
  readonly #context: TermContext;
  readonly #sender: Sender;
  readonly #log: Logger;
  /** A notice is stored before it is sent, so that a new leader can close its problem under the same id. */
  readonly #unstored = new Set<Alert>();
  /** A batch takes from these three in order, so that notices that keep failing delay no new ones. */
  readonly #fresh = new Set<Alert>();
  readonly #retries = new Set<Alert>();
  readonly #refreshes = new Set<Alert>();
  /** Every alert that is unstored, fresh, in a call, or waiting for a retry. */
  readonly #inProgress = new Set<Alert>();
  readonly #calls = new Map<Promise<void>, AbortController>();
  readonly #timers = new Set<() => void>();
  #storing = false;
  #paused = false;
  #stopped = false;
  #failuresInARow = 0;

  constructor(reaction: Reaction, context: TermContext) {
    this.#reaction = reaction;
    this.#context = context;
    this.#log = context.log.child({ reaction: reaction.name });
    this.#sender = senderOf(reaction, context, this.#log);
  }

  /** How many checks have a notice that has not ended. */
  get backlog(): number {
    return this.#inProgress.size;
  }

  offer(alert: Alert): void {
    if (this.#inProgress.has(alert)) return;
    this.#inProgress.add(alert);
    this.#unstored.add(alert);
    if (!this.#storing) void this.#awaitStore();
  }

  /** Delivers until the term ends. Alertmanager resolves an alert that is not posted again, so that is done regularly. */
  async run(): Promise<void> {
    const { engine, term, clock } = this.#context;
    const { name } = this.#reaction;
    const { needsRefresh } = this.#sender;
    while (!term.signal.aborted) {
      for (const alert of needsRefresh ? engine.alerts.all : []) {
        if (!alert.isSuperseded && alert.channels.has(name)) this.#refreshes.add(alert);
      }
      if (needsRefresh) this.#sendWaiting();
      await sleep(refreshEveryMs, term.signal, clock);
    }
    this.#stopped = true;
    this.#after(stopGraceMs, () => {
      for (const call of this.#calls.values()) call.abort();
    });
    await Promise.all(this.#calls.keys());
    for (const cancel of this.#timers) cancel();
    this.#sender.close?.();
  }

  async #awaitStore(): Promise<void> {
    const { store } = this.#context;
    this.#storing = true;
    // The review that queued the notice writes its record only after `offer` has returned.
    await undefined;
    while (this.#unstored.size > 0 && !this.#stopped) {
      const alerts = [...this.#unstored];
      this.#unstored.clear();
      await store.commit(store.fault === undefined ? storeWaitMs : 0);
      for (const alert of alerts) this.#fresh.add(alert);
      this.#sendWaiting();
    }
    this.#storing = false;
  }

  #sendWaiting(): void {
    while (!this.#stopped && !this.#paused && this.#calls.size < this.#sender.concurrency) {
      // A replica that may have lost its lease sends nothing. It tries again, since the lease may yet be renewed.
      if (!this.#context.term.isCurrent()) {
        this.#pause(firstRetryMs);
        return;
      }
      const deliveries = this.#takeBatch();
      if (deliveries.length === 0) return;
      const controller = new AbortController();
      const call = this.#call(deliveries, controller).finally(() => {
        this.#calls.delete(call);
        this.#sendWaiting();
      });
      this.#calls.set(call, controller);
    }
  }

  #takeBatch(): Delivery[] {
    const deliveries: Delivery[] = [];
    for (const alerts of [this.#fresh, this.#retries, this.#refreshes]) {
      for (const alert of alerts) {
        if (deliveries.length === this.#sender.batchSize) return deliveries;
        const channel = alert.channels.get(this.#reaction.name) as Channel;
        const delivery = { alert, channel, notice: channel.queue[0] };
        const overflows =
          deliveries.length > 0 && this.#sender.fits?.(this.#events([...deliveries, delivery])) === false;
        if (overflows) return deliveries;
        alerts.delete(alert);
        if (alerts === this.#refreshes) {
          if (delivery.notice === undefined && (channel.told.open !== 0 || channel.told.flapping))
            deliveries.push(delivery);
        } else if (delivery.notice?.type === "reminder" && alert.acknowledgement !== undefined) {
          this.#end(delivery, "skipped", "The problem was acknowledged.");
        } else deliveries.push(delivery);
      }
    }
    return deliveries;
  }

  #events(deliveries: readonly Delivery[]): AlertEvent[] {
    return deliveries.flatMap((delivery) => eventsOf(delivery, this.#reaction, this.#context));
  }

  async #send([first, ...rest]: readonly AlertEvent[], signal: AbortSignal): Promise<"done" | "skipped"> {
    if (first === undefined) return "skipped";
    const { secrets, env } = this.#context;
    const options = await revealSetting(secrets, "reactions", this.#reaction.options);
    return this.#sender.send([first, ...rest], options, signal, env);
  }

  async #call(deliveries: readonly Delivery[], controller: AbortController): Promise<void> {
    const { timeoutMs } = this.#reaction;
    const cancelTimeout = this.#context.clock.after(timeoutMs, () => controller.abort());
    try {
      const result = await this.#send(this.#events(deliveries), controller.signal);
      this.#failuresInARow = 0;
      this.fault = undefined;
      for (const delivery of deliveries) this.#end(delivery, result, escalationOf(delivery, this.#reaction));
    } catch (error) {
      const timedOut = `It did not finish within ${formatDuration(timeoutMs)}.`;
      if (!this.#stopped) this.#fail(deliveries, controller.signal.aborted ? new Error(timedOut) : error);
    } finally {
      cancelTimeout();
    }
  }

  #fail(deliveries: readonly Delivery[], error: unknown): void {
    const { secrets, history, count, clock } = this.#context;
    const detail = shorten(originsOnly(secrets.mask(messageOf(error))), 500);
    if (detail !== this.fault) this.#log.warn({ error: detail }, "A reaction failed");
    this.fault = detail;
    const isPartly = error instanceof PartlySentError;
    this.#failuresInARow = isPartly ? 0 : this.#failuresInARow + 1;
    const excess = this.#failuresInARow - failuresWhenDown;
    if (error instanceof SlowDownError) this.#pause(error.waitMs);
    else if (excess >= 0) this.#pause(backoffMs(excess / failuresWhenDown, firstRetryMs, maxPauseMs));

    for (const delivery of deliveries) {
      const { alert, channel, notice } = delivery;
      if (notice === undefined) continue;
      if (isPartly && error.reachedSome) history.told(alert, this.#reaction.name, notice, "done", "Not to everyone.");
      if (!this.#mayRetry(error, channel, clock.wall() - notice.atMs)) {
        this.#end(delivery, "failed", detail);
        continue;
      }
      count(this.#reaction.name, "failed");
      history.told(alert, this.#reaction.name, notice, "retrying", detail);
      channel.last = { result: "failed", type: notice.type, atMs: clock.wall(), detail };
      this.#after(backoffMs(channel.failures++, firstRetryMs, maxRetryMs), () => {
        this.#retries.add(alert);
        this.#sendWaiting();
      });
    }
  }

  #mayRetry(error: unknown, { queue }: Channel, ageMs: number): boolean {
    if (error instanceof FinalError || ageMs >= this.#reaction.retryForMs) return false;
    // One recipient who is put off must not keep the check's next notice from all the others.
    return !(error instanceof PartlySentError) || (error.isTemporary && queue.length === 1 && ageMs < partlyRetryForMs);
  }

  #end({ alert, channel, notice }: Delivery, result: Outcome["result"], detail: string): void {
    if (notice === undefined) return;
    const { engine, store, history, count, clock } = this.#context;
    channel.queue.shift();
    channel.failures = 0;
    channel.last = { result, type: notice.type, atMs: clock.wall(), detail };
    count(this.#reaction.name, result);
    history.told(alert, this.#reaction.name, notice, result, detail);
    const fields = { check: alert.subject?.name, problem: notice.problem?.id, notice: notice.type, result };
    if (result === "failed") this.#log.error({ ...fields, error: detail }, "A reaction was given up");
    else this.#log.info(fields, "A reaction ended");
    this.#inProgress.delete(alert);
    engine.review(alert, true);
    // This is stored at once, since until then a new leader would send the notice again.
    void store.flush();
    if (channel.queue.length > 0) this.offer(alert);
  }

  #pause(ms: number): void {
    if (this.#paused) return;
    this.#paused = true;
    this.#after(ms, () => {
      this.#paused = false;
      this.#sendWaiting();
    });
  }

  #after(ms: number, action: () => void): void {
    const cancel = this.#context.clock.after(ms, () => {
      this.#timers.delete(cancel);
      action();
    });
    this.#timers.add(cancel);
  }
}

/** The log gets what a module prints. */
function senderOf({ type, isModule }: Reaction, context: TermContext, log: Logger): Sender {
  if (isModule) return moduleSender(context.modulesPath, type, (lines) => log.info({}, context.secrets.mask(lines)));
  if (type === "slack") return slackSender;
  if (type === "alertmanager") return alertmanagerSender(context.clock);
  if (type === "pagerduty") return pagerDutySender;
  if (type === "email") return emailSender();
  return type === "command" ? commandSender(context) : webhookSender;
}

/** Says why a reaction hears of a problem later than the others. Empty for any other notice. */
function escalationOf({ notice }: Delivery, { escalateMs }: Reaction): string {
  const isEscalation = escalateMs > 0 && notice?.type === "problem" && notice.previous === 0;
  return isEscalation ? `Nobody had acknowledged it for ${formatDuration(escalateMs)}.` : "";
}

/** Cuts each URL down to its origin, since a command or a module may print the secret webhook URL that it was given. */
function originsOnly(text: string): string {
  return text.replace(/(https?:\/\/)(?:[^\s/]*@)?([^\s/?]*)(\S*)/gi, (_url, scheme, host, rest) =>
    rest === "" ? scheme + host : `${scheme}${host}/…`,
  );
}

function eventsOf(
  { alert, channel: { told, serial }, notice }: Delivery,
  reaction: Reaction,
  context: TermContext,
): AlertEvent[] {
  const atMs = context.clock.wall();
  const { key, output } = alert;
  const { subject, problem } = addressOf(alert, reaction, notice?.type);
  const firing = { serial, status: told.open, previous: told.open, output, atMs, problem, checkRemoved: false };
  const notices: Notice[] = notice === undefined ? [] : [notice];
  if (notice === undefined && told.open !== 0) notices.push({ ...firing, type: "problem" });
  if (notice === undefined && told.flapping) notices.push({ ...firing, type: "flapping_start" });
  if (subject === undefined) return [];
  const urlOf = (each: Notice): string => incidentUrl(context.pageUrl, context.history.incidentIdOf(alert, each));
  return notices.map((each) => eventOf(key, subject, each, urlOf(each)));
}
