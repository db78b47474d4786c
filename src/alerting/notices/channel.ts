// What one reaction has been told about one check, and the rule that decides what it is told next.
import type { Status } from "../../collector/report.js";
import type { Reaction } from "../reactions/spec.js";
import type { State } from "../state.js";

/** Only PagerDuty gets the last three: when what it was told of is acknowledged or put in downtime, and when that ends. */
export const noticeTypes = [
  "problem",
  "reminder",
  "recovery",
  "flapping_start",
  "flapping_stop",
  "flapping_silenced",
  "silence_start",
  "silence_end",
] as const;

export type NoticeType = (typeof noticeTypes)[number];

export function isFlappingNotice(type: NoticeType): boolean {
  return type.startsWith("flapping_");
}

/** One message for one reaction. It is kept until it is delivered, skipped or given up. */
export interface Notice {
  /** Counts the notices of one channel. */
  readonly serial: number;
  readonly type: NoticeType;
  readonly status: Status;
  /** What the reaction was told before. */
  readonly previous: Status;
  readonly output: string;
  readonly atMs: number;
  readonly problem?: ProblemRef;
  readonly checkRemoved: boolean;
  /** It is about a host that is unreachable, and not down. */
  readonly unreachable?: boolean | undefined;
}

export interface ProblemRef {
  readonly id: string;
  readonly sinceMs: number;
  /** The runners that saw its latest state. A zone is empty if the runner has none. */
  readonly from?: readonly { readonly runner: string; readonly zone: string }[] | undefined;
}

/** What one reaction has been told of one check. A queued notice counts as told. */
export interface Told {
  /** The status of the problem whose recovery it has not been told yet, or OK. */
  readonly open: Status;
  /** The last hard status that was handled, whether it was sent or skipped. */
  readonly heard: Status;
  /** That status was of an unreachable host. */
  readonly unreachable?: boolean | undefined;
  readonly flapping: boolean;
  /** It was told that the open problem is acknowledged or in downtime. */
  readonly muted?: boolean;
  /** It was told the same of the flapping. That lasts until the flapping stops. */
  readonly flappingMuted?: boolean;
  /** When it last fired for a problem. */
  readonly firedMs: number;
}

export const toldNothing: Told = { open: 0, heard: 0, flapping: false, firedMs: 0 };

export interface Outcome {
  readonly result: "done" | "failed" | "skipped";
  readonly type: NoticeType;
  readonly atMs: number;
  /** Why it failed or was skipped. */
  readonly detail: string;
}

/** The notices from one check to one reaction. They go out one at a time, oldest first. */
export interface Channel {
  told: Told;
  serial: number;
  readonly queue: Notice[];
  /** The check's tags when this reaction first heard of the problem, if they were not those of the alert's subject. */
  tags?: readonly string[] | undefined;
  /** Failed tries of the oldest notice. Neither this nor `last` is stored. */
  failures: number;
  last: Outcome | undefined;
}

export interface Facts {
  readonly state: State;
  /** The check is routed to this reaction, and if that is an escalation, its time has come. */
  readonly applies: boolean;
  /** The check is in downtime, a master has failed, or it is outside its or the reaction's notification period. */
  readonly silenced: boolean;
  /** A person has acknowledged the problem, or put the check in downtime. */
  readonly muted: boolean;
  /** The check's host is unreachable, and both the check and the reaction ask to hear of that. */
  readonly unreachable?: boolean | undefined;
  /** Whether the problem is acknowledged, or may yet turn out to be caused by a master. */
  readonly problemHeld: () => boolean;
  readonly remindMs: number;
  /** When a passive check last asked to notify again. */
  readonly renotifyMs: number;
}

type Decision =
  /** Record `told`, queue a notice if there is one to send, and decide again. */
  | { readonly kind: "act"; readonly told: Told; readonly send?: NoticeType; readonly skipped?: string }
  /** A notice is owed, but must wait. */
  | { readonly kind: "held" }
  | { readonly kind: "wait"; readonly untilMs: number; readonly skipped?: string };

const nothing: Decision = { kind: "wait", untilMs: Infinity };
const held: Decision = { kind: "held" };

/**
 * Compares what a reaction was told with what is true now. So a notice that a downtime held back is sent when that
 * ends, if it still matters, and a new leader sends nothing twice.
 */
export function decide(told: Told, reaction: Reaction, facts: Facts, nowMs: number): Decision {
  const { state, silenced } = facts;
  if (state.status === 0 && told.heard !== 0) return { kind: "act", told: { ...told, heard: 0 } };
  const mayClose = !silenced || reaction.mirrors;

  if (reaction.hearsSilences && told.open !== 0 && state.status !== 0 && facts.muted !== (told.muted ?? false)) {
    if (facts.muted) return { kind: "act", told: { ...told, muted: true }, send: "silence_start" };
    // This pages again, so it waits as a problem does.
    if (silenced) return held;
    const pagesNow = !state.flapping && reaction.callOn.includes(state.status);
    if (pagesNow) return { kind: "act", told: { ...told, muted: false }, send: "silence_end" };
  }
  if (reaction.hearsSilences && told.flapping && state.flapping && facts.muted && !told.flappingMuted) {
    return { kind: "act", told: { ...told, flappingMuted: true }, send: "flapping_silenced" };
  }

  if (told.flapping && !state.flapping) {
    const calm = { ...told, flapping: false, flappingMuted: undefined };
    return mayClose ? { kind: "act", told: calm, send: "flapping_stop" } : held;
  }
  if (state.flapping) {
    if (told.flapping || !facts.applies || !reaction.callOn.includes("flapping")) return nothing;
    return silenced ? held : { kind: "act", told: { ...told, flapping: true }, send: "flapping_start" };
  }

  if (state.status !== 0) return state.hard && facts.applies ? decideProblem(told, reaction, facts, nowMs) : nothing;
  if (told.open === 0) return nothing;
  const closed = { ...told, open: 0, muted: undefined } as const;
  if (!reaction.mirrors && !reaction.callOn.includes(0)) return { kind: "act", told: closed };
  return mayClose ? { kind: "act", told: closed, send: "recovery" } : held;
}

function decideProblem(told: Told, reaction: Reaction, facts: Facts, nowMs: number): Decision {
  const { status, streak } = facts.state;
  const { callOn } = reaction;
  // A reaction that is called only on recoveries must still track each problem, though it is sent none.
  const onlyRecoveries = callOn.includes(0) && callOn.every((cause) => cause === 0 || cause === "flapping");
  const unreachable = facts.unreachable || undefined;
  const isNews = status !== told.heard || unreachable !== told.unreachable;
  if (isNews && !callOn.includes(unreachable ? "unreachable" : status) && !onlyRecoveries) {
    return { kind: "act", told: { ...told, heard: status, unreachable }, skipped: "The state is not in call_on." };
  }
  if (isNews && streak < reaction.trigger) return nothing;

  const floorMs = told.firedMs + reaction.frequencyMs;
  if (isNews && nowMs < floorMs) {
    return { kind: "wait", untilMs: floorMs, skipped: "It fired too recently for its frequency." };
  }
  if (!isNews) {
    if (told.open !== status || reaction.mirrors || onlyRecoveries) return nothing;
    const remindAtMs = facts.remindMs > 0 ? told.firedMs + facts.remindMs : Infinity;
    const dueMs = Math.max(facts.renotifyMs > told.firedMs ? 0 : remindAtMs, floorMs);
    if (nowMs < dueMs) return { kind: "wait", untilMs: dueMs };
  }
  if (facts.silenced || facts.problemHeld()) return held;
  const send = onlyRecoveries ? undefined : isNews ? "problem" : "reminder";
  return { kind: "act", told: { ...told, open: status, heard: status, unreachable, firedMs: nowMs }, send };
}
