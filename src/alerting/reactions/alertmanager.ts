import type { Mapping } from "../../integration/value.js";
import type { Clock } from "../../runtime/clock.js";
import type { Subject } from "../subject.js";
import type { AlertEvent, Sender } from "./event.js";
import { postJson } from "./http.js";
import { readTextMap, readUrl } from "./spec.js";

type Labels = Readonly<Record<string, string>>;

/** Alertmanager resolves an alert that is not posted again within this time. It is long, to outlast a restart. */
const validMs = 3_600_000;
/**
 * If `endsAt` is in the future by Alertmanager's clock, it keeps the later end that it already has, and the alert goes
 * on firing. So `endsAt` is set this far back, which covers a small skew and the whole seconds of a `Date` header.
 */
const endMarginMs = 2000;
/** Under the 1 MiB that nginx, and so many an ingress, allows a body by default. */
const maxBodyBytes = 1_000_000;

/** The reaction's `url` may be Alertmanager's own address, or that of its route for alerts. */
export function apiUrl(options: Mapping, route: string): URL {
  const url = readUrl(options.url);
  url.pathname = url.pathname.replace(/(\/api\/v[12]\/alerts)?\/*$/, `/api/v2/${route}`);
  return url;
}

export function alertmanagerSender(clock: Clock): Sender {
  /** How far Alertmanager's clock was ahead at its last answer. */
  let aheadMs = 0;
  return {
    concurrency: 1,
    batchSize: 200,
    needsRefresh: true,
    async send(events, options, signal, env) {
      const url = apiUrl(options, "alerts");
      const extra = readTextMap(options, "labels");
      const nowMs = clock.wall();
      const postEndingBy = async (ms: number): Promise<string> => {
        const alerts = events.flatMap((event) => alertsOf(event, extra, nowMs + aheadMs + validMs, ms));
        let date = "";
        for (const body of bodiesOf(alerts)) date = (await postJson(url, body, options, signal, env)).date ?? "";
        return date;
      };
      const date = await postEndingBy(nowMs - endMarginMs);
      const theirMs = Date.parse(date) - endMarginMs / 2;
      const mayHaveExpired = theirMs > nowMs + aheadMs + validMs / 2;
      aheadMs = theirMs > nowMs ? theirMs - nowMs : 0;
      if (mayHaveExpired || (theirMs < nowMs - endMarginMs && events.some(endsAlert))) {
        await postEndingBy(Math.min(theirMs, nowMs - endMarginMs));
      }
      return "done";
    },
  };
}

function bodiesOf(alerts: readonly object[]): (readonly object[])[] {
  if (alerts.length < 2 || Buffer.byteLength(JSON.stringify(alerts)) <= maxBodyBytes) return [alerts];
  const half = alerts.length >> 1;
  return [...bodiesOf(alerts.slice(0, half)), ...bodiesOf(alerts.slice(half))];
}

/** An alert is its labels, so a change of severity ends one alert and starts another. */
function endsAlert({ type, state, previous_state }: AlertEvent): boolean {
  if (type === "flapping_start" || type === "flapping_stop") return type === "flapping_stop";
  return previous_state !== "OK" && previous_state !== state;
}

function alertsOf(event: AlertEvent, extra: Labels, validUntilMs: number, latestEndMs: number): object[] {
  const alert = (severity: string, firing: boolean): object => {
    const endMs = firing ? validUntilMs : Math.min(Date.parse(event.time), latestEndMs);
    return {
      labels: { ...labelsOf(event, extra), severity: severity.toLowerCase() },
      annotations: { summary: event.summary, description: event.output, problem_id: event.problem_id ?? "" },
      generatorURL: event.url || undefined,
      startsAt: new Date(Math.min(Date.parse(event.since), endMs)).toISOString(),
      endsAt: new Date(endMs).toISOString(),
    };
  };
  if (event.type === "flapping_start" || event.type === "flapping_stop") return [alert("flapping", !endsAlert(event))];
  return [
    ...(endsAlert(event) ? [alert(event.previous_state, false)] : []),
    ...(event.state === "OK" ? [] : [alert(event.state, true)]),
  ];
}

/** The labels of a check's alerts, of which the caller replaces `severity`. */
export function labelsOf(subject: Subject, extra: Labels): Labels {
  return { ...tagLabels(subject.tags), ...extra, ...ownLabels(subject) };
}

function ownLabels({ name, check, identity, source, service }: Subject): Labels {
  const labels = { alertname: name, check, check_identity: identity, check_source: source, check_service: service };
  return Object.fromEntries(Object.entries(labels).filter(([, value]) => value !== ""));
}

/** `key:value` tags, with several values of one key sorted and joined. */
function tagLabels(tags: readonly string[]): Labels {
  const labels = new Map<string, string>();
  for (const tag of tags.toSorted()) {
    const [, key, value] = /^([^:]+):(.+)$/s.exec(tag) ?? [];
    if (key === undefined || value === undefined) continue;
    const name = key.replace(/\W/g, "_").replace(/^(?=\d|__)/, "tag_");
    labels.set(name, labels.has(name) ? `${labels.get(name)},${value}` : value);
  }
  return Object.fromEntries(labels);
}
