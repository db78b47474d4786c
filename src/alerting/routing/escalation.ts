import type { Alert } from "../alert.js";
import type { Reaction } from "../reactions/spec.js";

/**
 * Keeps the time since which a hard problem has waited for someone to take it, and returns whether that changed. The
 * count starts again after an acknowledgement or a downtime, so that the first line always gets its full time.
 */
export function timeEscalation(alert: Alert, isSilenced: boolean, nowMs: number): boolean {
  const { state, acknowledgement, unattendedMs } = alert;
  const isUnattended = state.status !== 0 && state.hard && acknowledgement === undefined && !isSilenced;
  alert.unattendedMs = isUnattended ? unattendedMs || nowMs : 0;
  return alert.unattendedMs !== unattendedMs;
}

/** Whether the problem has waited so long that the reaction's turn is over, and it gets no more reminders. */
export function isPastTurn({ unattendedMs }: Alert, { remindUntilMs }: Reaction, nowMs: number): boolean {
  return unattendedMs !== 0 && nowMs >= unattendedMs + remindUntilMs;
}

/** From when the reaction may hear of the alert. Once it has, it hears the rest of that problem like any other. */
export function escalatesAtMs(alert: Alert, { name, escalateMs }: Reaction): number {
  const { open = 0, flapping = false } = alert.channels.get(name)?.told ?? {};
  if (escalateMs === 0 || open !== 0 || flapping) return 0;
  return alert.unattendedMs === 0 ? Infinity : alert.unattendedMs + escalateMs;
}
