import type { VNode } from "preact";
import type { CheckDetail } from "../../checks/detail.js";
import { Qualifiers } from "../checks/qualifiers.js";
import { Silences } from "../checks/silences.js";
import { linkToOne } from "../lib/address.js";
import { clockTime, runTime } from "../lib/format.js";
import { isFailing, stateLabels } from "../lib/states.js";
import { Ago, Since } from "../parts/time.js";

/** The state, since when, why, and who is on it. */
export function CurrentState({ check }: { readonly check: CheckDetail }): VNode {
  const { state, sinceMs, message, waiting, lastResult, problemId } = check;
  const sinceFailure = isFailing(state) ? sinceMs : null;
  return (
    <section class={`card current ${state}`} aria-label="Current state">
      <div class="current-head">
        <p>
          <strong>
            {stateLabels[state]}
            {sinceFailure !== null && " for "}
            {sinceFailure !== null && <Since atMs={sinceFailure} />}
          </strong>{" "}
          {sinceFailure !== null && <small>since {clockTime(sinceFailure, "seconds")}</small>}{" "}
          <Qualifiers check={check} />
        </p>
        {lastResult && (
          <small>
            Last run <Ago atMs={lastResult.startedAtMs} />, in {runTime(lastResult.durationMs)}
          </small>
        )}
        {problemId && <a href={linkToOne("incidents", problemId)}>Incident</a>}
      </div>
      {message && <p class="output">{message}</p>}
      {waiting && !message.includes(waiting) && <p>{waiting}</p>}
      <Silences check={check} withButtons />
    </section>
  );
}
