import { UserError } from "../runtime/errors.js";

/** A Nagios threshold. Both ends belong to it. */
export interface Range {
  readonly start: number;
  readonly end: number;
  /** With `@` it alerts on the values inside, else on those outside. */
  readonly inside: boolean;
}

interface RangeScale {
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
for (const base of ["", "B", "b", "Bps", "bps", "W", "Hz"]) {
  const step = /^b/i.test(base) ? 1024 : 1000;
  if (base !== "") units.set(base, { measures: base, times: 1, per: 1 });
  [..."KMGTPE"].forEach((prefix, index) => {
    const unit = { measures: base, times: step ** (index + 1), per: 1 };
    for (const spelling of [prefix, ...(index === 0 ? ["k"] : []), ...(step === 1024 ? [`${prefix}i`] : [])]) {
      units.set(spelling + base, unit);
    }
  });
}
for (const base of ["s", "W", "Hz"]) {
  [..."munp"].forEach((prefix, index) => {
    units.set(prefix + base, { measures: base, times: 1, per: 1000 ** (index + 1) });
  });
}
for (const [name, times] of Object.entries({ s: 1, min: 60, h: 3600, d: 86_400 })) {
  units.set(name, { measures: "s", times, per: 1 });
}
units.set("%", { measures: "%", times: 1, per: 1 }).set("c", { measures: "", times: 1, per: 1 });

/** Reads `[@][start:][end]`, where each end may have a unit: `10`, `10:`, `~:200ms`, `@1MB:2GB`. */
export function parseRange(text: string, scale: RangeScale = {}): Range {
  const inside = text.trimStart().startsWith("@");
  const parts = text
    .trim()
    .slice(inside ? 1 : 0)
    .split(":")
    .map((part) => part.trim());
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
