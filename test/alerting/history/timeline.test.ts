import { expect, it } from "vitest";
import { fairShare } from "../../../src/alerting/history/fair-share.js";
import { decodeLeaderless, encodeLeaderless } from "../../../src/alerting/history/leaderless.js";
import {
  compacted,
  dayMs,
  isTimeline,
  monthMs,
  newTimeline,
  shownSpans,
  spansOf,
  type TimelineState,
  uptimeOf,
  withState,
} from "../../../src/alerting/history/timeline.js";
import { Timelines } from "../../../src/alerting/history/timelines.js";
import type { Check } from "../../../src/integration/check.js";

const start = Date.UTC(2030, 0, 1);

it.each([1, 2, 3, 4, 5])("keeps the time in each state through merging, with the seed %i", (seed) => {
  let bits = seed;
  const random = (below: number) => {
    bits = (bits * 48_271) % 2_147_483_647;
    return bits % below;
  };
  const leaderless = [1, 5, 9].map((day) => ({ startMs: start + day * dayMs, endMs: start + (day + 0.5) * dayMs }));
  let [timeline, state, nowMs] = [newTimeline(0, start), 0 as TimelineState, start];
  let [upMs, observedMs] = [0, 0];
  for (let change = 1; change <= 1500; change++) {
    for (let minutes = 1 + random(30); minutes > 0; minutes--, nowMs += 60_000) {
      if (state === null || leaderless.some(({ startMs, endMs }) => startMs <= nowMs && nowMs < endMs)) continue;
      observedMs += 60_000;
      if (state < 2) upMs += 60_000;
    }
    state = ([0, 0, 1, 2, 3, null] as const)[random(6)] as TimelineState;
    timeline = withState(timeline, state, nowMs);
    if (change % 100 === 0) timeline = compacted(timeline, 1 + random(60), leaderless, nowMs);
  }
  const [spans, window] = [spansOf(timeline, nowMs), { startMs: nowMs - monthMs, endMs: nowMs }];
  expect(isTimeline(timeline)).toBe(true);
  expect(spans.length).toBeLessThanOrEqual(61);
  expect(uptimeOf(spans, window, leaderless)).toEqual({ ratio: upMs / observedMs, observedMs, windowMs: monthMs });
  const shown = shownSpans(spans, window, leaderless);
  expect(shown.map(({ startMs }) => startMs)).toEqual([
    window.startMs,
    ...shown.slice(0, -1).map(({ endMs }) => endMs),
  ]);
  expect(shown.reduce((total, { ms }) => total + ms.OK + ms.WARNING, 0)).toBe(upMs);
});

it("survives a clock that is set back", () => {
  const timeline = withState(withState(newTimeline(0, start), 2, start + 1000), 1, start - dayMs);
  expect(spansOf(timeline, start + 3000).map((span) => span.endMs - span.startMs)).toEqual([1000, 2000]);
});

it("bounds the times without a leader, and counts none of them as watched", () => {
  let record = encodeLeaderless([], start);
  for (let term = 1; term <= 300; term++) {
    const termStartMs = start + term * 10_000;
    record = encodeLeaderless(decodeLeaderless(record, termStartMs)!, termStartMs + 9000);
  }
  const gaps = decodeLeaderless(record, start + 3_010_000)!;
  expect(gaps).toHaveLength(200);
  for (let term = 1; term <= 301; term++) {
    const ms = start + term * 10_000 - 500;
    expect(gaps.some(({ startMs, endMs }) => startMs < ms && ms < endMs)).toBe(true);
  }
});

it("takes room only from the largest", () => {
  expect([fairShare([10, 500, 20, 100], 200), fairShare([10, 20], 30)]).toEqual([85, Infinity]);
});

it("stores a healthy check once, in 21 characters, and cuts a noisy one down", () => {
  const checks = Array.from({ length: 1000 }, (_, index) => ({ identity: `c${index}`, instance: {} }) as Check);
  const timelines = new Timelines(start);
  const minute = (index: number, noisy: boolean) => {
    const nowMs = start + index * 60_000;
    for (const check of checks) timelines.record(check, 0, nowMs);
    for (let step = 1; noisy && step < 1000; step++) timelines.record(checks[0]!, step % 2 ? 0 : 2, nowMs + step * 50);
    Array.from(timelines.upkeep(checks, () => nowMs + 50_000));
    const written: string[] = [];
    timelines.save((key, record) => key === "leaderless" || written.push(record ?? ""), nowMs + 50_000);
    return written;
  };
  expect(minute(0, false).join("\n")).toHaveLength(21 * 1000 - 1);
  expect(minute(1, false)).toEqual([]);
  const [record, ...others] = minute(2, true);
  expect([record!.length < 1700, others]).toEqual([true, []]);
});

it.each([
  [100, 4],
  [30_000, 2],
])("saves the timelines of %i checks %i times in four minutes", (count, expected) => {
  const checks = Array.from({ length: count }, (_, index) => ({ identity: `${index}`, instance: {} }) as Check);
  const timelines = new Timelines(monthMs);
  for (const check of checks) timelines.record(check, 0, monthMs);
  let saves = 0;
  for (let minute = 0; minute < 4; minute++) {
    for (const _step of timelines.upkeep(checks, () => monthMs));
    if (!timelines.isSaveDue) continue;
    timelines.save(() => {}, monthMs);
    saves++;
  }
  expect(saves).toBe(expected);
});
