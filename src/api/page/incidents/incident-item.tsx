import type { VNode } from "preact";
import type { IncidentSummary } from "../../../alerting/history/types.js";
import { linkToOne } from "../lib/address.js";
import { clockTime, duration } from "../lib/format.js";
import { stateLabels, stateOfName } from "../lib/states.js";
import { dotted } from "../lib/title.js";
import { Badge } from "../parts/badge.js";
import { Row } from "../parts/row.js";
import { Since } from "../parts/time.js";

interface Props {
  readonly incident: IncidentSummary;
  /** For a list of one check's incidents, where its name would say nothing. */
  readonly title?: string;
}

export function IncidentItem({ incident, title }: Props): VNode {
  const { id, name, check, service, startMs, endMs, output, told, notTold, acknowledgement } = incident;
  const state = stateOfName(incident.state);
  // An open incident whose acknowledgement has ended needs someone again.
  const taken = endMs !== null || incident.isAcknowledged ? acknowledgement : null;
  const notes = dotted(
    title === undefined && `Began ${clockTime(startMs, "seconds")}`,
    told.length > 0 ? `Told ${told.join(", ")}` : "Nobody was told",
    taken !== null && `Acknowledged${taken.author && ` by ${taken.author}`}`,
  );
  return (
    <Row
      state={state}
      title={title ?? name}
      href={linkToOne("incidents", id)}
      subtitle={title === undefined ? dotted(check !== name && check, service) : ""}
      badges={notTold.length > 0 && <Badge tone="critical">{notTold.join(", ")} not told</Badge>}
      aside={
        <p class="row-state">
          <strong class={endMs === null ? state : ""}>{endMs === null ? stateLabels[state] : "Ended"}</strong>{" "}
          <span>
            {endMs === null ? ["for ", <Since key="since" atMs={startMs} />] : `after ${duration(endMs - startMs)}`}
          </span>
        </p>
      }
    >
      {output && <p class="why">{output}</p>}
      <small>{notes}</small>
    </Row>
  );
}
