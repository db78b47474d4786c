// Asks `decide` what each reaction is owed for one alert, and queues those notices.

import type { Alert } from "./alert.js";
import type { AlertingOptions } from "./alerting.js";
import { type Channel, decide, type Facts, type NoticeType, toldNothing } from "./channel.js";
import type { Reaction } from "./reactions/spec.js";
import { reactionsOf } from "./routing.js";
import type { Rules } from "./rules.js";
import { subjectOf } from "./subject.js";

/** Where notices go. */
export interface Outbox {
  /** Tells the reaction's queue that the alert has a notice for it. */
  offer(alert: Alert, reaction: string): void;
  count(reaction: string, result: "skipped"): void;
}

export type NotifierOptions = Pick<AlertingOptions, "reactions" | "tenantRemindMs" | "tags"> & {
  readonly outbox: Outbox;
};

export interface Notified {
  readonly changed: boolean;
  /** A notice is owed, but a downtime, a period, an acknowledgement or a master holds it back. */
  readonly held: boolean;
  /** When a reminder or a frequency floor falls due. */
  readonly wakeMs: number;
}

interface Situation extends Pick<Facts, "silenced" | "muted" | "problemHeld"> {
  readonly rules: Pick<Rules, "remindMs" | "freshness">;
  readonly checkRemoved: boolean;
}

/** With this many notices undelivered, no more are queued. Once there is room, only the state by then is sent. */
const maxQueued = 4;

/** Queues whatever the reactions have yet to hear of an alert. */
export function notify(alert: Alert, situation: Situation, options: NotifierOptions, nowMs: number): Notified {
  const { rules, silenced, muted, problemHeld, checkRemoved } = situation;
  const { reactions, outbox, tenantRemindMs } = options;
  // A reaction that does not apply to the check is told only how a problem that it already knows of ends.
  const applying = alert.check === undefined ? reactions : reactionsOf(alert.check, reactions);
  const remindFloorMs = alert.check?.tenant ? tenantRemindMs : 0;
  const notified = { changed: false, held: false, wakeMs: Infinity };
  for (const reaction of reactions) {
    const lastFiredMs = alert.channels.get(reaction.name)?.told.firedMs ?? 0;
    const mayRenotify = rules.freshness?.submit === undefined && alert.staleMs >= lastFiredMs + remindFloorMs;
    const facts: Facts = {
      state: alert.state,
      applies: applying.includes(reaction),
      silenced,
      muted,
      problemHeld,
      remindMs: (rules.remindMs && Math.max(rules.remindMs, remindFloorMs)) ?? reaction.remindMs,
      renotifyMs: mayRenotify ? alert.staleMs : 0,
    };
    for (;;) {
      const { told = toldNothing, queue = [] } = alert.channels.get(reaction.name) ?? {};
      if (queue.length >= maxQueued) break;
      const decision = decide(told, reaction, facts, nowMs);
      if (decision.kind === "held") {
        notified.held = true;
        break;
      }
      if (decision.skipped !== undefined) {
        const channel = channelOf(alert, reaction);
        const known = channel.last?.result === "skipped" && channel.last.atMs >= alert.state.changedMs;
        if (decision.kind === "act" || !known) {
          channel.last = { result: "skipped", type: "problem", atMs: nowMs, detail: decision.skipped };
          outbox.count(reaction.name, "skipped");
        }
      }
      if (decision.kind === "wait") {
        notified.wakeMs = Math.min(notified.wakeMs, decision.untilMs);
        break;
      }
      if (decision.send === "reminder" && queue.length > 0) break;
      const channel = channelOf(alert, reaction);
      if (decision.send !== undefined) {
        if (alert.check !== undefined && (alert.subject === undefined || !alert.hasUnfinishedNotices)) {
          alert.subject = subjectOf(alert.check, options.tags.of(alert.check));
        }
        enqueue(alert, channel, decision.send, checkRemoved, nowMs);
        outbox.offer(alert, reaction.name);
      }
      channel.told = decision.told;
      notified.changed = true;
    }
    const firedMs = alert.channels.get(reaction.name)?.told.firedMs ?? 0;
    if (firedMs + reaction.frequencyMs > nowMs) {
      notified.wakeMs = Math.min(notified.wakeMs, firedMs + reaction.frequencyMs);
    }
  }
  return notified;
}

function channelOf(alert: Alert, { name }: Reaction): Channel {
  const channel = alert.channels.get(name) ?? { told: toldNothing, serial: 0, queue: [], failures: 0, last: undefined };
  alert.channels.set(name, channel);
  return channel;
}

function enqueue(alert: Alert, channel: Channel, type: NoticeType, checkRemoved: boolean, atMs: number): void {
  const { state, output, problem } = alert;
  const [serial, previous] = [++channel.serial, channel.told.open];
  channel.queue.push({ serial, type, status: state.status, previous, output, atMs, problem, checkRemoved });
}
