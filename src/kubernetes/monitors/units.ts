/** Durations and sizes, as Prometheus spells them. Each function gives NaN for other text. */

const duration = /^(?:(\d+)y)?(?:(\d+)w)?(?:(\d+)d)?(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?(?:(\d+)ms)?$/;
const unitsMs = [365 * 86_400_000, 7 * 86_400_000, 86_400_000, 3_600_000, 60_000, 1000, 1];

/** Such as `1m30s`. */
export function millisecondsOf(text: string): number {
  const amounts = text === "" ? undefined : duration.exec(text)?.slice(1);
  return amounts?.reduce((sum, amount, index) => sum + Number(amount ?? 0) * (unitsMs[index] ?? 0), 0) ?? Number.NaN;
}

/** Such as `512KB`. A kilobyte is 1024 bytes, with or without the `i`. */
export function bytesOf(text: string): number {
  const [, amount, prefix = ""] = /^(0$|\d*\.?\d+(?=\D))(?:(?:([KMGTPE])i?)?B)?$/.exec(text) ?? [];
  return Math.trunc(Number(amount) * 1024 ** (prefix === "" ? 0 : "KMGTPE".indexOf(prefix) + 1));
}

/** Why Muster cannot scrape with this interval and timeout, if it cannot. It ends a sentence. */
export function timingFault(interval: string, timeout: string): string | undefined {
  const [intervalMs, timeoutMs] = [millisecondsOf(interval), millisecondsOf(timeout)];
  if (!(intervalMs > 0) || intervalMs % 1000 !== 0) return "write an interval of whole seconds, such as 30s";
  if (!(timeoutMs > 0)) return "write a timeout such as 10s";
  return timeoutMs > intervalMs ? `write a timeout that is no longer than the interval of ${interval}` : undefined;
}
