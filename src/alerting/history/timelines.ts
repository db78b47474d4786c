import type { Status } from "../../collector/report.js";
import { type Check, intervalMs, isPassive } from "../../integration/check.js";
import { hashText } from "../../integration/hash.js";
import { rulesOf } from "../rules.js";
import { fairShare } from "./fair-share.js";
import { decodeLeaderless, encodeLeaderless } from "./leaderless.js";
import type { Write } from "./store.js";
import {
  compacted,
  currentSinceMs,
  currentState,
  type Interval,
  isTimeline,
  monthMs,
  newTimeline,
  type Span,
  spansOf,
  withState,
} from "./timeline.js";

interface Tracked {
  timeline: string;
  /** When the next result is due. Undefined if the latest one came to an earlier leader. */
  dueMs: number | undefined;
  /** The number of the last upkeep that found its check. */
  foundIn: number;
}

const recordPrefix = "timelines/";
const leaderlessKey = "leaderless";
/** A check goes by a hash of its identity. The first two digits name its record, so there are at most 256. */
const keyLength = 12;
const recordDigits = 2;
/** A result that is later than this leaves a time with no data. */
const graceMs = 60_000;
/** In characters: of all timelines, and the most and the least to which one is cut. */
const totalBudget = 6_000_000;
const longestTimeline = 1500;
const shortestTimeline = 48;
/**
 * A few changes rewrite every shard, and etcd keeps each version until it compacts. So on average, no more characters
 * than this are written in a minute.
 */
const writeBudget = 500_000;
const charactersPerMergedSpan = 24;
/** The timelines of removed checks are kept in case those return. Beyond this many, the oldest go after an hour. */
const maxRemoved = 20_000;
const removedGraceMs = 3_600_000;

const keyOf = ({ identity }: Check): string => hashText(identity).slice(0, keyLength);

/**
 * The timelines of all checks. Only changes are kept: a result that repeats the state stores nothing, and moves on the
 * time at which the next one is due. So whatever stops the results, be it a lost runner or a check period, shows as a
 * time with no data.
 */
export class Timelines {
  leaderless: readonly Interval[] = [];
  readonly #termStartMs: number;
  readonly #byKey = new Map<string, Tracked>();
  /** The digits of the records that must be written again. */
  readonly #dirty = new Set<string>();
  #upkeeps = 0;
  #savedInUpkeep = 0;
  /** The characters of all timelines, at the latest upkeep. */
  #size = 0;

  constructor(termStartMs: number) {
    this.#termStartMs = termStartMs;
  }

  record(check: Check, status: Status, nowMs: number): void {
    const key = keyOf(check);
    const tracked = this.#byKey.get(key);
    const timeline = tracked ? withState(this.#asOf(tracked, check, nowMs), status, nowMs) : newTimeline(status, nowMs);
    this.#set(key, timeline, tracked).dueMs = nowMs + lifetimeMs(check);
  }

  spans(check: Check, nowMs: number): Span[] {
    const tracked = this.#byKey.get(keyOf(check));
    return tracked === undefined ? [] : spansOf(this.#asOf(tracked, check, nowMs), nowMs);
  }

  /** Keeps timelines with their checks when identities shift, as after an unnamed instance is inserted. */
  move(pairs: readonly (readonly [before: Check, after: Check])[]): void {
    const moving = pairs.map(([before, after]) => [keyOf(after), this.#byKey.get(keyOf(before))] as const);
    for (const check of pairs.flat()) this.#delete(keyOf(check));
    for (const [key, tracked] of moving) if (tracked !== undefined) this.#byKey.set(key, tracked);
  }

  /** Puts the stored timelines in front of what this term has seen so far. Returns how many records were damaged. */
  restore(records: ReadonlyMap<string, string>): number {
    const leaderless = decodeLeaderless(records.get(leaderlessKey), this.#termStartMs);
    this.leaderless = leaderless ?? [];
    let damaged = 0;
    for (const [name, record] of records) {
      if (!name.startsWith(recordPrefix)) continue;
      const digits = name.slice(recordPrefix.length);
      for (const line of record.split("\n")) {
        const [key, stored] = [digits + line.slice(0, keyLength - recordDigits), line.slice(keyLength - recordDigits)];
        if (!isTimeline(stored)) {
          this.#dirty.add(digits);
          damaged++;
          continue;
        }
        // Without the record of leaders, nothing says how long the last state was watched.
        this.#restoreOne(key, leaderless ? stored : withState(stored, null, 0));
      }
    }
    return damaged;
  }

  /** Notes which results are overdue and which checks are gone, and keeps to the budget. It yields after each check. */
  *upkeep(checks: Iterable<Check>, now: () => number): Generator<void> {
    const upkeep = ++this.#upkeeps;
    for (const check of checks) {
      yield;
      const key = keyOf(check);
      const tracked = this.#byKey.get(key);
      if (tracked !== undefined) this.#set(key, this.#asOf(tracked, check, now()), tracked);
    }
    yield* this.#dropRemoved(upkeep, now());
    const lengths = Array.from(this.#byKey.values(), ({ timeline }) => timeline.length + keyLength);
    const share = Math.max(Math.min(fairShare(lengths, totalBudget) - keyLength, longestTimeline), shortestTimeline);
    this.#size = Math.min(
      lengths.reduce((total, length) => total + length, 0),
      totalBudget,
    );
    const maxSpans = Math.floor(share / charactersPerMergedSpan) - 1;
    for (const [key, tracked] of this.#byKey) {
      yield;
      if (tracked.timeline.length <= share) continue;
      this.#set(key, compacted(tracked.timeline, maxSpans, this.leaderless, now()), tracked);
    }
  }

  /** Small timelines are saved after every upkeep, and large ones after every few. */
  get isSaveDue(): boolean {
    return this.#size <= (this.#upkeeps - this.#savedInUpkeep) * writeBudget;
  }

  save(write: Write, nowMs: number): void {
    this.#savedInUpkeep = this.#upkeeps;
    const lines = new Map(Array.from(this.#dirty, (digits): [string, string[]] => [digits, []]));
    for (const [key, { timeline }] of lines.size > 0 ? this.#byKey : []) {
      lines.get(key.slice(0, recordDigits))?.push(key.slice(recordDigits) + timeline);
    }
    for (const [digits, record] of lines) write(recordPrefix + digits, record.join("\n") || undefined);
    this.#dirty.clear();
    write(leaderlessKey, encodeLeaderless(this.leaderless, nowMs));
  }

  /** The timeline, ended when the next result was due if that has not come. */
  #asOf({ timeline, dueMs }: Tracked, check: Check, nowMs: number): string {
    const lateMs = (dueMs ?? this.#termStartMs + lifetimeMs(check)) + graceMs;
    return nowMs <= lateMs ? timeline : withState(timeline, null, dueMs ?? this.#termStartMs);
  }

  #restoreOne(key: string, stored: string): void {
    const seen = this.#byKey.get(key);
    if (seen === undefined) {
      this.#byKey.set(key, { timeline: stored, dueMs: undefined, foundIn: 0 });
      return;
    }
    const spans = spansOf(seen.timeline, 0);
    // The stored state does not last until a first result that came late.
    const cameLate = (spans[0]?.startMs ?? 0) > this.#termStartMs + graceMs;
    seen.timeline = cameLate ? withState(stored, null, this.#termStartMs) : stored;
    // A span that had to be merged before the store could be read has no one state, and is given up.
    for (const span of spans)
      seen.timeline = withState(seen.timeline, "state" in span ? span.state : null, span.startMs);
  }

  *#dropRemoved(upkeep: number, nowMs: number): Generator<void> {
    const removed: { readonly key: string; readonly sinceMs: number }[] = [];
    for (const [key, tracked] of this.#byKey) {
      yield;
      if (tracked.foundIn === upkeep) continue;
      tracked.timeline = this.#ended(key, tracked, nowMs);
      removed.push({ key, sinceMs: currentSinceMs(tracked.timeline) });
    }
    removed.sort((a, b) => b.sinceMs - a.sinceMs);
    for (const [rank, { key, sinceMs }] of removed.entries()) {
      const isBack = this.#byKey.get(key)?.foundIn === upkeep;
      if (!isBack && nowMs - sinceMs > (rank < maxRemoved ? monthMs : removedGraceMs)) this.#delete(key);
    }
  }

  #ended(key: string, { timeline, dueMs = this.#termStartMs }: Tracked, nowMs: number): string {
    if (currentState(timeline) !== null) this.#dirty.add(key.slice(0, recordDigits));
    return withState(timeline, null, Math.min(dueMs, nowMs));
  }

  /** It also notes that the check exists. */
  #set(key: string, timeline: string, known: Tracked | undefined): Tracked {
    if (timeline !== known?.timeline) this.#dirty.add(key.slice(0, recordDigits));
    const tracked = known ?? { timeline, dueMs: undefined, foundIn: 0 };
    if (known === undefined) this.#byKey.set(key, tracked);
    tracked.timeline = timeline;
    tracked.foundIn = this.#upkeeps;
    return tracked;
  }

  #delete(key: string): void {
    this.#byKey.delete(key);
    this.#dirty.add(key.slice(0, recordDigits));
  }
}

/** How long one result stands for the check's state. */
function lifetimeMs(check: Check): number {
  return isPassive(check) ? (rulesOf(check).freshness?.timeoutMs ?? Infinity) : intervalMs(check);
}
