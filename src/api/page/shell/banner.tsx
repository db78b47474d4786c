import type { VNode } from "preact";
import type { Summary } from "../../routes/status.js";
import { clockTime } from "../lib/format.js";
import type { Data } from "../lib/use-data.js";
import { StateIcon } from "../parts/icon.js";

/** Warns when the page cannot be trusted: it is out of date, or no leader knows the checks' states. */
export function Banner({
  status,
  isStale,
}: {
  readonly status: Data<Summary>;
  readonly isStale: boolean;
}): VNode | null {
  const { value: summary, error, atMs } = status;
  const hasNoLeader = summary?.enabled && (summary.phase === "starting" || summary.phase === "follower");
  if (!isStale && !hasNoLeader) return null;
  const lastUpdate = atMs === undefined ? "" : ` The last update was at ${clockTime(atMs, "seconds")}.`;
  return (
    <p class="banner" role="alert">
      <StateIcon state="warning" />
      {isStale
        ? `This page is out of date.${lastUpdate} ${error?.message ?? "The cluster agent is not answering."}`
        : "No leader is dispatching, so no failing check shows here and no alert is sent."}
    </p>
  );
}
