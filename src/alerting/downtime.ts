/** A stretch of time in which a check's reactions are held. Times are Unix milliseconds. */
export interface Downtime {
  readonly id: string;
  readonly startMs: number;
  readonly endMs: number;
  /** Set until a flexible downtime begins: it lasts this long from the first problem between start and end. */
  readonly flexibleMs?: number;
  readonly author: string;
  readonly comment: string;
}

/** Drops the downtimes that have ended, and begins flexible ones. The same array comes back if none changed. */
export function advanceDowntimes(all: readonly Downtime[], hasProblem: boolean, nowMs: number): readonly Downtime[] {
  const begins = ({ flexibleMs, startMs }: Downtime): boolean =>
    flexibleMs !== undefined && hasProblem && startMs <= nowMs;
  if (!all.some((downtime) => downtime.endMs <= nowMs || begins(downtime))) return all;
  return all
    .filter(({ endMs }) => endMs > nowMs)
    .map((downtime) => {
      const { flexibleMs = 0, ...fixed } = downtime;
      return begins(downtime) ? { ...fixed, startMs: nowMs, endMs: nowMs + flexibleMs } : downtime;
    });
}

export function isInEffect({ startMs, endMs, flexibleMs }: Downtime, nowMs: number): boolean {
  return flexibleMs === undefined && startMs <= nowMs && nowMs < endMs;
}

/** When the next one starts or ends. */
export function nextBoundaryMs(all: readonly Downtime[], nowMs: number): number {
  return Math.min(...all.map(({ startMs, endMs }) => (startMs > nowMs ? startMs : endMs)));
}
