import { UserError } from "../../runtime/errors.js";

/** A stretch of time in which a check's reactions are held. Times are Unix milliseconds. */
export interface Downtime {
  readonly id: string;
  readonly startMs: number;
  readonly endMs: number;
  /** Set until a flexible downtime begins: it lasts this long from the first problem between start and end. */
  readonly flexibleMs?: number;
  readonly author: string;
  readonly comment: string;
  /** The selector of a downtime that belongs to no one check. */
  readonly match?: string;
}

export function requireFuture({ startMs, endMs }: Pick<Downtime, "startMs" | "endMs">, nowMs: number): void {
  if (startMs >= endMs) throw new UserError("A downtime must end after it starts.");
  if (endMs <= nowMs) throw new UserError("That downtime has ended already. Give a later end.");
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

/** Of those in effect, the one that ends last. */
export function currentDowntime(all: readonly Downtime[], nowMs: number): Downtime | undefined {
  return all.filter((downtime) => isInEffect(downtime, nowMs)).sort((a, b) => b.endMs - a.endMs)[0];
}

/** When the next one starts or ends. */
export function nextBoundaryMs(all: readonly Downtime[], nowMs: number): number {
  return Math.min(...all.map(({ startMs, endMs }) => (startMs > nowMs ? startMs : endMs)));
}
