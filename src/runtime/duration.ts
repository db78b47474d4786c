const unitMs: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Reads seconds, or amounts with units as in `90s` and `48h 15m`, as milliseconds. Anything else is NaN. */
export function durationMs(written: unknown): number {
  if (typeof written === "number") return written * 1000;
  if (typeof written !== "string") return Number.NaN;
  const text = written.trim().toLowerCase();
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * 1000;
  let total = 0;
  const rest = text.replace(/(\d+(?:\.\d+)?)(ms|[smhd])\s*/gy, (_all, amount: string, unit: string) => {
    total += Number(amount) * (unitMs[unit] ?? Number.NaN);
    return "";
  });
  return rest === "" && text !== "" ? total : Number.NaN;
}

/** The two largest units, as in `1h 5m`. */
export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.max(ms, 0) / 1000}s`;
  const seconds = Math.round(ms / 1000);
  const amounts = [seconds / 86_400, (seconds / 3600) % 24, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const first = amounts.findIndex((amount) => amount > 0);
  return amounts
    .flatMap((amount, index) => (amount > 0 && index <= first + 1 ? `${amount}${"dhms"[index]}` : []))
    .join(" ");
}
