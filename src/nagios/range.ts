import { UserError } from "../runtime/errors.js";

/** A Nagios threshold. Both ends belong to it. */
export interface Range {
  readonly start: number;
  readonly end: number;
  /** With `@` it alerts on the values inside, else on those outside. */
  readonly inside: boolean;
}

export interface RangeScale {
  /** The unit of the values that will be tested, such as `ms`. By default seconds, bytes, bits, watts or hertz. */
  readonly unit?: string;
  /** The values are fractions, so `5%` is 0.05. By default it is 5. */
  readonly fraction?: boolean;
}

interface Unit {
  readonly measures: string;
  /** In the base unit: `times / per`. A division keeps `300ms` equal to 0.3. */
  readonly times: number;
  readonly per: number;
}

const units = new Map<string, Unit>();
const add = (name: string, measures: string, times = 1, per = 1): unknown => units.set(name, { measures, times, per });
for (const base of ["", "B", "b", "Bps", "bps", "W", "Hz"]) {
  const step = /^b/i.test(base) ? 1024 : 1000;
  add(base || "c", base);
  add(`k${base}`, base, step);
  for (const [index, prefix] of [..."KMGTPE"].entries()) {
    add(prefix + base, base, step ** (index + 1));
    if (step === 1024) add(`${prefix}i${base}`, base, step ** (index + 1));
  }
}
for (const base of ["s", "W", "Hz"]) {
  for (const [index, prefix] of [..."munp"].entries()) add(prefix + base, base, 1, 1000 ** (index + 1));
}
for (const [name, seconds] of Object.entries({ s: 1, min: 60, h: 3600, d: 86_400 })) add(name, "s", seconds);
add("%", "%");

/** Reads `[@][start:][end]`, where each end may have a unit: `10`, `10:`, `~:200ms`, `@1MB:2GB`. */
export function parseRange(text: string, scale: RangeScale = {}): Range {
  const inside = text.trimStart().startsWith("@");
  const ends = text.trim().replace(/^@/, "");
  const parts = ends.split(":").map((part) => part.trim());
  const [first = "", last = ""] = parts.length === 1 ? ["", ...parts] : parts;
  if (parts.length > 2 || first + last === "") throw notARange(text);
  const start = first === "" ? 0 : first === "~" ? -Infinity : amountOf(first, text, scale);
  const end = last === "" ? Infinity : amountOf(last, text, scale);
  if (start > end) {
    const fix = first === "" ? `A missing start is 0: write ~:${last}` : "Write the smaller end first";
    throw new UserError(`The range "${text}" starts above its end. ${fix}.`);
  }
  return { start, end, inside };
}

export function alertsOn({ start, end, inside }: Range, value: number): boolean {
  return (value >= start && value <= end) === inside;
}

function amountOf(part: string, range: string, scale: RangeScale): number {
  const [, digits, name = ""] = /^([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?) *([A-Za-zµ%]*)$/.exec(part) ?? [];
  if (digits === undefined) throw notARange(range);
  if (name === "") return Number(digits);
  if (name === "%" && scale.fraction) return Number(digits) / 100;
  const from = unitNamed(name);
  const to = scale.unit === undefined ? { ...from, times: 1, per: 1 } : unitNamed(scale.unit);
  if (from.measures !== to.measures && from.measures !== "") {
    throw new UserError(`The range "${range}" is in ${name}, which cannot be turned into ${scale.unit}.`);
  }
  return (Number(digits) * from.times * to.per) / (from.per * to.times);
}

function unitNamed(name: string): Unit {
  const unit = units.get(name.replace("µ", "u"));
  if (unit !== undefined) return unit;
  throw new UserError(`"${name}" is not a unit. Write one such as ms, s, min, B, KB, MB, GB, Mbps or %.`);
}

function notARange(text: string): UserError {
  return new UserError(`"${text}" is not a range. Write one such as 10, 10:, ~:200ms, 10:20 or @1MB:2MB.`);
}
