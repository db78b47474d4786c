// The dates in a period's rule, in the forms that Nagios has: `december 25`, `monday -1 may`, `day 1 - 15 / 2`.
import { UserError } from "../runtime/errors.js";

/** Tells whether a day, counted from 1970-01-01, is among the dates. */
export type Dates = (day: number) => boolean;

/** One end of a range. With neither year nor month it comes back each month, and with a month each year. */
interface DateForm {
  readonly year?: number;
  /** From 0. */
  readonly month?: number;
  /** Days since 1970-01-01, modulo 7. */
  readonly weekday?: number;
  /** The day of the month, or which of the month's weekdays. It counts from the month's end if negative. */
  readonly position: number;
}

const dayMs = 86_400_000;
/** Day 0, 1970-01-01, was a Thursday. */
export const weekdayNames = ["thursday", "friday", "saturday", "sunday", "monday", "tuesday", "wednesday"];
const monthNames = "january february march april may june july august september october november december".split(" ");

const wordOf = (names: readonly string[]): string =>
  `(?:${names.flatMap((name) => [name, name.slice(0, 3)]).join("|")})`;
const [month, weekday] = [wordOf(monthNames), wordOf(weekdayNames)];
const position = String.raw`-?\d{1,2}(?![\dx:])`;
const date = String.raw`\d{4}-\d\d-\d\d|${weekday} ${position}(?: ${month}\b(?! ${position}))?|(?:${month}|day) ${position}`;
const range = new RegExp(
  String.raw`(?<=^|[ ,])(${date})(?: ?- ?(${date}|${position}))?(?: ?/ ?(\d{1,4}))?(?=$|[ ,])`,
  "gi",
);

/** Splits a rule into its words, of which each date or range of dates is one. */
export function wordsAndDates(rule: string): (string | Dates)[] {
  const text = rule.replace(/\s+/g, " ");
  const wordsIn = (part: string): string[] => part.split(/[ ,]+/).filter((word) => word !== "");
  const parts: (string | Dates)[] = [];
  let done = 0;
  for (const { 0: all, 1: first = "", 2: last, 3: step, index } of text.matchAll(range)) {
    parts.push(...wordsIn(text.slice(done, index)), readRange(all, first, last, step));
    done = index + all.length;
  }
  return [...parts, ...wordsIn(text.slice(done))];
}

function readRange(text: string, firstText: string, lastText?: string, stepText?: string): Dates {
  const first = readDate(firstText);
  // In `july 10 - 15`, the end takes its month from the start.
  const isShort = /^-?\d+$/.test(lastText ?? "");
  const last = isShort ? checked({ ...first, position: Number(lastText) }, text) : readDate(lastText ?? firstText);
  const step = Number(stepText ?? 1);
  if (step === 0) throw new UserError(`"${text}" repeats every 0 days. Write 1 or more after "/".`);
  if (
    (first.year === undefined) !== (last.year === undefined) ||
    (first.month === undefined) !== (last.month === undefined)
  ) {
    throw new UserError(`The ends of "${text}" are of two kinds. Give both a year, both a month, or neither.`);
  }
  const within = (day: number, from: number, to: number): boolean =>
    day >= from && day <= to && (day - from) % step === 0;

  if (first.year !== undefined) {
    const from = dayOf(first, 0, 0);
    const to = lastText === undefined && stepText !== undefined ? Infinity : dayOf(last, 0, 0);
    if (to < from) throw new UserError(`"${text}" ends before it starts. Swap its dates.`);
    return (day) => within(day, from, to);
  }
  const everyMonths = first.month === undefined ? 1 : 12;
  const coversFrom = (day: number, year: number, month: number): boolean => {
    const from = dayOf(first, year, month);
    // A month has no 31st or fifth Monday to start on, but a range that should end there ends with the month.
    if (Number.isNaN(from)) return false;
    const to = dayOf(last, year, month, "clamp");
    return within(day, from, to >= from ? to : dayOf(last, year, month + everyMonths, "clamp"));
  };
  return (day) => {
    const now = new Date(day * dayMs);
    // A range such as `december 20 - january 5` may have begun in the year or month before.
    return [0, everyMonths].some((back) => coversFrom(day, now.getUTCFullYear(), now.getUTCMonth() - back));
  };
}

/** The day that a form names in or around a month, which may lie outside 0 to 11. NaN if there is no such day. */
function dayOf(form: DateForm, year: number, month: number, ifMissing?: "clamp"): number {
  const months = form.month === undefined ? month : form.month + 12 * Math.floor(month / 12);
  const start = Date.UTC(form.year ?? year, months, 1) / dayMs;
  const end = Date.UTC(form.year ?? year, months + 1, 0) / dayMs;
  const { weekday, position } = form;
  let day = position > 0 ? start + position - 1 : end + position + 1;
  if (weekday !== undefined) {
    day =
      position > 0
        ? start + ((weekday - (start % 7) + 7) % 7) + 7 * (position - 1)
        : end - (((end % 7) - weekday + 7) % 7) + 7 * (position + 1);
  }
  if (day >= start && day <= end) return day;
  return ifMissing === "clamp" ? Math.min(Math.max(day, start), end) : Number.NaN;
}

function readDate(text: string): DateForm {
  const [first = "", number, third] = text.toLowerCase().split(" ");
  if (number === undefined) {
    const [year, month = 0, day = 0] = first.split("-").map(Number);
    const ms = Date.parse(first);
    if (!Number.isNaN(ms) && new Date(ms).toISOString().startsWith(first))
      return { year, month: month - 1, position: day };
    throw new UserError(`There is no date ${text}. Write it as year-month-day.`);
  }
  const indexIn = (names: readonly string[], word = "-"): number | undefined => {
    const index = names.findIndex((name) => name.startsWith(word));
    return index < 0 ? undefined : index;
  };
  const form = { month: indexIn(monthNames, third ?? first), weekday: indexIn(weekdayNames, first) };
  return checked({ ...form, position: Number(number) }, text);
}

function checked(form: DateForm, text: string): DateForm {
  const most = form.weekday === undefined ? 31 : 5;
  if (form.position !== 0 && Math.abs(form.position) <= most) return form;
  throw new UserError(`There is no date "${text}". Count from 1 to ${most}, or back from -1 for the last.`);
}
