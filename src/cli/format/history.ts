import type {
  Incident,
  IncidentEvent,
  IncidentSummary,
  IncidentsReply,
  Uptime,
  UptimeReply,
} from "../../alerting/history/types.js";
import { shorten } from "../../collector/result.js";
import { formatDuration } from "../../runtime/duration.js";
import { instant, labelOf, signed } from "../actions/alerts.js";
import { columns, count, oneLine } from "../terminal.js";

/** With less of a window covered than this, its uptime says how much data it rests on. */
const fullCoverage = 0.99;

export function formatUptime({ checks, total }: UptimeReply): string {
  if (total === 0) return "";
  const rows = checks.map((check) => [labelOf(check), ...[check.day, check.week, check.month].map(uptimeCell)]);
  return columns([["UPTIME", "DAY", "WEEK", "MONTH"], ...rows]) + more(total - checks.length, "check");
}

function uptimeCell({ ratio, observedMs, windowMs }: Uptime): string {
  if (ratio === null) return "no data";
  // It is rounded down, so that a short outage never shows as 100%.
  const percent = `${Math.floor(ratio * 10_000 + 1e-9) / 100}%`;
  return observedMs >= windowMs * fullCoverage ? percent : `${percent} of ${formatDuration(observedMs)}`;
}

export function formatIncidents({ incidents, total }: IncidentsReply): string {
  if (total === 0) return "No incident is on record.";
  const rows = incidents.map((incident) => {
    const { id, state, startMs, endMs, acknowledgement, output } = incident;
    return [
      id,
      labelOf(incident),
      state,
      instant(startMs),
      formatDuration((endMs ?? Date.now()) - startMs) + (endMs === null ? ", open" : ""),
      toldOf(incident),
      acknowledgement === null ? "-" : oneLine(acknowledgement.author) || "yes",
      shorten(oneLine(output), 80),
    ];
  });
  const heading = ["INCIDENT", "CHECK", "STATE", "BEGAN", "LASTED", "TOLD", "ACKNOWLEDGED", "OUTPUT"];
  return columns([heading, ...rows]) + more(total - incidents.length, "incident");
}

function toldOf({ told, notTold }: IncidentSummary): string {
  const missed = notTold.map((name) => `${name} (${told.includes(name) ? "in part" : "failed"})`);
  return [...told.filter((name) => !notTold.includes(name)), ...missed].join(", ") || "nobody";
}

function more(amount: number, noun: string): string {
  return amount > 0 ? `\nand ${count(amount, noun)} more. Raise --limit, or narrow it with --match.` : "";
}

export function formatIncident(incident: Incident): string {
  const { startMs, endMs, events, omitted, together } = incident;
  const lasted = formatDuration((endMs ?? Date.now()) - startMs);
  const facts = [
    ["Incident", incident.id],
    ["Check", `${labelOf(incident)} (${incident.check})`],
    ["Target", incident.target ?? ""],
    ["Source", incident.source],
    ["Tags", incident.tags.join(", ")],
    ["Began", instant(startMs)],
    ["Ended", endMs === null ? `not yet, after ${lasted}` : `${instant(endMs)}, after ${lasted}`],
    ["Told", toldOf(incident)],
    ...together.map(({ id, service, endMs }) => ["With", `${id} of ${service}${endMs === null ? ", open" : ""}`]),
  ];
  return [
    columns(facts.filter(([, value]) => value !== "").map((row) => row.map(oneLine))),
    columns(events.map((event) => [instant(event.atMs), oneLine(describeEvent(event))])),
    ...(omitted > 0 ? [`Not kept: ${count(omitted, "event")} from the middle.`] : []),
  ].join("\n\n");
}

function describeEvent(event: IncidentEvent): string {
  switch (event.kind) {
    case "state": {
      const { state, hard, runner, confirmedBy, output } = event;
      const where = (runner && ` on ${runner}`) + (confirmedBy ? `, and on ${confirmedBy} too` : "");
      return `${state}${hard ? "" : " (soft)"}${where}${output && `: ${output}`}`;
    }
    case "notice": {
      const verbs = { done: "Sent", retrying: "Failed to send", failed: "Gave up sending", skipped: "Skipped" };
      return `${verbs[event.result]} ${event.notice} to ${event.reaction}${event.detail && `: ${event.detail}`}`;
    }
    case "acknowledged":
      return `Acknowledged${signed(event)}`;
    case "downtime":
      return `In downtime until ${instant(event.untilMs)}${signed(event)}`;
    case "unacknowledged":
      return "No longer acknowledged";
    case "downtime_ended":
      return "No longer in downtime";
    case "removed":
      return "The check was removed";
    case "lost":
      return "Last known to be open. Its end was lost in a change of leader";
  }
}
