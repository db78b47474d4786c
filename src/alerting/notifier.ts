import { type Channel, decide, type Facts, type NoticeType, toldNothing } from "./channel.js";
import { type Entry, subjectOf } from "./entry.js";
import type { Reaction } from "./reactions/spec.js";
import type { Rules } from "./rules.js";

/** Where notices go. */
export interface Outbox {
  /** The channel has something in its queue. */
  offer(entry: Entry, reaction: string): void;
  count(reaction: string, result: "skipped"): void;
}

interface Notified {
  readonly changed: boolean;
  /** A silence holds something back. */
  readonly held: boolean;
  /** When a reminder or a frequency floor falls due. */
  readonly wakeMs: number;
}

interface Situation extends Pick<Facts, "silenced" | "problemHeld"> {
  readonly rules: Pick<Rules, "remindMs" | "freshness">;
  /** The reactions that hear of the check. The others only learn how a problem that they know ends. */
  readonly applying: readonly Reaction[];
  /** The least time between two reminders that the check itself asks for. */
  readonly remindFloorMs: number;
  readonly checkRemoved: boolean;
}

/** With this many undelivered, further changes wait, and then only the state by that time is sent. */
const maxQueued = 4;

/** Queues whatever the reactions have yet to hear of an entry. */
export function notify(
  entry: Entry,
  reactions: readonly Reaction[],
  outbox: Outbox,
  situation: Situation,
  nowMs: number,
): Notified {
  const { rules, applying, remindFloorMs, silenced, problemHeld, checkRemoved } = situation;
  const notified = { changed: false, held: false, wakeMs: Infinity };
  for (const reaction of reactions) {
    const lastFiredMs = entry.channels.get(reaction.name)?.told.firedMs ?? 0;
    const mayRenotify = rules.freshness?.submit === undefined && entry.staleMs >= lastFiredMs + remindFloorMs;
    const facts: Facts = {
      state: entry.state,
      applies: applying.includes(reaction),
      silenced,
      problemHeld,
      remindMs: (rules.remindMs && Math.max(rules.remindMs, remindFloorMs)) ?? reaction.remindMs,
      renotifyMs: mayRenotify ? entry.staleMs : 0,
    };
    for (;;) {
      const { told = toldNothing, queue = [] } = entry.channels.get(reaction.name) ?? {};
      if (queue.length >= maxQueued) break;
      const decision = decide(told, reaction, facts, nowMs);
      if (decision.kind === "held") {
        notified.held = true;
        break;
      }
      if (decision.skipped !== undefined) {
        const channel = channelOf(entry, reaction);
        const known = channel.last?.result === "skipped" && channel.last.atMs >= entry.state.changedMs;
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
      const channel = channelOf(entry, reaction);
      if (decision.send !== undefined) {
        enqueue(entry, channel, decision.send, checkRemoved, nowMs);
        outbox.offer(entry, reaction.name);
      }
      channel.told = decision.told;
      notified.changed = true;
    }
    const firedMs = entry.channels.get(reaction.name)?.told.firedMs ?? 0;
    if (firedMs + reaction.frequencyMs > nowMs) {
      notified.wakeMs = Math.min(notified.wakeMs, firedMs + reaction.frequencyMs);
    }
  }
  return notified;
}

function channelOf(entry: Entry, { name }: Reaction): Channel {
  const channel = entry.channels.get(name) ?? { told: toldNothing, serial: 0, queue: [], failures: 0, last: undefined };
  entry.channels.set(name, channel);
  return channel;
}

function enqueue(entry: Entry, channel: Channel, type: NoticeType, checkRemoved: boolean, atMs: number): void {
  if (entry.check !== undefined && (entry.subject === undefined || !entry.hasUnfinishedNotices)) {
    entry.subject = subjectOf(entry.check);
  }
  const { state, output, problem } = entry;
  const serial = ++channel.serial;
  channel.queue.push({
    serial,
    type,
    status: state.status,
    previous: channel.told.open,
    output,
    atMs,
    problem,
    checkRemoved,
  });
}
