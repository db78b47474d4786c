import { statusNames } from "../../collector/report.js";
import type { Mapping } from "../../integration/value.js";
import type { TrustEnvironment } from "../../runtime/authorities.js";
import { formatDuration } from "../../runtime/duration.js";
import type { Notice, NoticeType } from "../notices/channel.js";
import type { Subject } from "../subject.js";

type StateName = (typeof statusNames)[number];

/** What a reaction is given. Users' programs read it, so its keys only ever grow. */
export interface AlertEvent extends Subject {
  /** The same when a notice is sent again. */
  readonly id: string;
  readonly type: NoticeType;
  readonly problem_id: string | null;
  readonly state: StateName;
  readonly previous_state: StateName;
  readonly output: string;
  /** When the problem began. */
  readonly since: string;
  readonly time: string;
  readonly check_removed: boolean;
  /** Only there for the host check of a host that is unreachable, and not down. */
  readonly unreachable?: true;
  /** The runners on which the check failed, each with its zone or "". Empty if the check is not dispatched. */
  readonly failed_from: readonly { readonly runner: string; readonly zone: string }[];
  /** One plain line that says what happened. */
  readonly summary: string;
  /** The address of its incident on the status page. */
  readonly url: string;
}

/** One type of reaction. */
export interface Sender {
  /** How many calls may be under way at once. */
  readonly concurrency: number;
  /** The most events in one call. */
  readonly batchSize: number;
  /** Its destination ends an alert that is not posted again regularly. */
  readonly needsRefresh?: boolean;
  /** Whether these events are few or short enough for one call. A single one is never asked about. */
  fits?(events: readonly AlertEvent[]): boolean;
  /** `options` has its secrets revealed. It rejects on failure, and soon after `signal` aborts. */
  send(events: Events, options: Mapping, signal: AbortSignal, env?: TrustEnvironment): Promise<"done" | "skipped">;
  close?(): void;
}

export type Events = readonly [AlertEvent, ...AlertEvent[]];

/** The destination asked to be left alone for a while. */
export class SlowDownError extends Error {
  readonly waitMs: number;

  constructor(message: string, waitMs: number) {
    super(message);
    this.waitMs = waitMs;
  }
}

/** Some recipients have the notice, and others do not. */
export class PartlySentError extends Error {
  /** This try has reached some of them. */
  readonly reachedSome: boolean;
  /** Another try may reach others. */
  readonly isTemporary: boolean;

  constructor(message: string, facts: Pick<PartlySentError, "reachedSome" | "isTemporary">) {
    super(message);
    this.reachedSome = facts.reachedSome;
    this.isTemporary = facts.isTemporary;
  }
}

/** `pageUrl` is the address at which people open the status page. */
export function incidentUrl(pageUrl: string, problemId: string | undefined): string {
  return `${pageUrl.replace(/\/+$/, "")}/${problemId === undefined ? "" : `#/incidents/${problemId}`}`;
}

export function eventOf(alertKey: string, subject: Subject, notice: Notice, url = ""): AlertEvent {
  return {
    // The serial alone is not enough: if it was never stored, the next leader uses it again, perhaps for another
    // problem.
    id: `${notice.problem?.id ?? alertKey}-${notice.serial}-${notice.type}-${notice.status}`,
    type: notice.type,
    problem_id: notice.problem?.id ?? null,
    state: statusNames[notice.status],
    previous_state: statusNames[notice.previous],
    output: notice.output,
    since: new Date(notice.problem?.sinceMs ?? notice.atMs).toISOString(),
    time: new Date(notice.atMs).toISOString(),
    check_removed: notice.checkRemoved,
    ...(notice.unreachable && { unreachable: true }),
    failed_from: notice.problem?.from ?? [],
    summary: summaryOf(subject, notice),
    url,
    ...subject,
  };
}

function summaryOf(subject: Subject, { type, status, problem, atMs, checkRemoved, unreachable }: Notice): string {
  const { name, service, endpoint_count } = subject;
  const where = endpoint_count === undefined ? service : `${endpoint_count} endpoints of ${service}`;
  const checkName = service === "" ? name : `${name} on ${where}`;
  const who = (subject.host_check ? `The host ${service}` : checkName).replace(/\p{Cc}/gu, " ");
  const hostState = status === 0 ? "UP" : unreachable ? "UNREACHABLE" : "DOWN";
  const [state, ok] = subject.host_check ? [hostState, "UP"] : [statusNames[status], "OK"];
  const lasted = formatDuration(Math.round((atMs - (problem?.sinceMs ?? atMs)) / 1000) * 1000);
  if (checkRemoved) return `${who} was removed, so its alert is closed`;
  const places = (problem?.from ?? []).map(({ runner, zone }) => (zone === "" ? runner : `${runner} in ${zone}`));
  const seenFrom = places.length === 0 ? "" : `, seen from ${places.join(" and ")}`;
  const summaries: Record<NoticeType, string> = {
    problem: `is ${state}${seenFrom}`,
    reminder: `is still ${state} after ${lasted}${seenFrom}`,
    recovery: `is ${ok} again after ${lasted}`,
    flapping_start: "is flapping, so its changes are not announced",
    flapping_stop: `has stopped flapping and is ${state}`,
    flapping_silenced: "is flapping, and is acknowledged or in downtime",
    silence_start: "is acknowledged or in downtime",
    silence_end: `is ${state}, and no longer acknowledged or in downtime`,
  };
  return `${who} ${summaries[type]}`;
}
