import type { VNode } from "preact";
import type { CheckRow } from "../../checks/rows.js";
import { AcknowledgeButton } from "../actions/acknowledge-button.js";
import { linkToOne } from "../lib/address.js";
import { runTime } from "../lib/format.js";
import { isFailing, stateLabels } from "../lib/states.js";
import { dotted, titleOf } from "../lib/title.js";
import { Row } from "../parts/row.js";
import { Since } from "../parts/time.js";
import { Qualifiers } from "./qualifiers.js";
import { RunBars } from "./run-bars.js";
import { Silences } from "./silences.js";

/** One check in the list: what it is, why it fails, since when, and who is on it. */
export function CheckItem({ check }: { readonly check: CheckRow }): VNode {
  const { state, message, waiting, sinceMs, lastResult } = check;
  return (
    <Row
      state={state}
      title={titleOf(check)}
      href={linkToOne("checks", check.key)}
      subtitle={dotted(check.name && check.check, check.subject || check.target)}
      badges={<Qualifiers check={check} />}
      aside={
        <>
          <div class="row-action">
            <AcknowledgeButton check={check} look="plain" />
          </div>
          <RunBars runs={check.runs} />
          <p class="row-state">
            <strong class={state}>{stateLabels[state]}</strong>{" "}
            {isFailing(state) && sinceMs !== null && (
              <span>
                for <Since atMs={sinceMs} />
              </span>
            )}
            {state === "ok" && lastResult && <span>in {runTime(lastResult.durationMs)}</span>}
          </p>
        </>
      }
    >
      {isFailing(state) && message && <p class="why">{message}</p>}
      {waiting && !message.includes(waiting) && <p class="why">{waiting}</p>}
      <Silences check={check} />
    </Row>
  );
}
