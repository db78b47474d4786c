import { type Status, statusNames } from "../../collector/report.js";
import { shorten } from "../../collector/result.js";
import { type Check, type CheckChanges, isPassive } from "../../integration/check.js";
import { sleep } from "../../runtime/clock.js";
import { Slices } from "../../runtime/loops.js";
import type { Alert } from "../alert.js";
import type { TermContext } from "../alerting.js";
import type { Downtime } from "../downtimes/downtime.js";
import type { AlertEngine } from "../engine.js";
import type { Notice, ProblemRef } from "../notices/channel.js";
import { rulesOf } from "../rules.js";
import { namespaceOf, ownerOf, subjectOf } from "../subject.js";
import { type StoredIncident, withEvent } from "./incident.js";
import { Incidents } from "./incidents.js";
import { HistoryStore } from "./store.js";
import { Timelines } from "./timelines.js";
import type { IncidentEvent } from "./types.js";

type HistoryOptions = Pick<TermContext, "records" | "term" | "view" | "tags" | "store" | "clock" | "log">;
type NoticeResult = Extract<IncidentEvent, { kind: "notice" }>["result"];

const saveIncidentsAfterMs = 1000;
/** Each incident may lie in another shard. So after a save of many, the next waits longer, which bounds the writes. */
const pausePerIncidentMs = 200;
const maxPauseMs = 15_000;
/** Timelines are stored at most this often. After a crash, the time since then has no data. */
const upkeepEveryMs = 60_000;
const sliceMs = 5;
const maxTextLength = 500;
/** The store has room for fewer incidents than this. */
const maxEarly = 20_000;

/**
 * Records incidents and timelines during one term. Alerting never waits for it: it starts empty, and merges in what
 * earlier terms stored once that is read.
 */
export class History {
  readonly incidents = new Incidents();
  readonly timelines: Timelines;
  readonly store: HistoryStore;
  readonly #options: HistoryOptions;
  /** By problem, what happened to those of earlier terms before their incidents could be read. Undefined after that. */
  #early: Map<string, IncidentEvent[]> | undefined = new Map();
  #cancelSave: (() => void) | undefined;
  #pausedUntilMs = 0;
  #hasWatched = false;
  #hasReconciled = false;

  constructor(options: HistoryOptions) {
    this.#options = options;
    this.store = new HistoryStore(options);
    this.timelines = new Timelines(options.clock.wall());
  }

  /** Takes the state that a result has given. */
  result(check: Check, status: Status): void {
    this.timelines.record(check, status, this.#options.clock.wall());
  }

  /** Records whatever the alert's incident does not say yet. `downtime` is the one in effect. */
  observe(alert: Alert, downtime: Downtime | undefined): void {
    const { check, problem, state, acknowledgement } = alert;
    if (problem === undefined) return;
    const isFailing = check !== undefined && state.status !== 0;
    const incident = this.incidents.get(problem.id) ?? (isFailing ? this.#open(check, problem) : undefined);
    const atMs = this.#options.clock.wall();
    const change = check === undefined ? { kind: "removed" as const, atMs } : this.#stateEvent(alert, check, incident);
    this.#addTo(problem.id, change);
    if (incident === undefined) return;
    incident.toldWith ??= toldWith(alert);
    if (!isFailing) return;
    for (const [reaction, { last }] of incident.toldWith === null ? alert.channels : []) {
      if (last?.result !== "skipped" || last.atMs < problem.sinceMs) continue;
      const { type, result, detail } = last;
      this.#add(incident, { kind: "notice", atMs: last.atMs, reaction, notice: type, result, detail });
    }
    if (acknowledgement === undefined) this.#add(incident, { kind: "unacknowledged", atMs });
    else this.#add(incident, { kind: "acknowledged", ...signatureOf(acknowledgement), atMs: acknowledgement.atMs });
    if (downtime === undefined) this.#add(incident, { kind: "downtime_ended", atMs });
    else this.#add(incident, { kind: "downtime", ...signatureOf(downtime), untilMs: downtime.endMs, atMs });
  }

  /** Records how a try to deliver a notice ended. */
  told(alert: Alert, reaction: string, notice: Notice, result: NoticeResult, detail: string): void {
    const id = this.incidentIdOf(alert, notice);
    const atMs = this.#options.clock.wall();
    if (id !== undefined) this.#addTo(id, { kind: "notice", atMs, reaction, notice: notice.type, result, detail });
  }

  /** Flapping may stop while there is no problem. That notice belongs to the check's latest incident. */
  incidentIdOf({ identity }: Alert, { problem }: Notice): string | undefined {
    return problem?.id ?? this.incidents.latestOf(identity)?.id;
  }

  /** Keeps history with its checks when their identities shift. */
  checksChanged({ replaced }: CheckChanges): void {
    const moved = replaced.filter(([before, after]) => before.identity !== after.identity);
    if (moved.length === 0) return;
    this.timelines.move(moved);
    this.incidents.move(new Map(moved.map(([before, after]) => [before.identity, after.identity])));
    this.#saveSoon();
  }

  /** Resolves when the term ends. */
  async run(engine: AlertEngine): Promise<void> {
    const { term, clock, log } = this.#options;
    const { signal } = term;
    // Upkeep does not wait for this, since it also bounds what is kept in memory while the store is unreadable.
    this.#restore().catch((err: unknown) => log.error({ err }, "Cannot take over the history"));
    for (await sleep(upkeepEveryMs, signal, clock); !signal.aborted; await sleep(upkeepEveryMs, signal, clock)) {
      if (!engine.knowsChecks) continue;
      await this.#upkeep(engine).catch((err: unknown) => log.error({ err }, "Cannot bring the history up to date"));
    }
    this.#hasWatched = engine.knowsChecks;
  }

  async close(): Promise<void> {
    this.#cancelSave?.();
    if (this.store.isOpen) {
      while (this.incidents.unsaved > 0) this.incidents.save(this.store.write);
      // A leader that never got to its checks has no data, and must not say that the stored states lasted until now.
      if (this.#hasWatched) this.timelines.save(this.store.write, this.#options.clock.wall());
    }
    await this.store.close();
  }

  async #restore(): Promise<void> {
    const records = await this.store.load();
    if (records === undefined) return;
    const damaged = this.incidents.restore(records, this.store.write) + this.timelines.restore(records);
    if (damaged > 0) this.#options.log.error({ records: damaged }, "Damaged parts of the history were dropped");
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const [id, events] of early) for (const event of events) this.#addTo(id, event);
    this.#saveSoon();
  }

  async #upkeep(engine: AlertEngine): Promise<void> {
    const { term, clock, store } = this.#options;
    if (this.store.isOpen && store.fault === undefined) this.#reconcile(engine);
    const slices = new Slices(sliceMs);
    for (const _step of this.timelines.upkeep(engine.checks(), () => clock.wall())) {
      if (slices.isOver) await slices.next();
      if (term.signal.aborted) return;
    }
    if (this.store.isOpen && this.timelines.isSaveDue) this.timelines.save(this.store.write, clock.wall());
    this.incidents.dropOld(this.store.write, clock.wall());
  }

  /** Alerts are stored sooner than history, so after a crash they may know of changes that history has lost. */
  #reconcile(engine: AlertEngine): void {
    const nowMs = this.#options.clock.wall();
    for (const { check, state, startedMs, seenMs } of this.#hasReconciled ? [] : engine.alerts.all) {
      // The next result of a passive check may be a day away.
      if (check === undefined || !isPassive(check) || startedMs === 0) continue;
      if (nowMs - seenMs < (rulesOf(check).freshness?.timeoutMs ?? Infinity)) this.result(check, state.status);
    }
    this.#hasReconciled = true;
    const live = new Set(Array.from(engine.alerts.all, ({ problem }) => problem?.id));
    const leaderLeftMs = this.timelines.leaderless.at(-1)?.startMs ?? nowMs;
    for (const incident of this.incidents.all()) {
      if (incident.endMs !== null || live.has(incident.id)) continue;
      const alert = engine.alerts.get(incident.identity);
      const lastMs = incident.events.at(-1)?.atMs ?? incident.startMs;
      if (alert?.check !== undefined && alert.state.status === 0 && alert.state.changedMs > incident.startMs) {
        this.#add(incident, this.#stateEvent(alert, alert.check, incident));
      } else this.#add(incident, { kind: "lost", atMs: Math.max(leaderLeftMs, lastMs) });
    }
  }

  #stateEvent({ state, output, problem }: Alert, check: Check, incident: StoredIncident | undefined): IncidentEvent {
    const { view, clock } = this.#options;
    const last = incident?.events.findLast((event) => event.kind === "state");
    const [name, hard] = [statusNames[state.status], state.hard];
    const isSame = last?.state === name && last.hard === hard;
    // A new leader knows no runner for a moment, which is no news.
    const runner = view.placement(check.digest)?.runner || (isSame ? last.runner : "");
    const atMs = isSame ? clock.wall() : state.changedMs;
    const confirmedBy = isSame || state.status === 0 ? undefined : problem?.from?.[1]?.runner;
    return { kind: "state", atMs, state: name, hard, output: shorten(output, maxTextLength), runner, confirmedBy };
  }

  #open(check: Check, { id, sinceMs }: ProblemRef): StoredIncident {
    const subject = subjectOf(check, this.#options.tags.of(check));
    return this.incidents.open({
      id,
      identity: check.identity,
      name: subject.name,
      check: subject.check,
      service: subject.service,
      target: subject.target,
      owner: shorten(ownerOf(check), maxTextLength),
      namespace: namespaceOf(check),
      source: subject.source,
      tags: [...subject.tags],
      startMs: sinceMs,
      endMs: null,
      toldWith: null,
      events: [],
      omitted: 0,
    });
  }

  #addTo(id: string, event: IncidentEvent): void {
    const incident = this.incidents.get(id);
    if (incident !== undefined) this.#add(incident, event);
    else if (this.#early !== undefined && (this.#early.has(id) || this.#early.size < maxEarly)) {
      this.#early.set(id, withEvent(this.#early.get(id) ?? [], event));
    }
  }

  #add(incident: StoredIncident, event: IncidentEvent): void {
    this.incidents.add(incident, event);
    this.#saveSoon();
  }

  #saveSoon(): void {
    if (this.incidents.unsaved === 0) return;
    const { clock } = this.#options;
    this.#cancelSave ??= clock.after(Math.max(saveIncidentsAfterMs, this.#pausedUntilMs - clock.now()), () => {
      this.#cancelSave = undefined;
      this.#pausedUntilMs = clock.now() + Math.min(this.incidents.unsaved * pausePerIncidentMs, maxPauseMs);
      this.incidents.save(this.store.write);
      this.store.flush();
      this.#saveSoon();
    });
  }
}

function signatureOf({ author, comment }: Pick<Downtime, "author" | "comment">): Pick<Downtime, "author" | "comment"> {
  return { author, comment };
}

/** The problem under which the endpoints of one Service were announced together, if that is another's. */
function toldWith({ group, problem }: Alert): string | null {
  return group === undefined || group.problem.id === problem?.id ? null : group.problem.id;
}
