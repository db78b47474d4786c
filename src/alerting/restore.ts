import type { Check } from "../integration/check.js";
import { isPassive } from "../integration/check.js";
import { toldNothing } from "./channel.js";
import type { Engine } from "./engine.js";
import { decodeEntry, type Entry } from "./entry.js";
import type { Reaction } from "./reactions/spec.js";

/**
 * Takes over the records of earlier terms. Each entry is lost until its check is found.
 * Returns the keys of the records that are damaged.
 */
export function restore(
  engine: Engine,
  records: ReadonlyMap<string, string>,
  reactions: readonly Reaction[],
  nowMs: number,
): string[] {
  const damaged: string[] = [];
  for (const [key, record] of records) {
    let entry: Entry;
    try {
      entry = decodeEntry(key, record);
    } catch {
      damaged.push(key);
      continue;
    }
    for (const name of entry.channels.keys()) {
      if (!reactions.some((reaction) => reaction.name === name)) entry.channels.delete(name);
    }
    engine.ledger.lose(entry, nowMs);
  }
  return damaged;
}

/**
 * After records were restored late, a check may have two entries. The one from memory stays if it has notified,
 * since its problem must be closed, and else the stored one. If both have, the stored one is superseded, and closes
 * its problem when the other does. Returns the keys of the records that are no longer needed.
 */
export function mergeLate(engine: Engine, reactions: readonly Reaction[]): string[] {
  const { ledger } = engine;
  const checks = [...engine.checks()];
  const dropped: string[] = [];
  for (const stored of ledger.all) {
    const twin = stored.unseen && ledger.get(stored.identity);
    if (!twin || stored.isSuperseded) continue;
    const loser = twin.hasUnfinishedNotices ? stored : twin;
    twin.downtimes = stored.downtimes;
    if (twin.state.status === stored.state.status && twin.state.status !== 0) {
      twin.acknowledgement = stored.acknowledgement;
    }
    if (loser === stored) keepOnlyEnds(stored, twin, reactions);
    if (loser.hasUnfinishedNotices) {
      loser.downtimes = [];
      ledger.supersede(loser);
      continue;
    }
    if (loser === twin && twin.check !== undefined && isPassive(twin.check)) catchUp(engine, stored, twin, twin.check);
    loser.timer?.cancel();
    ledger.delete(loser);
    dropped.push(loser.key);
  }
  ledger.find(checks);
  return dropped;
}

/** Leaves a stored entry only what closes its pages. No lane has it in hand yet, as one may have its twin. */
function keepOnlyEnds(stored: Entry, twin: Entry, reactions: readonly Reaction[]): void {
  for (const { name, mirrors } of reactions) {
    const channel = stored.channels.get(name);
    if (channel === undefined) continue;
    const { told, queue } = channel;
    const { open, flapping } = twin.channels.get(name)?.told ?? toldNothing;
    // Alertmanager knows an alert by its labels, so it has one for both problems if they have one severity.
    if (mirrors && told.open === open && told.flapping === flapping) stored.channels.delete(name);
    else queue.splice(0, Infinity, ...queue.filter(({ type }) => type === "recovery" || type === "flapping_stop"));
  }
}

/** A passive check's result may not come again for a day, so one that came meanwhile counts for the stored entry. */
function catchUp(engine: Engine, stored: Entry, twin: Entry, check: Check): void {
  if (twin.startedMs === 0) return;
  stored.startedMs = twin.startedMs;
  stored.seenMs = twin.seenMs;
  engine.apply(stored, check, { status: twin.state.status, output: twin.output, breached: twin.breached }, "attempt");
}
