import { isMapping, toJson } from "../integration/value.js";
import type { EventFields } from "./agent-check.js";
import type { CheckEvent } from "./report.js";

export const alertTypes = ["info", "success", "warning", "error"] as const;
export const priorities = ["normal", "low"] as const;

/** Fills in an event's defaults. Datadog's field names (`msg_title`, `timestamp` in seconds) are read as well. */
export function toEvent(given: EventFields, namespace: string, wallMs: number): CheckEvent {
  const fields: Readonly<Record<string, unknown>> = isMapping(given) ? given : {};
  const text = (name: string, datadogName: string): string => String(fields[name] ?? fields[datadogName] ?? "");
  const title = text("title", "msg_title");
  if (title === "") throw new TypeError('An event needs a title, as in event({ title: "Deployed", text: "v2" }).');
  const timestampMs = Number(fields.timestampMs ?? Number(fields.timestamp) * 1000);
  const eventType = text("eventType", "event_type");
  const aggregationKey = text("aggregationKey", "aggregation_key");
  const sourceTypeName = text("sourceTypeName", "source_type_name") || namespace;
  return {
    title,
    text: text("text", "msg_text"),
    timestampMs: timestampMs > 0 && Number.isFinite(timestampMs) ? Math.round(timestampMs) : wallMs,
    alertType: oneOf(alertTypes, text("alertType", "alert_type"), "alertType"),
    priority: oneOf(priorities, text("priority", "priority"), "priority"),
    ...(eventType === "" ? {} : { eventType }),
    ...(aggregationKey === "" ? {} : { aggregationKey }),
    ...(sourceTypeName === "" ? {} : { sourceTypeName }),
    ...(isMapping(fields.context) ? { context: JSON.parse(toJson(fields.context)) } : {}),
    tags: given.tags ?? [],
    hostname: text("hostname", "host"),
  };
}

function oneOf<T extends string>(choices: readonly T[], text: string, field: string): T {
  const choice = text === "" ? choices[0] : choices.find((known) => known === text.toLowerCase());
  if (choice === undefined) throw new TypeError(`An event's ${field} is one of ${choices.join(", ")}, not "${text}".`);
  return choice;
}
