// One incident as it is stored, and how each event changes it.

import * as v from "valibot";
import type { Incident, IncidentEvent, IncidentSummary, StateName } from "./types.js";

const [text, number, boolean] = [v.string(), v.number(), v.boolean()];
const stateName = v.picklist(["OK", "WARNING", "CRITICAL", "UNKNOWN"]);
const result = v.picklist(["done", "retrying", "failed", "skipped"]);
const signed = { author: text, comment: text, atMs: number };
const eventSchema = v.variant("kind", [
  v.object({
    kind: v.literal("state"),
    atMs: number,
    state: stateName,
    hard: boolean,
    output: text,
    runner: text,
    confirmedBy: v.optional(text),
  }),
  v.object({ kind: v.literal("notice"), atMs: number, reaction: text, notice: text, result, detail: text }),
  v.object({ kind: v.literal("acknowledged"), ...signed }),
  v.object({ kind: v.literal("downtime"), ...signed, untilMs: number }),
  v.object({ kind: v.picklist(["unacknowledged", "downtime_ended", "removed", "lost"]), atMs: number }),
]);
const recordSchema = v.object({
  id: text,
  identity: text,
  name: text,
  check: text,
  service: text,
  target: v.optional(text),
  /** As `service`, except that an endpoint's is its Service. */
  owner: text,
  namespace: text,
  source: text,
  tags: v.array(text),
  startMs: number,
  endMs: v.nullable(number),
  toldWith: v.nullable(text),
  events: v.array(eventSchema),
  omitted: number,
});

export type StoredIncident = v.InferOutput<typeof recordSchema>;

type EventOf<Kind> = IncidentEvent & { readonly kind: Kind };

const maxEvents = 40;
/** The first events say how it began, so they are never dropped. */
const keptEvents = 10;
/** A new output in the same state is worth an event only this long after the last, and while there is ample room. */
const outputEveryMs = 60_000;
const maxTogether = 20;
const badness: Readonly<Record<StateName, number>> = { OK: 0, WARNING: 1, UNKNOWN: 2, CRITICAL: 3 };

/** Throws for a damaged record. */
export function decodeIncident(record: string): StoredIncident {
  return v.parse(recordSchema, JSON.parse(record));
}

/** Events of one topic follow one another: each says how that topic stands until the next. */
function topicOf(event: IncidentEvent): string {
  if (event.kind === "notice") return `notice ${event.reaction}`;
  if (event.kind === "acknowledged" || event.kind === "unacknowledged") return "acknowledgement";
  return event.kind === "downtime" || event.kind === "downtime_ended" ? "downtime" : "state";
}

/** Adds the event unless the incident already says as much, so a caller may offer the same facts again and again. */
export function addEvent(incident: StoredIncident, event: IncidentEvent): boolean {
  const { events } = incident;
  const topic = topicOf(event);
  const last = events.findLast((each) => topicOf(each) === topic);
  if (!isNews(event, last, events.length)) return false;
  events.push(event);
  if (topic === "state") incident.endMs = event.kind === "state" && event.state !== "OK" ? null : event.atMs;
  if (events.length > maxEvents) dropOneEvent(incident);
  return true;
}

/** As `addEvent`, for events that wait until their incident has been read. */
export function withEvent(events: IncidentEvent[], event: IncidentEvent): IncidentEvent[] {
  const last = events.findLast((each) => topicOf(each) === topicOf(event));
  return events.length < maxEvents && (last === undefined || isNews(event, last, events.length))
    ? [...events, event]
    : events;
}

function isNews(event: IncidentEvent, last: IncidentEvent | undefined, count: number): boolean {
  switch (event.kind) {
    case "state": {
      if (last?.kind !== "state") return last === undefined || event.state !== "OK";
      if (event.state !== last.state || event.hard !== last.hard) return true;
      if (event.state === "OK" || count >= maxEvents / 2 || event.atMs - last.atMs < outputEveryMs) return false;
      return event.runner !== last.runner || gistOf(event.output) !== gistOf(last.output);
    }
    case "notice":
      if (last?.kind !== "notice" || last.result !== event.result) return true;
      return event.result === "skipped" ? event.detail !== last.detail : event.result !== "retrying";
    case "acknowledged":
      return last?.kind !== "acknowledged" || last.atMs !== event.atMs || last.comment !== event.comment;
    case "downtime":
      return last?.kind !== "downtime" || last.untilMs !== event.untilMs;
    case "unacknowledged":
    case "downtime_ended":
      return last !== undefined && last.kind !== event.kind;
    default:
      return last?.kind === "state" && last.state !== "OK";
  }
}

/** An output without its numbers, and without its end, which a new leader has only in part. */
function gistOf(output: string): string {
  return output.replace(/\d+/g, "").slice(0, 150);
}

/** Drops the oldest event that the summary does not need. What people did goes last. */
function dropOneEvent(incident: StoredIncident): void {
  const { events } = incident;
  const needed = new Set<IncidentEvent | undefined>([worstOf(events), acknowledgementOf(events)]);
  for (const latest of new Map(events.map((event) => [topicOf(event), event])).values()) needed.add(latest);
  const spare = events.slice(keptEvents).filter((event) => !needed.has(event));
  const dropped = spare.find(({ kind }) => kind === "state" || kind === "notice") ?? spare[0];
  if (dropped === undefined) return;
  events.splice(events.indexOf(dropped), 1);
  incident.omitted++;
}

function worstOf(events: readonly IncidentEvent[]): EventOf<"state"> | undefined {
  const failures = events.filter((event): event is EventOf<"state"> => event.kind === "state" && event.state !== "OK");
  return failures.sort((a, b) => Number(b.hard) - Number(a.hard) || badness[b.state] - badness[a.state])[0];
}

function acknowledgementOf(events: readonly IncidentEvent[]): EventOf<"acknowledged"> | undefined {
  return events.findLast((event) => event.kind === "acknowledged");
}

/** Whether it is more than a soft problem that nobody has heard of or acted on. */
export function isWorthKeeping({ events }: StoredIncident): boolean {
  return events.some((event) =>
    event.kind === "state" ? event.hard && event.state !== "OK" : event.kind === "notice",
  );
}

/** `noticesOf` is the incident that has the notices, if they were sent for several checks at once. */
export function summaryOf(incident: StoredIncident, noticesOf: StoredIncident = incident): IncidentSummary {
  const { events, omitted: _omitted, owner: _owner, ...facts } = incident;
  const { state = "UNKNOWN", output = "", runner = "" } = worstOf(events) ?? {};
  const notices = [...new Set([...noticesOf.events, ...events])].filter((event) => event.kind === "notice");
  const tried = notices.filter(({ result }) => result !== "skipped");
  const latest = new Map(tried.map(({ reaction, result }) => [reaction, result]));
  const ack = acknowledgementOf(events);
  return {
    ...facts,
    state,
    output,
    runner,
    told: [...new Set(notices.filter(({ result }) => result === "done").map(({ reaction }) => reaction))],
    notTold: [...latest].flatMap(([reaction, result]) =>
      result === "failed" || result === "retrying" ? reaction : [],
    ),
    acknowledgement: ack === undefined ? null : { author: ack.author, comment: ack.comment, atMs: ack.atMs },
    isAcknowledged: events.findLast((event) => topicOf(event) === "acknowledgement")?.kind === "acknowledged",
  };
}

/** `others` are the incidents that share its notices, with `noticesOf` among them. */
export function detailsOf(
  incident: StoredIncident,
  others: readonly StoredIncident[],
  noticesOf?: StoredIncident,
): Incident {
  const shared = noticesOf?.events.filter((event) => event.kind === "notice" && event.result !== "skipped") ?? [];
  const events = [...incident.events, ...shared].sort((a, b) => a.atMs - b.atMs);
  const together = others.slice(0, maxTogether).map(({ id, service, endMs }) => ({ id, service, endMs }));
  return { ...summaryOf(incident, noticesOf), events, omitted: incident.omitted, together };
}
