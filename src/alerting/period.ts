// The syntax of `check_period` and `notification_period`.
import { isList, isMapping, type Value } from "../integration/value.js";
import { UserError } from "../runtime/errors.js";
import { type Dates, weekdayNames, wordsAndDates } from "./period-dates.js";
import { readList, readMapping, readText } from "./read.js";

/** Tells whether an instant lies within the period. */
export type Period = (wallMs: number) => boolean;

interface Rule {
  readonly except: boolean;
  /** Weekdays and dates are counted in days from 1970-01-01. A rule that has neither holds on every day. */
  readonly weekdays: ReadonlySet<number>;
  readonly dates: readonly Dates[];
  /** Minutes from the day's midnight. An end above a day's worth runs into the next day. */
  readonly spans: readonly (readonly [from: number, to: number])[];
}

const dayMinutes = 1440;
const example = 'Write a period such as "Mon-Fri 09:00-17:00 Europe/Berlin"';

/** A list of rules. It may have lists within it, which is what a named period is written out as. */
interface Group {
  /** Undefined takes the zone of the group around it. */
  readonly zone: string | undefined;
  readonly included: readonly (Rule | Group)[];
  readonly excluded: readonly (Rule | Group)[];
}

const maxItems = 400;
const maxNestedItems = 2000;
const maxDepth = 20;

/**
 * Reads rules such as `Mon-Fri 09:00-17:00 Europe/Berlin; except december 25`, as text or as a list.
 * Times are what the zone's clocks show, so an hour that they skip never matches and one that they repeat does twice.
 */
export function readPeriod(value: Value): Period {
  const group = readGroup(value, 0, { items: 0 });
  const utc = zoneClock("UTC");
  return (wallMs) => groupCovers(group, wallMs, utc(wallMs));
}

/** A period on one line, with brackets around each period within it. */
export function describePeriod(value: Value): string {
  const describeItem = (item: Value): string => {
    if (isMapping(item)) return `except (${describePeriod(item.except ?? "")})`;
    return isList(item) ? `(${describePeriod(item)})` : String(item);
  };
  return (isList(value) ? value : [value]).map(describeItem).join("; ");
}

function readGroup(value: Value, depth: number, count: { items: number }): Group {
  if (depth > maxDepth) throw new UserError(`It has periods within periods, over ${maxDepth} deep. Flatten it.`);
  const zones = new Set<string>();
  const [included, excluded]: [(Rule | Group)[], (Rule | Group)[]] = [[], []];
  readList(value, maxItems, (item) => {
    if (++count.items > maxNestedItems) throw new UserError(`It has over ${maxNestedItems} rules in all. Shorten it.`);
    if (isList(item)) included.push(readGroup(item, depth + 1, count));
    else if (isMapping(item) && item.except !== undefined) {
      excluded.push(readGroup(readMapping(item, ["except"]).except ?? null, depth + 1, count));
    } else {
      const texts = readText(item).split(";");
      for (const rule of texts.flatMap((text) => readRule(text, zones) ?? [])) {
        (rule.except ? excluded : included).push(rule);
      }
    }
  });
  if (included.length + excluded.length === 0) throw new UserError(`It names no days or times. ${example}.`);
  if (zones.size > 1) throw new UserError(`It names the time zones ${[...zones].join(" and ")}. Keep one.`);
  return { zone: [...zones][0], included, excluded };
}

function groupCovers({ zone, included, excluded }: Group, wallMs: number, outerMinute: number): boolean {
  const minute = zone === undefined ? outerMinute : zoneClock(zone)(wallMs);
  const covers = (part: Rule | Group): boolean =>
    "spans" in part ? ruleCovers(part, minute) : groupCovers(part, wallMs, minute);
  return (included.length === 0 || included.some(covers)) && !excluded.some(covers);
}

function ruleCovers({ weekdays, dates, spans }: Rule, minute: number): boolean {
  const today = Math.floor(minute / dayMinutes);
  return [today, today - 1].some((day) => {
    const sinceMidnight = minute - day * dayMinutes;
    if (!spans.some(([from, to]) => sinceMidnight >= from && sinceMidnight < to)) return false;
    return weekdays.size + dates.length === 0 || weekdays.has(day % 7) || dates.some((has) => has(day));
  });
}

/** Undefined for text that holds at most a zone. */
function readRule(text: string, zones: Set<string>): Rule | undefined {
  const words = wordsAndDates(text);
  const except = typeof words[0] === "string" && words[0].toLowerCase() === "except";
  const weekdays = new Set<number>();
  const dates: Dates[] = [];
  const spans: [number, number][] = [];
  const readWord = (word: string | Dates): "days" | "times" | "zone" => {
    if (typeof word !== "string") {
      dates.push(word);
      return "days";
    }
    const days = word.split("-").map(weekdayNamed);
    if (/^(\d|(always|never|none)$)/i.test(word)) {
      spans.push(readSpan(word));
      return "times";
    }
    if (days.length > 2 || days.includes(-1)) {
      zones.add(readZone(word));
      return "zone";
    }
    const [first = 0, last = first] = days;
    for (let offset = 0; offset <= (last - first + 7) % 7; offset++) weekdays.add((first + offset) % 7);
    return "days";
  };
  const kinds = words
    .slice(except ? 1 : 0)
    .map(readWord)
    .filter((kind) => kind !== "zone");
  // In `Mon 09:00-17:00, Sat 10:00-12:00`, both spans would hold on both days.
  if (kinds.filter((kind, index) => kind !== kinds[index - 1]).length > 2) {
    throw new UserError(
      `"${text.trim().slice(0, 80)}" is more than one rule. Put ";" between days with different times.`,
    );
  }
  if (weekdays.size + dates.length + spans.length === 0) return undefined;
  return { except, weekdays, dates, spans: spans.length > 0 ? spans : [[0, dayMinutes]] };
}

function weekdayNamed(word: string): number {
  return word.length < 3 ? -1 : weekdayNames.findIndex((name) => name.startsWith(word.toLowerCase()));
}

function readSpan(word: string): [number, number] {
  if (/^(24x7|always)$/i.test(word)) return [0, dayMinutes];
  if (/^(never|none)$/i.test(word)) return [0, 0];
  const [from = Number.NaN, to = Number.NaN, ...rest] = word.split("-").map((time) => {
    const [, hours, minutes] = /^(\d\d?):([0-5]\d)$/.exec(time) ?? [];
    return Number(hours) * 60 + Number(minutes);
  });
  if (from < dayMinutes && to <= dayMinutes && from !== to && rest.length === 0) {
    return [from, to > from ? to : to + dayMinutes];
  }
  throw new UserError(`"${word}" is not a span of time. Write one such as 09:00-17:00, 22:00-06:00 or 00:00-24:00.`);
}

function readZone(word: string): string {
  try {
    zoneClock(word);
  } catch {
    throw new UserError(
      `"${word}" is not a weekday, a date, a span of time, a time zone or a name in the setting periods. ${example}.`,
    );
  }
  // `Intl` takes BST for Bangladesh, AST for Alaska, and EST for a zone with no daylight saving.
  // Europe's four are zones in their own right, with summer time.
  if (!/^(?!gmt|[cemw]et)[a-z]{2}t$/i.test(word)) return word;
  throw new UserError(`"${word}" is an abbreviation, and those are ambiguous. Name a zone such as Europe/London.`);
}

/** Gives the minutes from 1970-01-01 00:00 that a zone's clocks show. */
type ZoneClock = (wallMs: number) => number;

/** Shared, because a formatter takes tens of kilobytes. */
const zoneClocks = new Map<string, ZoneClock>([["utc", (wallMs) => Math.floor(wallMs / 60_000)]]);

function zoneClock(zone: string): ZoneClock {
  const known = zoneClocks.get(zone.toLowerCase());
  if (known !== undefined) return known;
  const format = new Intl.DateTimeFormat("en-US", { timeZone: zone, timeZoneName: "longOffset" });
  const clock: ZoneClock = (wallMs) => {
    const [, sign, hours = 0, minutes = 0] = /GMT([-+−])(\d+):(\d+)/.exec(format.format(wallMs)) ?? [];
    return Math.floor(wallMs / 60_000) + (sign === "+" ? 1 : -1) * (Number(hours) * 60 + Number(minutes));
  };
  zoneClocks.set(zone.toLowerCase(), clock);
  return clock;
}
