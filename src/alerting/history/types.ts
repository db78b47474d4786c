// What history shows to the API, the CLI and the status page. Times are Unix milliseconds.
// This file imports nothing, so that the page can use it too.

export type StateName = "OK" | "WARNING" | "CRITICAL" | "UNKNOWN";

/** One thing that happened during an incident. */
export type IncidentEvent = { readonly atMs: number } & (
  | {
      readonly kind: "state";
      readonly state: StateName;
      readonly hard: boolean;
      readonly output: string;
      /** Empty when no runner runs the check. */
      readonly runner: string;
      /** The runner that gave a second opinion, if that failed too. */
      readonly confirmedBy?: string | undefined;
    }
  | {
      readonly kind: "notice";
      readonly reaction: string;
      /** Such as `problem` or `recovery`. */
      readonly notice: string;
      /** `retrying` stands for all the failed tries of a notice, and `failed` means that it was given up. */
      readonly result: "done" | "retrying" | "failed" | "skipped";
      /** Why it failed, was skipped or came late. */
      readonly detail: string;
    }
  | { readonly kind: "acknowledged"; readonly author: string; readonly comment: string }
  | { readonly kind: "downtime"; readonly author: string; readonly comment: string; readonly untilMs: number }
  /** `lost` ends an incident whose alert did not survive a change of leader. */
  | { readonly kind: "unacknowledged" | "downtime_ended" | "removed" | "lost" }
);

/** One problem of one check, from its first failure to its recovery. */
export interface IncidentSummary {
  /** The `problem_id` of its notices. */
  readonly id: string;
  readonly identity: string;
  readonly name: string;
  /** The kind of check, such as `http_check`. */
  readonly check: string;
  readonly service: string;
  /** The URL or the host that it checks, if its config says. */
  readonly target?: string | undefined;
  /** Empty for a check of no namespace. */
  readonly namespace: string;
  readonly source: string;
  readonly tags: readonly string[];
  readonly startMs: number;
  /** Null while it lasts. */
  readonly endMs: number | null;
  /** Its worst state, with the output and the runner of the result that first made that state hard. */
  readonly state: StateName;
  readonly output: string;
  readonly runner: string;
  /** The reactions that took a notice, and those whose latest notice has not arrived. */
  readonly told: readonly string[];
  readonly notTold: readonly string[];
  /** For an endpoint that failed with others of its Service: the incident that has their shared notices. */
  readonly toldWith: string | null;
  /** The latest one, even if it has ended since. */
  readonly acknowledgement: { readonly author: string; readonly comment: string; readonly atMs: number } | null;
  /** That acknowledgement has not ended. */
  readonly isAcknowledged: boolean;
}

export interface Incident extends IncidentSummary {
  /** Oldest first. */
  readonly events: readonly IncidentEvent[];
  /** How many events were dropped from the middle of a long incident. */
  readonly omitted: number;
  /** The incidents of the other endpoints that share its notices: the first 20, those that are open first. */
  readonly together: readonly Pick<IncidentSummary, "id" | "service" | "endMs">[];
}

export interface Uptime {
  /** The share of `observedMs` in which the check was OK or WARNING, from 0 to 1. Null when there is no data. */
  readonly ratio: number | null;
  /** How much of the window has data. */
  readonly observedMs: number;
  readonly windowMs: number;
}

export interface CheckUptime {
  readonly id: string;
  readonly identity: string;
  readonly name: string;
  readonly service: string;
  readonly day: Uptime;
  readonly week: Uptime;
  readonly month: Uptime;
}

/** A stretch of a check's timeline. It has one state, unless older changes were merged to save room. */
export interface TimelineSpan {
  readonly startMs: number;
  readonly endMs: number;
  /** The worst state in it. Null when it has no data. */
  readonly state: StateName | null;
  /** The time in each state. What is left of the span has no data. */
  readonly ms: Readonly<Record<StateName, number>>;
}

/** The reply of `GET /muster/v1/incidents`. Open incidents come first, and then the newest. */
export interface IncidentsReply {
  readonly incidents: readonly IncidentSummary[];
  readonly total: number;
}

/** The reply of `GET /muster/v1/uptime`. The lowest uptime of the month comes first. */
export interface UptimeReply {
  readonly checks: readonly CheckUptime[];
  readonly total: number;
}

/** The reply of `GET /muster/v1/timeline`. The spans cover the last 30 days without a hole, oldest first. */
export interface TimelineReply extends CheckUptime {
  readonly spans: readonly TimelineSpan[];
}
