import { parseSelector, type Selector } from "../../integration/selector.js";
import type { Mapping, Value } from "../../integration/value.js";
import { describePeriod, type Period, readPeriod } from "../period.js";
import { durationReader, readBoolean, readKey, refuse } from "../read.js";

/** The keys of any reaction that say which problems it hears of, and when. */
export interface RoutingOptions {
  /** On the check's tags. Without it, a reaction hears of every check, unless it is a fallback. */
  readonly match: Selector | undefined;
  /** It hears of the checks that no reaction matches. */
  readonly fallback: boolean;
  /** How long a problem must go unacknowledged before it hears of it. */
  readonly escalateMs: number;
  /** How long into an unacknowledged problem it still gets reminders. */
  readonly remindUntilMs: number;
  /** When it may fire. */
  readonly period: { readonly covers: Period; readonly text: string } | undefined;
  /** Endpoints of one Service that fail together make one notice. */
  readonly groups: boolean;
}

export const routingKeys = [
  "match",
  "fallback",
  "escalate_after",
  "remind_until",
  "notification_period",
  "group_endpoints",
];

export function readRoutingOptions(item: Mapping, type: string): RoutingOptions {
  const readOwnPeriod = (value: Value): RoutingOptions["period"] => ({
    covers: readPeriod(value),
    text: describePeriod(value),
  });
  const groups = readKey(item, "group_endpoints", (value) => {
    const wanted = readBoolean(value);
    return wanted && type === "alertmanager" ? refuse(value, "false, and use Alertmanager's own group_by") : wanted;
  });
  return {
    match: readKey(item, "match", readMatch),
    fallback: readKey(item, "fallback", readBoolean) ?? false,
    escalateMs: readKey(item, "escalate_after", durationReader(0)) ?? 0,
    remindUntilMs: readKey(item, "remind_until", durationReader(0)) ?? Infinity,
    period: readKey(item, "notification_period", readOwnPeriod),
    groups: groups ?? type !== "alertmanager",
  };
}

/** An empty selector would match every check, and so leave the fallback with none. */
function readMatch(value: Value): Selector {
  const selector = typeof value === "string" ? parseSelector(value) : [];
  return selector.length > 0 ? selector : refuse(value, 'a selector, such as "team=shop"');
}
