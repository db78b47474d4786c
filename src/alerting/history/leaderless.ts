// The times without a leader. They are stored once for all checks, so a change of leader rewrites no timeline.

import * as v from "valibot";
import { type Interval, monthMs } from "./timeline.js";

const maxGaps = 200;

const recordSchema = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({ untilMs: v.number(), gaps: v.array(v.object({ startMs: v.number(), endMs: v.number() })) }),
);

/** `untilMs` is the time up to which the stored timelines are complete. */
export function encodeLeaderless(gaps: readonly Interval[], untilMs: number): string {
  return JSON.stringify({ untilMs, gaps: gaps.filter(({ endMs }) => endMs > untilMs - monthMs) });
}

/** The stored gaps and the one that this term has ended, oldest first. Undefined if the record is missing or damaged. */
export function decodeLeaderless(record: string | undefined, termStartMs: number): Interval[] | undefined {
  const parsed = v.safeParse(recordSchema, record);
  if (!parsed.success) return undefined;
  const { untilMs } = parsed.output;
  const gaps = parsed.output.gaps.filter(({ endMs }) => endMs <= Math.min(untilMs, termStartMs));
  if (untilMs < termStartMs) gaps.push({ startMs: untilMs, endMs: termStartMs });
  if (gaps.length <= maxGaps) return gaps;
  // Joining the two that are closest gives up the least data.
  const distances = gaps.slice(1).map(({ startMs }, index) => startMs - (gaps[index] as Interval).endMs);
  const at = distances.indexOf(Math.min(...distances));
  return gaps.toSpliced(at, 2, { startMs: (gaps[at] as Interval).startMs, endMs: (gaps[at + 1] as Interval).endMs });
}
