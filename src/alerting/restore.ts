import type { Check } from "../integration/check.js";
import { isPassive } from "../integration/check.js";
import type { Alert } from "./alert.js";
import { decodeAlert } from "./alert-record.js";
import { toldNothing } from "./channel.js";
import type { AlertEngine } from "./engine.js";
import type { Reaction } from "./reactions/spec.js";

/**
 * Takes over the records of earlier terms. Each alert is detached until its check turns up. Returns the damaged keys.
 */
export function restore(
  engine: AlertEngine,
  records: ReadonlyMap<string, string>,
  reactions: readonly Reaction[],
  nowMs: number,
): string[] {
  const damaged: string[] = [];
  for (const [key, record] of records) {
    let alert: Alert;
    try {
      alert = decodeAlert(key, record);
    } catch {
      damaged.push(key);
      continue;
    }
    for (const name of alert.channels.keys()) {
      if (!reactions.some((reaction) => reaction.name === name)) alert.channels.delete(name);
    }
    engine.alerts.detach(alert, nowMs);
  }
  return damaged;
}

/**
 * When the store could be read only after alerting had started, a check may have two alerts: a stored one and one in
 * memory. The one in memory stays if it has sent a notice, since its problem must be closed, and otherwise the stored
 * one stays. If both have, the stored one is superseded, and closes its problem when the other does. Returns the keys
 * of the records that are no longer needed.
 */
export function mergeLate(engine: AlertEngine, reactions: readonly Reaction[]): string[] {
  const { alerts } = engine;
  const checks = [...engine.checks()];
  const dropped: string[] = [];
  for (const stored of alerts.all) {
    const inMemory = stored.awaitsCheck && alerts.get(stored.identity);
    if (!inMemory || stored.isSuperseded) continue;
    const loser = inMemory.hasUnfinishedNotices ? stored : inMemory;
    inMemory.downtimes = stored.downtimes;
    if (inMemory.state.status === stored.state.status && inMemory.state.status !== 0) {
      inMemory.acknowledgement = stored.acknowledgement;
    }
    if (loser === stored) keepOnlyClosingNotices(stored, inMemory, reactions);
    if (loser.hasUnfinishedNotices) {
      loser.downtimes = [];
      alerts.supersede(loser);
      continue;
    }
    if (loser === inMemory && inMemory.check !== undefined && isPassive(inMemory.check))
      catchUp(engine, stored, inMemory, inMemory.check);
    loser.timer?.cancel();
    alerts.delete(loser);
    dropped.push(loser.key);
  }
  alerts.reattach(checks);
  return dropped;
}

/**
 * Drops the stored alert's waiting notices, except those that close a problem. That is safe, since no queue has it yet.
 */
function keepOnlyClosingNotices(stored: Alert, inMemory: Alert, reactions: readonly Reaction[]): void {
  for (const { name, mirrors } of reactions) {
    const channel = stored.channels.get(name);
    if (channel === undefined) continue;
    const { told, queue } = channel;
    const { open, flapping } = inMemory.channels.get(name)?.told ?? toldNothing;
    // Alertmanager knows an alert by its labels, so it has one for both problems if they have one severity.
    if (mirrors && told.open === open && told.flapping === flapping) stored.channels.delete(name);
    else queue.splice(0, Infinity, ...queue.filter(({ type }) => type === "recovery" || type === "flapping_stop"));
  }
}

/** A passive check's result may not come again for a day, so one that came meanwhile counts for the stored alert. */
function catchUp(engine: AlertEngine, stored: Alert, inMemory: Alert, check: Check): void {
  if (inMemory.startedMs === 0) return;
  stored.startedMs = inMemory.startedMs;
  stored.seenMs = inMemory.seenMs;
  engine.apply(
    stored,
    check,
    { status: inMemory.state.status, output: inMemory.output, breached: inMemory.breached },
    "attempt",
  );
}
