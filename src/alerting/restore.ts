import { isPassive } from "../integration/check.js";
import type { Alert } from "./alert.js";
import { decodeAlert } from "./alert-record.js";
import type { TermContext } from "./alerting.js";
import type { AlertEngine } from "./engine.js";
import { toldNothing } from "./notices/channel.js";
import type { Reaction } from "./reactions/spec.js";

/**
 * Takes over the records of earlier terms. Each alert is detached until its check turns up. `late` says that alerting
 * has already started without them.
 */
export function restore(context: TermContext, records: ReadonlyMap<string, string>, late: boolean): void {
  const { engine, store, reactions, clock, log } = context;
  const damaged: string[] = [];
  for (const [key, record] of records) {
    try {
      const alert = decodeAlert(key, record, reactions);
      engine.alerts.detach(alert, clock.now());
      engine.groups.track(alert);
    } catch {
      damaged.push(key);
    }
  }
  if (damaged.length > 0) log.error({ records: damaged.length }, "Damaged alert states were dropped");
  for (const key of damaged) store.write(key, undefined);
  if (late) mergeLate(context);
  for (const alert of engine.alerts.all) {
    // What was decided while the store was unreadable has never been written.
    engine.review(alert, late);
    if (!alert.isSuperseded) engine.offerNotices(alert);
  }
}

/**
 * When the store could be read only after alerting had started, a check may have two alerts: a stored one and one in
 * memory. The one in memory stays if it has sent a notice, since its problem must be closed, and otherwise the stored
 * one stays. If both have, the stored one is superseded, and closes its problem when the other does.
 */
function mergeLate({ engine, store, reactions }: TermContext): void {
  const { alerts } = engine;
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
    if (loser === inMemory) catchUp(engine, stored, inMemory);
    loser.timer?.cancel();
    alerts.delete(loser);
    store.write(loser.key, undefined);
  }
  alerts.reattach([...engine.checks()]);
}

/**
 * Drops the stored alert's waiting notices, except those that close a problem. That is safe, since no queue has it yet.
 */
function keepOnlyClosingNotices(stored: Alert, inMemory: Alert, reactions: readonly Reaction[]): void {
  for (const { name, type: reactionType } of reactions) {
    const channel = stored.channels.get(name);
    if (channel === undefined) continue;
    const { told, queue } = channel;
    const { open, flapping } = inMemory.channels.get(name)?.told ?? toldNothing;
    // Alertmanager knows an alert by its labels, so it has one for both problems if they have one severity.
    const isShared = reactionType === "alertmanager" && told.open === open && told.flapping === flapping;
    if (isShared) stored.channels.delete(name);
    else queue.splice(0, Infinity, ...queue.filter(({ type }) => type === "recovery" || type === "flapping_stop"));
  }
}

/** A passive check's result may not come again for a day, so one that came meanwhile counts for the stored alert. */
function catchUp(engine: AlertEngine, stored: Alert, inMemory: Alert): void {
  const { check, state, output, breached, startedMs, seenMs } = inMemory;
  if (check === undefined || !isPassive(check) || startedMs === 0) return;
  stored.startedMs = startedMs;
  stored.seenMs = seenMs;
  engine.apply(stored, check, { status: state.status, output, breached }, "attempt");
}
