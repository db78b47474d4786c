import type { Alerting } from "../../alerting/alerting.js";
import type { CountedDowntime } from "../../alerting/downtimes/downtime-commands.js";
import { authorOf, type Caller } from "../../transport/caller.js";
import { json, parseBody, type Route } from "../../transport/route.js";
import { alertRoute, body, downtimeFields, readDowntime, words } from "./alert-requests.js";

/** A downtime by selector, as the API shows it. */
export interface DowntimeRow {
  readonly id: string;
  readonly match: string;
  /** The only namespaces that it covers. Null when it is not confined. */
  readonly namespaces: readonly string[] | null;
  readonly start: string;
  readonly end: string;
  readonly in_effect: boolean;
  readonly author: string;
  readonly comment: string;
  /** How many checks it covers now. */
  readonly checks: number;
}

export interface DowntimesReply {
  readonly downtimes: readonly DowntimeRow[];
}

const scheduleBody = body({ match: words(1000), ...downtimeFields });

export function downtimeRoutes(alerting: Alerting): Route[] {
  const rowOf = (downtime: CountedDowntime): DowntimeRow => rowAt(downtime, alerting.clock.wall());
  return [
    alertRoute("downtimes", "GET", "downtimes", async ({ caller }) =>
      json({ downtimes: await downtimeRows(alerting, caller) } satisfies DowntimesReply),
    ),
    alertRoute("downtimes_schedule", "POST", "downtimes", async (request) => {
      const given = parseBody(request, scheduleBody);
      const details = readDowntime({ ...given, author: authorOf(request.caller, given.author) }, alerting.clock.wall());
      return json(rowOf(await alerting.operations.downtimes.schedule(given.match, details, request.caller)));
    }),
    alertRoute("downtimes_cancel", "DELETE", "downtimes/:id", async ({ params, caller }) =>
      json(rowOf(await alerting.operations.downtimes.cancel(params.id ?? "", caller))),
    ),
  ];
}

export async function downtimeRows({ operations, clock }: Alerting, caller: Caller): Promise<DowntimeRow[]> {
  return (await operations.downtimes.list(caller)).map((downtime) => rowAt(downtime, clock.wall()));
}

function rowAt(downtime: CountedDowntime, nowMs: number): DowntimeRow {
  const { id, match, namespaces = null, startMs, endMs, author, comment, checks } = downtime;
  const [start, end] = [new Date(startMs).toISOString(), new Date(endMs).toISOString()];
  return { id, match, namespaces, start, end, in_effect: startMs <= nowMs, author, comment, checks };
}
