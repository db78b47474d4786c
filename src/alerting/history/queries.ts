import { shorten } from "../../collector/result.js";
import { type Check, checkId } from "../../integration/check.js";
import { scrubUrls } from "../../integration/scrub.js";
import { matchesTags, type Selector } from "../../integration/selector.js";
import { Slices } from "../../runtime/loops.js";
import { type Caller, mayRead } from "../../transport/caller.js";
import type { TermContext } from "../alerting.js";
import { findChecks, NoSuchCheckError, requireOne } from "../lookup.js";
import { nameOf, namespaceOf, serviceOf } from "../subject.js";
import { detailsOf, isWorthKeeping, type StoredIncident, summaryOf } from "./incident.js";
import { byRelevance } from "./incidents.js";
import { dayMs, type Interval, monthMs, type Span, shownSpans, uptimeOf } from "./timeline.js";
import type { CheckUptime, Incident, IncidentsReply, TimelineReply, Uptime, UptimeReply } from "./types.js";

export interface HistoryFilter {
  /** What it may not read does not exist for it. */
  readonly caller: Caller;
  /** As the commands of `muster alerts` take it. */
  readonly check: string | undefined;
  readonly selector: Selector;
  readonly limit: number;
}

const sliceMs = 5;

/** Answers questions about incidents and uptime. */
export class HistoryQueries {
  readonly #context: TermContext;

  constructor(context: TermContext) {
    this.#context = context;
  }

  incidents({ caller, check, selector, limit }: HistoryFilter, onlyOpen: boolean): IncidentsReply {
    const named = check === undefined ? undefined : this.#named(check, caller);
    const identities = named && new Set([...named.checks.map(({ identity }) => identity), ...named.removed]);
    const found = this.#readableIncidents(caller)
      .filter(({ identity }) => identities?.has(identity) ?? true)
      .filter(({ endMs, tags }) => (endMs === null || !onlyOpen) && matchesTags(selector, tags))
      .sort(byRelevance);
    const incidents = found.slice(0, limit).map((incident) => summaryOf(incident, this.#noticesOf(incident)));
    return { incidents, total: found.length };
  }

  incident(id: string, caller: Caller): Incident {
    const incident = this.#context.history.incidents.get(id);
    if (incident && mayRead(caller, incident.namespace)) {
      const groupOf = ({ id, toldWith }: StoredIncident): string => toldWith ?? id;
      const others = this.#readableIncidents(caller).filter(
        (it) => it !== incident && groupOf(it) === groupOf(incident),
      );
      return detailsOf(incident, others.sort(byRelevance), this.#noticesOf(incident));
    }
    throw new NoSuchCheckError(
      `No incident is known as "${shorten(id, 100)}". Old ones are dropped, and so is a problem that never became hard.`,
    );
  }

  async uptime({ caller, check, selector, limit }: HistoryFilter): Promise<UptimeReply> {
    const { history, tags, clock } = this.#context;
    const slices = new Slices(sliceMs);
    const ranked: { readonly check: Check; readonly rank: number }[] = [];
    for (const each of check === undefined ? this.#readable(caller) : this.#named(check, caller).checks) {
      if (slices.isOver) await slices.next();
      if (selector.length > 0 && !matchesTags(selector, tags.of(each))) continue;
      const nowMs = clock.wall();
      // A check with no data comes after all the others.
      ranked.push({ check: each, rank: this.#uptime(history.timelines.spans(each, nowMs), monthMs, nowMs).ratio ?? 2 });
    }
    const nowMs = clock.wall();
    const lowest = ranked.sort((a, b) => a.rank - b.rank).slice(0, limit);
    return { checks: lowest.map((each) => this.#describe(each.check, nowMs)), total: ranked.length };
  }

  timeline(target: string, caller: Caller): TimelineReply {
    const { history, clock } = this.#context;
    const matches = findChecks(this.#readable(caller, target), target, this.#context.view);
    requireOne(matches, target, "Give one of these IDs.");
    const [check, nowMs] = [matches[0] as Check, clock.wall()];
    const spans = history.timelines.spans(check, nowMs);
    const shown = shownSpans(spans, lastMs(monthMs, nowMs), history.timelines.leaderless);
    return { ...this.#describe(check, nowMs), spans: shown };
  }

  #describe(check: Check, nowMs: number): CheckUptime {
    const spans = this.#context.history.timelines.spans(check, nowMs);
    return {
      id: checkId(check),
      identity: check.identity,
      name: nameOf(check),
      service: serviceOf(check),
      day: this.#uptime(spans, dayMs, nowMs),
      week: this.#uptime(spans, 7 * dayMs, nowMs),
      month: this.#uptime(spans, monthMs, nowMs),
    };
  }

  #uptime(spans: readonly Span[], windowMs: number, nowMs: number): Uptime {
    return uptimeOf(spans, lastMs(windowMs, nowMs), this.#context.history.timelines.leaderless);
  }

  #noticesOf({ toldWith }: StoredIncident): StoredIncident | undefined {
    return this.#context.history.incidents.get(toldWith ?? "");
  }

  #readable(caller: Caller, target = ""): Check[] {
    const checks = [...this.#context.engine.candidates(target)];
    return caller.reads === "all" ? checks : checks.filter((check) => mayRead(caller, namespaceOf(check)));
  }

  #readableIncidents(caller: Caller): StoredIncident[] {
    const all = [...this.#context.history.incidents.all()];
    return all.filter((incident) => mayRead(caller, incident.namespace) && isWorthKeeping(incident));
  }

  /** The checks that `target` names, and the identities of removed ones that had incidents, such as a replaced pod's. */
  #named(target: string, caller: Caller): { readonly checks: Check[]; readonly removed: ReadonlySet<string> } {
    const [checks, written] = [this.#readable(caller, target), scrubUrls(target)];
    // The status page polls by identity, which names one check and needs no look at every incident's names.
    if (checks.length === 1 && checks[0]?.identity === target) return { checks, removed: new Set() };
    const named = this.#readableIncidents(caller).filter((incident) => namesOf(incident).includes(written));
    const removed = new Set(named.map(({ identity }) => identity));
    for (const { identity } of removed.size > 0 ? checks : []) removed.delete(identity);
    try {
      return { checks: findChecks(checks, target, this.#context.view), removed };
    } catch (error) {
      if (removed.size === 0) throw error;
      return { checks: [], removed };
    }
  }
}

function lastMs(lengthMs: number, nowMs: number): Interval {
  return { startMs: nowMs - lengthMs, endMs: nowMs };
}

function namesOf({ identity, name, check, service, owner }: StoredIncident): string[] {
  return [identity, name, `${check}:${name}`, `${service}/${name}`, `${owner}/${name}`, service, owner, check];
}
