// One check's states over time, as a short text. `O1k2C5a0O@lx3k2j9a` is two spans that have ended, each a state's
// letter and a length, and then the state that has held since the time after the `@`. Numbers are milliseconds in base
// 36. A span with the letter M is several merged into one: it has its length and then its time in each state.

import { type Status, statusNames } from "../../collector/report.js";
import type { TimelineSpan, Uptime } from "./types.js";

/** Null is time with no data. */
export type TimelineState = Status | null;

export interface Interval {
  readonly startMs: number;
  readonly endMs: number;
}

/** The time in each state, by status. */
type Totals = readonly number[];

export type Span = Interval & ({ readonly state: TimelineState } | { readonly totals: Totals });

export const dayMs = 86_400_000;
export const monthMs = 30 * dayMs;

const letters = "OWCU";
const statuses = [0, 1, 2, 3] as const;
const worstFirst = [2, 3, 1, 0] as const;
const wellFormed = /^(?:[OWCUN][0-9a-z]{1,10}|M[0-9a-z]{1,10}(?:\.[0-9a-z]{1,10}){4})*[OWCUN]@[0-9a-z]{1,10}$/;

const letterOf = (state: TimelineState): string => (state === null ? "N" : letters.charAt(state));
const stateOfLetter = (letter: string): TimelineState => (letter === "N" ? null : (letters.indexOf(letter) as Status));
const encode = (ms: number): string => Math.round(ms).toString(36);
const decode = (digits: string): number => Number.parseInt(digits, 36);
const sum = (numbers: readonly number[]): number => numbers.reduce((total, each) => total + each, 0);

export function isTimeline(text: string): boolean {
  return wellFormed.test(text);
}

export function newTimeline(state: TimelineState, sinceMs: number): string {
  return `${letterOf(state)}@${encode(sinceMs)}`;
}

export function currentState(timeline: string): TimelineState {
  return stateOfLetter(timeline.charAt(timeline.lastIndexOf("@") - 1));
}

export function currentSinceMs(timeline: string): number {
  return decode(timeline.slice(timeline.lastIndexOf("@") + 1));
}

export function withState(timeline: string, state: TimelineState, atMs: number): string {
  if (state === currentState(timeline)) return timeline;
  const [mark, sinceMs] = [timeline.lastIndexOf("@"), currentSinceMs(timeline)];
  // The clock may have been set back.
  if (atMs <= sinceMs) return timeline.slice(0, mark - 1) + newTimeline(state, sinceMs);
  return timeline.slice(0, mark) + encode(atMs - sinceMs) + newTimeline(state, atMs);
}

/** Oldest first. The last one is the current state, up to `nowMs`. */
export function spansOf(timeline: string, nowMs: number): Span[] {
  let endMs = currentSinceMs(timeline);
  const spans: Span[] = [{ startMs: endMs, endMs: Math.max(nowMs, endMs), state: currentState(timeline) }];
  for (const part of (timeline.match(/[A-Z][0-9a-z.]+/g) ?? []).reverse()) {
    const [lengthMs = 0, ...totals] = part.slice(1).split(".").map(decode);
    const interval = { startMs: endMs - lengthMs, endMs };
    spans.push(totals.length > 0 ? { ...interval, totals } : { ...interval, state: stateOfLetter(part.charAt(0)) });
    endMs -= lengthMs;
  }
  return spans.reverse();
}

/**
 * Drops what is older than a month, and merges neighbours until `maxSpans` are left. It merges those that are shortest
 * for their age, so recent changes stay exact. The time in each state is kept.
 */
export function compacted(timeline: string, maxSpans: number, leaderless: readonly Interval[], nowMs: number): string {
  const ended = spansOf(timeline, nowMs).slice(0, -1);
  const spans = ended.filter(({ endMs }) => endMs > nowMs - monthMs);
  const costAt = (index: number): number => {
    const [{ startMs }, { endMs }] = [spans[index] as Span, spans[index + 1] as Span];
    return (endMs - startMs) / (Math.max(nowMs - endMs, 0) + 60_000);
  };
  while (spans.length > Math.max(maxSpans, 1)) {
    let best = 0;
    for (let index = 1; index < spans.length - 1; index++) if (costAt(index) < costAt(best)) best = index;
    const [first, second] = [spans[best] as Span, spans[best + 1] as Span];
    const interval = { startMs: first.startMs, endMs: second.endMs };
    spans.splice(best, 2, { ...interval, totals: totalsOf([first, second], interval, leaderless) });
  }
  const parts = spans.map((span) => {
    const length = encode(span.endMs - span.startMs);
    return "state" in span ? letterOf(span.state) + length : `M${[length, ...span.totals.map(encode)].join(".")}`;
  });
  return parts.join("") + newTimeline(currentState(timeline), currentSinceMs(timeline));
}

/** The time in each state within `window`. A merged span that its edge cuts counts in proportion. */
function totalsOf(spans: readonly Span[], window: Interval, leaderless: readonly Interval[]): number[] {
  const totals = [0, 0, 0, 0];
  for (const span of spans) {
    const part = { startMs: Math.max(span.startMs, window.startMs), endMs: Math.min(span.endMs, window.endMs) };
    const lengthMs = part.endMs - part.startMs;
    if (lengthMs <= 0) continue;
    for (const status of statuses) {
      let ms = 0;
      if ("totals" in span) ms = ((span.totals[status] ?? 0) * lengthMs) / (span.endMs - span.startMs);
      else if (span.state === status) ms = lengthMs - sum(leaderless.map((gap) => overlapMs(gap, part)));
      totals[status] = (totals[status] ?? 0) + ms;
    }
  }
  return totals.map(Math.round);
}

function overlapMs(a: Interval, b: Interval): number {
  return Math.max(Math.min(a.endMs, b.endMs) - Math.max(a.startMs, b.startMs), 0);
}

export function uptimeOf(spans: readonly Span[], window: Interval, leaderless: readonly Interval[]): Uptime {
  const totals = totalsOf(spans, window, leaderless);
  const observedMs = sum(totals);
  const ratio = observedMs === 0 ? null : sum(totals.slice(0, 2)) / observedMs;
  return { ratio, observedMs, windowMs: window.endMs - window.startMs };
}

/** Covers `window` without a hole. A time without a leader is a span of its own, unless it lies in a merged one. */
export function shownSpans(spans: readonly Span[], window: Interval, leaderless: readonly Interval[]): TimelineSpan[] {
  const merged = spans.filter((span) => "totals" in span);
  const edgesOf = ({ startMs, endMs }: Interval): number[] => [startMs, endMs];
  const gapEdges = leaderless.flatMap(edgesOf).filter((ms) => !merged.some((it) => it.startMs < ms && ms < it.endMs));
  const inner = [...spans.flatMap(edgesOf), ...gapEdges].filter((ms) => ms > window.startMs && ms < window.endMs);
  const shown: TimelineSpan[] = [];
  let { startMs } = window;
  for (const endMs of new Set([...inner.sort((a, b) => a - b), window.endMs])) {
    const totals = totalsOf(spans, { startMs, endMs }, leaderless);
    const [OK = 0, WARNING = 0, CRITICAL = 0, UNKNOWN = 0] = totals;
    const worst = worstFirst.find((status) => totals[status] !== 0);
    if (worst === undefined && shown.at(-1)?.state === null) startMs = shown.pop()?.startMs ?? startMs;
    const state = worst === undefined ? null : statusNames[worst];
    shown.push({ startMs, endMs, state, ms: { OK, WARNING, CRITICAL, UNKNOWN } });
    startMs = endMs;
  }
  return shown;
}
