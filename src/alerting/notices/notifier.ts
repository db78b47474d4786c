// Asks `decide` what each reaction is owed for one alert, and queues those notices.

import type { Check } from "../../integration/check.js";
import type { Alert } from "../alert.js";
import type { AlertingOptions } from "../alerting.js";
import { hostSubjectOf } from "../hosts.js";
import type { Reaction } from "../reactions/spec.js";
import { escalatesAtMs, isPastTurn, timeEscalation } from "../routing/escalation.js";
import { isProblem, reactionsOf } from "../routing/routing.js";
import type { Rules } from "../rules.js";
import { type Subject, subjectOf } from "../subject.js";
import {
  type Channel,
  decide,
  type Facts,
  isFlappingNotice,
  type Notice,
  type NoticeType,
  toldNothing,
} from "./channel.js";
import type { EndpointGroups } from "./endpoint-groups.js";
import { groupNotice, recordGroupNotice } from "./group-notice.js";

/** Where notices go. */
export interface Outbox {
  /** Tells the reaction's queue that the alert has a notice for it. */
  offer(alert: Alert, reaction: string): void;
  count(reaction: string, result: "skipped"): void;
}

export type NotifierOptions = Pick<AlertingOptions, "reactions" | "tenantRemindMs" | "tags" | "hosts"> & {
  readonly outbox: Outbox;
};

export interface Notified {
  readonly changed: boolean;
  /** A notice is owed, but a downtime, a period, an acknowledgement or a master holds it back. */
  readonly held: boolean;
  /** When a reminder, an escalation or a frequency floor falls due. */
  readonly wakeMs: number;
}

interface Situation extends Pick<Facts, "silenced" | "muted" | "unreachable" | "problemHeld"> {
  readonly rules: Pick<Rules, "remindMs" | "freshness" | "notifyOn" | "isVolatile">;
  readonly checkRemoved: boolean;
}

interface NoticeFacts extends Facts {
  /** A volatile check has had a result since the reaction last fired. That is news, and not a reminder. */
  readonly failedAgain: boolean;
}

/** With this many notices undelivered, no more are queued. Once there is room, only the state by then is sent. */
const maxQueued = 4;
/** How often a group's notice looks again at whether the one before it has arrived. */
const groupPollMs = 1000;

/** Periods begin and end on whole minutes. */
export const msToNextMinute = (nowMs: number): number => 60_000 - (nowMs % 60_000);

export class Notifier {
  readonly #options: NotifierOptions;
  readonly #groups: EndpointGroups;

  constructor(options: NotifierOptions, groups: EndpointGroups) {
    this.#options = options;
    this.#groups = groups;
  }

  /** Queues whatever the reactions have yet to hear of an alert. */
  notify(alert: Alert, situation: Situation, nowMs: number): Notified {
    const { reactions, tags } = this.#options;
    const { check } = alert;
    // A reaction that does not apply to the check is told only how a problem that it already knows of ends.
    const isCalm = alert.state.status === 0 && !alert.state.flapping;
    const applying = check === undefined || isCalm ? [] : reactionsOf(check, tags.of(check), reactions);
    const joined = this.#mayBeGrouped(alert) ? this.#groups.join(alert) : undefined;
    const timed = timeEscalation(alert, situation.silenced, nowMs);
    const each = reactions.map((reaction) =>
      this.#tell(alert, narrowed(reaction, situation.rules.notifyOn), applying.includes(reaction), situation, nowMs),
    );
    // This comes last, so that the group's recovery waits for the new member too.
    if (joined?.state.status === alert.state.status) alert.acknowledgement ??= joined.acknowledgement;
    const left = this.#groups.leaveIfOver(alert);
    return {
      changed: joined !== undefined || timed || left || each.some(({ changed }) => changed),
      held: each.some(({ held }) => held),
      wakeMs: Math.min(...each.map(({ wakeMs }) => wakeMs)),
    };
  }

  #tell(alert: Alert, reaction: Reaction, isRouted: boolean, situation: Situation, nowMs: number): Notified {
    const { rules, muted, problemHeld, checkRemoved } = situation;
    const remindFloorMs = alert.check?.tenant ? this.#options.tenantRemindMs : 0;
    const firedMs = (): number => alert.channels.get(reaction.name)?.told.firedMs ?? 0;
    const mayRenotify = rules.freshness?.submit === undefined && alert.staleMs >= firedMs() + remindFloorMs;
    const failedAgain = rules.isVolatile && alert.seenMs > firedMs() + remindFloorMs;
    const appliesAtMs = isRouted ? escalatesAtMs(alert, reaction) : Infinity;
    const isOffDuty = reaction.period?.covers(nowMs) === false;
    const unreachable = situation.unreachable && reaction.callOn.includes("unreachable");
    const remindMs = (rules.remindMs && Math.max(rules.remindMs, remindFloorMs)) ?? reaction.remindMs;
    const facts: NoticeFacts = {
      failedAgain,
      state: alert.state,
      applies: appliesAtMs <= nowMs,
      silenced: situation.silenced || isOffDuty || unreachable !== situation.unreachable,
      unreachable,
      muted,
      problemHeld: () => problemHeld() || (reaction.groups && this.#groups.awaitsSiblings(alert, nowMs)),
      remindMs: isPastTurn(alert, reaction, nowMs) ? 0 : remindMs,
      renotifyMs: failedAgain ? alert.seenMs : mayRenotify ? alert.staleMs : 0,
    };
    const { changed, held, wakeMs } = this.#catchUp(alert, reaction, facts, checkRemoved, nowMs);
    const onDutyMs = held && isOffDuty ? nowMs + msToNextMinute(nowMs) : Infinity;
    const laterMs = [appliesAtMs, firedMs() + reaction.frequencyMs].filter((ms) => ms > nowMs);
    const awaitsEscalation = isRouted && !facts.applies && situation.silenced && alert.state.status !== 0;
    return { changed, held: held || awaitsEscalation, wakeMs: Math.min(wakeMs, onDutyMs, ...laterMs) };
  }

  /** Carries out the decisions for one reaction, until it has been told all that it may be now. */
  #catchUp(alert: Alert, reaction: Reaction, facts: NoticeFacts, checkRemoved: boolean, nowMs: number): Notified {
    for (let changed = false; ; changed = true) {
      const until = (wakeMs: number): Notified => ({ changed, held: false, wakeMs });
      const { told = toldNothing, queue = [] } = alert.channels.get(reaction.name) ?? {};
      if (queue.length >= maxQueued) return until(Infinity);
      const decision = decide(told, reaction, facts, nowMs);
      if (decision.kind === "held") return { changed, held: true, wakeMs: Infinity };
      if (decision.skipped !== undefined) {
        const channel = alert.channelOf(reaction.name);
        const known = channel.last?.result === "skipped" && channel.last.atMs >= alert.state.changedMs;
        if (decision.kind === "act" || !known) {
          channel.last = { result: "skipped", type: "problem", atMs: nowMs, detail: decision.skipped };
          this.#options.outbox.count(reaction.name, "skipped");
        }
      }
      if (decision.kind === "wait") return until(decision.untilMs);
      const send = decision.send === "reminder" && facts.failedAgain ? "problem" : decision.send;
      if (send === "reminder" && queue.length > 0) return until(Infinity);
      if (
        send !== undefined &&
        !this.#enqueue(alert, reaction, send, { checkRemoved, unreachable: facts.unreachable || undefined }, nowMs)
      ) {
        return until(nowMs + groupPollMs);
      }
      alert.channelOf(reaction.name).told = decision.told;
    }
  }

  /** Returns false if the notice must wait for an earlier one of its group. */
  #enqueue(
    alert: Alert,
    reaction: Reaction,
    type: NoticeType,
    marks: Pick<Notice, "checkRemoved" | "unreachable">,
    atMs: number,
  ): boolean {
    const channel = alert.channelOf(reaction.name);
    this.#name(alert, channel);
    if (reaction.groups && type === "problem" && this.#mayBeGrouped(alert)) {
      this.#groups.open(alert, (check) => this.#subjectOf(check));
    }
    const { state, output } = alert;
    const { problem } = addressOf(alert, reaction, type);
    const [serial, previous] = [channel.serial + 1, channel.told.open];
    const own = { serial, type, status: state.status, previous, output, atMs, problem, ...marks };
    const others = (): Iterable<Alert> =>
      reaction.groups && !isFlappingNotice(type) ? this.#groups.othersOf(alert) : [];
    const notice = groupNotice(own, others(), reaction);
    if (notice === "wait") return false;
    if (notice === undefined) {
      const detail = `The endpoints that fail together share the notices of the problem ${problem?.id}.`;
      channel.last = { result: "skipped", type, atMs, detail };
      return true;
    }
    if (reaction.groups && notice.status !== 0) this.#groups.rename(alert, (check) => this.#subjectOf(check));
    recordGroupNotice(notice, others(), reaction);
    channel.serial = notice.serial;
    channel.queue.push(notice);
    this.#options.outbox.offer(alert, reaction.name);
    return true;
  }

  /** Notices name a check as the first of them did. But a team that gets it through a new label must see that label. */
  #name(alert: Alert, channel: Channel): void {
    const { told, queue } = channel;
    const isFirst = told.open === 0 && !told.flapping && queue.length === 0;
    if (alert.check === undefined || (!isFirst && alert.subject !== undefined)) return;
    const subject = this.#subjectOf(alert.check);
    if (alert.subject === undefined || !alert.hasUnfinishedNotices) alert.subject = subject;
    channel.tags = subject.tags.join() === alert.subject.tags.join() ? undefined : subject.tags;
  }

  #subjectOf(check: Check): Subject {
    const { tags, hosts } = this.#options;
    return { ...subjectOf(check, tags.of(check)), ...hostSubjectOf(check, hosts) };
  }

  /** A problem that has been sent on its own, as by a release that had no groups, needs a recovery of its own. */
  #mayBeGrouped({ group, channels }: Alert): boolean {
    const isSent = ({ name, groups }: Reaction): boolean => groups && Boolean(channels.get(name)?.told.open);
    return group === undefined && !this.#options.reactions.some(isSent);
  }
}

/** What a reaction knows the alert as: by itself, or by its group of endpoints. */
export function addressOf(alert: Alert, reaction: Reaction, type?: NoticeType): Pick<Alert, "subject" | "problem"> {
  const isJoint = reaction.groups && !(type && isFlappingNotice(type));
  const { subject, problem } = (isJoint && alert.group) || alert;
  const tags = alert.channels.get(reaction.name)?.tags;
  return { subject: subject && tags ? { ...subject, tags } : subject, problem };
}

/** The reaction as it is for a check with `notify_on`. If that leaves it none of its problems, it gets no recovery. */
function narrowed(reaction: Reaction, notifyOn: Rules["notifyOn"]): Reaction {
  if (notifyOn === undefined) return reaction;

  const callOn = reaction.callOn.filter((cause) => notifyOn.includes(cause));
  const hasLostProblems = reaction.callOn.some(isProblem) && !callOn.some(isProblem);
  return { ...reaction, callOn: hasLostProblems ? callOn.filter((cause) => cause !== 0) : callOn };
}
