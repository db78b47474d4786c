import type { VNode } from "preact";
import type { Incident } from "../../../alerting/history/types.js";
import type { CheckDetail } from "../../checks/detail.js";
import { AcknowledgeButton } from "../actions/acknowledge-button.js";
import { DowntimeButton } from "../actions/downtime-buttons.js";
import { CurrentState } from "../check/current-state.js";
import { type Address, linkTo, linkToOne } from "../lib/address.js";
import { withQuery } from "../lib/api.js";
import { clockTime, duration } from "../lib/format.js";
import { useSession } from "../lib/session.js";
import { stateLabels, stateOfName } from "../lib/states.js";
import { dotted, sourceName } from "../lib/title.js";
import { useData } from "../lib/use-data.js";
import { Card } from "../parts/card.js";
import { Fact, Tags } from "../parts/facts.js";
import { Heading } from "../parts/heading.js";
import { Loaded } from "../parts/loaded.js";
import { Events } from "./events.js";
import { Together } from "./together.js";

const parent = { label: "Incidents", href: linkTo("incidents") };

/** Where a notice's link leads: what happened, who was told, and what can be done while it lasts. */
export function IncidentView({ id }: Address): VNode {
  const incident = useData<Incident>(`incidents/${encodeURIComponent(id)}`);
  return (
    <>
      {incident.value === undefined && <Heading title="Incident" parent={parent} />}
      <Loaded data={incident}>{(loaded) => <Story incident={loaded} />}</Loaded>
    </>
  );
}

function Story({ incident }: { readonly incident: Incident }): VNode {
  const { name, startMs, endMs, tags, told, notTold } = incident;
  const { nowMs } = useSession();
  const found = useData<CheckDetail>(withQuery("check", { id: incident.identity }), endMs === null ? 3000 : Infinity);
  const check = found.error ? undefined : found.value;
  const failing = endMs === null ? check : undefined;
  const stillOpen = incident.together.find((other) => other.endMs === null);
  const state = stateOfName(incident.state);
  const outcome = endMs === null ? `Open for ${duration(nowMs - startMs)}` : `Ended after ${duration(endMs - startMs)}`;
  return (
    <>
      <Heading
        title={`Incident of ${name}`}
        state={endMs === null || stillOpen ? state : "ok"}
        detail={dotted(outcome, incident.check, incident.service)}
        parent={parent}
      >
        {failing && <AcknowledgeButton check={failing} look="primary" />}
        {failing && <DowntimeButton check={failing} failsWithOthers={stillOpen !== undefined} />}
        {check && (
          <a class="button plain" href={linkToOne("checks", check.key)}>
            Open the check
          </a>
        )}
      </Heading>
      {failing && <CurrentState check={{ ...failing, problemId: null }} />}
      {endMs !== null && stillOpen && (
        <p class="notice" role="status">
          <span>
            It has ended on this endpoint, but the Service still fails.{" "}
            <a href={linkToOne("incidents", stillOpen.id)}>Go to the open incident</a>
          </span>
        </p>
      )}
      <div class="columns">
        <div>
          <Together together={incident.together} />
          <Card title="What happened">
            <Events incident={incident} />
          </Card>
        </div>
        <div>
          <Card title="Details">
            <dl class="facts">
              <Fact name="Began">{clockTime(startMs, "seconds")}</Fact>
              <Fact name="Ended">{endMs !== null && clockTime(endMs, "seconds")}</Fact>
              <Fact name="At worst">{stateLabels[state]}</Fact>
              <Fact name="Told">{told.join(", ") || "Nobody"}</Fact>
              <Fact name="Not told">{notTold.join(", ")}</Fact>
              <Fact name="Target">{incident.target}</Fact>
              <Fact name="Runner">{incident.runner}</Fact>
              <Fact name="Source">{sourceName(incident.source)}</Fact>
              <Fact name="ID">
                <code>{incident.id}</code>
              </Fact>
              <Fact name="Tags">{tags.length > 0 && <Tags tags={tags} />}</Fact>
            </dl>
          </Card>
        </div>
      </div>
    </>
  );
}
