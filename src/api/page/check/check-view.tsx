import type { VNode } from "preact";
import type { CheckDetail } from "../../checks/detail.js";
import { AcknowledgeButton } from "../actions/acknowledge-button.js";
import { ActionButton } from "../actions/action-button.js";
import { DowntimeButton } from "../actions/downtime-buttons.js";
import { release, runNow } from "../actions/requests.js";
import { type Address, linkTo } from "../lib/address.js";
import { withQuery } from "../lib/api.js";
import { useMayChange, useSession } from "../lib/session.js";
import { dotted, titleOf } from "../lib/title.js";
import { useData } from "../lib/use-data.js";
import { Card } from "../parts/card.js";
import { CodeCard } from "../parts/code-card.js";
import { Heading } from "../parts/heading.js";
import { Loaded } from "../parts/loaded.js";
import { Moves } from "../parts/moves.js";
import { CurrentState } from "./current-state.js";
import { Details } from "./details.js";
import { Explanation } from "./explanation.js";
import { PastIncidents } from "./past-incidents.js";
import { Plot } from "./plot.js";
import { Recipients } from "./recipients.js";
import { Uptime } from "./uptime.js";

const parent = { label: "Checks", href: linkTo("checks") };

/** One check's own page. */
export function CheckView({ id }: Address): VNode {
  const detail = useData<CheckDetail>(withQuery("check", { id }), 2000);
  const check = detail.error?.status === 404 ? undefined : detail.value;
  return (
    <>
      {check ? (
        <Heading
          title={titleOf(check)}
          state={check.state}
          detail={dotted(check.check, check.subject, check.target)}
          parent={parent}
        >
          <Actions check={check} />
        </Heading>
      ) : (
        <Heading title="Check" parent={parent} />
      )}
      <Loaded data={detail}>{(loaded) => <Cards key={loaded.id} check={loaded} />}</Loaded>
    </>
  );
}

function Actions({ check }: { readonly check: CheckDetail }): VNode {
  const { administers } = useSession().caller;
  const mayChange = useMayChange(check.namespace);
  return (
    <>
      <AcknowledgeButton check={check} look="primary" />
      <DowntimeButton check={check} />
      {mayChange && check.runsOnRequest && (
        <ActionButton icon="run" action={() => runNow(check)}>
          Run now
        </ActionButton>
      )}
      {administers && check.quarantined && <ActionButton action={() => release(check)}>Release</ActionButton>}
    </>
  );
}

function Cards({ check }: { readonly check: CheckDetail }): VNode {
  return (
    <>
      <CurrentState check={check} />
      <div class="columns">
        <div>
          <Plot check={check} />
          <Uptime identity={check.identity} />
          <PastIncidents check={check} />
          <CodeCard title="Config" text={check.config} />
          <Explanation check={check} />
        </div>
        <div>
          <Details check={check} />
          <Recipients reactions={check.reactions} />
          {check.moves.length > 0 && (
            <Card title="Moves">
              <Moves moves={check.moves} />
            </Card>
          )}
        </div>
      </div>
    </>
  );
}
