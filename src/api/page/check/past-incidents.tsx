import type { VNode } from "preact";
import type { IncidentsReply } from "../../../alerting/history/types.js";
import type { CheckDetail } from "../../checks/detail.js";
import { IncidentItem } from "../incidents/incident-item.js";
import { linkTo } from "../lib/address.js";
import { withQuery } from "../lib/api.js";
import { clockTime, number } from "../lib/format.js";
import { useData } from "../lib/use-data.js";
import { Card } from "../parts/card.js";
import { Empty, Loaded } from "../parts/loaded.js";

const limit = 5;

export function PastIncidents({ check: { identity } }: { readonly check: CheckDetail }): VNode {
  const list = useData<IncidentsReply>(withQuery("incidents", { check: identity, limit }), 10_000);
  const total = list.value?.total ?? 0;
  const all = total > limit && <a href={linkTo("incidents", { check: identity })}>All {number(total)}</a>;
  return (
    <Card title="Incidents" aside={all}>
      <Loaded data={list}>
        {({ incidents }) =>
          incidents.length === 0 ? (
            <Empty title="No incidents on record" />
          ) : (
            <ul class="rows">
              {incidents.map((incident) => (
                <IncidentItem key={incident.id} incident={incident} title={clockTime(incident.startMs, "seconds")} />
              ))}
            </ul>
          )
        }
      </Loaded>
    </Card>
  );
}
