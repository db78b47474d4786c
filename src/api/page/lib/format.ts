// Numbers and times as people read them. Times are in the browser's zone.
export const [minuteMs, hourMs, dayMs] = [60_000, 3_600_000, 86_400_000];

export function number(value: number): string {
  return value.toLocaleString("en-US");
}

/** As in `1 check` and `1,200 checks`. */
export function counted(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** A measured value, to three digits. */
export function figure(value: number): string {
  const notation = Math.abs(value) >= 1e5 ? "compact" : "standard";
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3, notation });
}

export function runTime(ms: number): string {
  return ms < 1000 ? `${figure(ms < 10 ? Number(ms.toFixed(1)) : Math.round(ms))} ms` : `${figure(ms / 1000)} s`;
}

/** As in `40 s`, `12 min` and `3 h 5 min`. */
export function duration(ms: number): string {
  const both = (large: string, small: number, unit: string): string =>
    small < 1 ? large : `${large} ${Math.floor(small)} ${unit}`;
  if (ms < minuteMs) return `${Math.max(0, Math.floor(ms / 1000))} s`;
  if (ms < hourMs) return `${Math.floor(ms / minuteMs)} min`;
  if (ms < dayMs) return both(`${Math.floor(ms / hourMs)} h`, (ms % hourMs) / minuteMs, "min");
  return both(`${Math.floor(ms / dayMs)} d`, (ms % dayMs) / hourMs, "h");
}

/** The time of day, with the date unless that is today. */
export function clockTime(ms: number, precision: "minutes" | "seconds" = "minutes"): string {
  const date = new Date(ms);
  const time = date.toLocaleTimeString("en-GB", { timeStyle: precision === "seconds" ? "medium" : "short" });
  const today = new Date();
  if (date.toDateString() === today.toDateString()) return time;
  const year = date.getFullYear() === today.getFullYear() ? undefined : "numeric";
  return `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short", year })}, ${time}`;
}

/** It rounds down, so that only a share with no failure at all shows as 100%. */
export function percent(ratio: number): string {
  return `${Math.floor(ratio * 10_000 + 1e-9) / 100}%`;
}
