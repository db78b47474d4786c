// A check as the status page lists it: whose it is, what it looks at, and since when it is in its state.

import type { CheckState } from "../../alerting/describe.js";
import type { Routing } from "../../alerting/routing/routing.js";
import { readyEndpointsOf } from "../../alerting/scan/ready-endpoints.js";
import { namespaceOf, serviceOf } from "../../alerting/subject.js";
import type { Placement } from "../../clusterchecks/view.js";
import type { Check } from "../../integration/check.js";
import { hashText } from "../../integration/hash.js";
import { scrubText, scrubUrls } from "../../integration/scrub.js";
import type { Caller } from "../../transport/caller.js";
import { type PlacementRow, type RowSources, rowOf } from "../placement-rows.js";

export interface ListSources extends RowSources {
  /** A check's alert tags, which selectors match on. */
  readonly tagsOf: (check: Check) => readonly string[];
  readonly downtimesOf: (check: Check) => CheckState["downtimes"];
  readonly routingOf: (check: Check, caller: Caller) => readonly Routing[];
}

/** Only a check's own downtime can be cancelled through it, and not one by selector or its Service's. */
type RowDowntime = CheckState["downtimes"][number] & { readonly isOwn: boolean };

export interface CheckRow extends PlacementRow, Pick<CheckState, "sinceMs" | "problemId" | "acknowledgement"> {
  readonly downtimes: readonly RowDowntime[];
  /** Its address on the status page. It follows from the identity, and so survives edits. */
  readonly key: string;
  readonly identity: string;
  /** Empty when it has none. */
  readonly namespace: string;
  readonly team: string;
  /** Its host, or `namespace/name` of its Service or pod. */
  readonly subject: string;
  /** The URL or the address that it looks at, if its options have one. */
  readonly target: string;
  /** The statuses of its last runs as digits, oldest first. */
  readonly runs: string;
}

const listedRuns = 30;
const targetOptions = [
  "url",
  "openmetrics_endpoint",
  "prometheus_url",
  "nginx_status_url",
  "host",
  "server",
  "hostname",
];

export function keyOf({ identity }: Pick<Check, "identity">): string {
  return hashText(identity);
}

export function teamOf(check: Check, { tagsOf }: ListSources): string {
  return (
    tagsOf(check)
      .find((tag) => tag.startsWith("team:"))
      ?.slice("team:".length) ?? ""
  );
}

export function maskedTag(tag: string, { secretKeys }: ListSources): string {
  return scrubText(scrubUrls(tag, secretKeys));
}

/** With any secret still in it. */
export function writtenTarget({ instance }: Check): string {
  const option = targetOptions.find((name) => typeof instance[name] === "string");
  if (option === undefined) return "";
  const target = String(instance[option]);
  return instance.port === undefined || target.includes("/") ? target : `${target}:${instance.port}`;
}

export function targetOf(check: Check, secretKeys: readonly string[]): string {
  const isSecret = targetOptions.some((name) => name in check.instance && secretKeys.includes(name));
  return isSecret ? "" : scrubUrls(writtenTarget(check), secretKeys);
}

/** The fields are picked one by one, since a downtime by selector also lists other teams' namespaces. */
function rowDowntimes(check: Check, { downtimesOf, stateOf }: ListSources): RowDowntime[] {
  const ofService = stateOf(readyEndpointsOf(check) ?? "")?.downtimes ?? [];
  return downtimesOf(check).map(({ id, match, author, comment, startMs, endMs, flexibleMs, inEffect }) => {
    const isOwn = match === undefined && !ofService.some((other) => other.id === id);
    return { id, match, author, comment, startMs, endMs, flexibleMs, inEffect, isOwn };
  });
}

export function checkRowOf(placement: Placement, sources: ListSources): CheckRow {
  const { check, recent } = placement;
  const { sinceMs = null, problemId = null, acknowledgement = null } = sources.stateOf(check.identity) ?? {};
  const points = recent?.points().slice(-listedRuns) ?? [];
  return {
    ...rowOf(placement, sources),
    key: keyOf(check),
    identity: check.identity,
    namespace: namespaceOf(check),
    team: teamOf(check, sources),
    subject: serviceOf(check),
    target: targetOf(check, sources.secretKeys),
    runs: points.map(({ status }) => status).join(""),
    sinceMs,
    problemId,
    acknowledgement,
    downtimes: rowDowntimes(check, sources),
  };
}
