// Works out what holds an alert's notices back: a downtime, a period, an acknowledgement or a master.

import type { Alert } from "../alert.js";
import { currentDowntime, nextBoundaryMs } from "../downtimes/downtime.js";
import type { AlertEngine } from "../engine.js";
import type { Rules } from "../rules.js";
import { msToNextMinute, type Notified } from "./notifier.js";

/** How soon a check whose failure a master explained runs again, once that master is back. */
export const excusedPollMs = 30_000;

interface Circumstances {
  readonly rules: Rules;
  readonly masterFailed: boolean;
  readonly checkRemoved: boolean;
}

/** Queues the notices that are due. If something holds one back, `heldUntilMs` is when to look again. */
export function notifyUnlessHeld(
  engine: AlertEngine,
  alert: Alert,
  { rules, masterFailed, checkRemoved }: Circumstances,
  nowMs: number,
): Notified & { readonly heldUntilMs: number } {
  const { check } = alert;
  const outsidePeriod = rules.notificationPeriod?.(nowMs) === false;
  // Nobody can cancel the downtime of a removed check, so it must not keep that check's problem open.
  const downtimes = check === undefined ? [] : engine.downtimesOf(check, nowMs);
  const inDowntime = currentDowntime(downtimes, nowMs) !== undefined;
  // No event tells this alert when its master recovers, or when the downtime of its Service is cancelled.
  const dependsOnOthers = masterFailed || (inDowntime && downtimes.length > alert.downtimes.length);
  let pollMs = dependsOnOthers ? 5000 : outsidePeriod ? msToNextMinute(nowMs) : Infinity;
  const silenced = masterFailed || outsidePeriod || inDowntime;
  const problemHeld = (): boolean => {
    if (alert.acknowledgement !== undefined) return true;
    pollMs = 500;
    return check !== undefined && engine.failures.isCauseUndecided(alert, check, nowMs);
  };
  const muted = inDowntime || alert.acknowledgement !== undefined;
  const unreachable = check !== undefined && engine.failures.notifiesAsUnreachable(check);
  const situation = { rules, silenced, muted, unreachable, problemHeld, checkRemoved };
  const notified = engine.notifier.notify(alert, situation, nowMs);
  const boundaryMs = alert.problem === undefined ? Infinity : nextBoundaryMs(downtimes, nowMs);
  // A failure that a master explains owes no notice yet, but its check's next run may be a day away.
  const excusedUntilMs = (masterFailed || unreachable) && alert.state.status !== 0 ? nowMs + excusedPollMs : Infinity;
  return { ...notified, heldUntilMs: Math.min(notified.held ? nowMs + pollMs : Infinity, boundaryMs, excusedUntilMs) };
}
