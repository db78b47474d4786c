import type { VNode } from "preact";
import type { ListReply } from "../../checks/list.js";
import type { DowntimeRow, DowntimesReply } from "../../routes/downtimes.js";
import { ActionButton } from "../actions/action-button.js";
import { SelectorDowntimeButton } from "../actions/downtime-buttons.js";
import { cancelSelectorDowntime } from "../actions/requests.js";
import { CheckItem } from "../checks/check-item.js";
import { type Address, linkTo } from "../lib/address.js";
import { withQuery } from "../lib/api.js";
import { clockTime, counted } from "../lib/format.js";
import { useSession } from "../lib/session.js";
import { dotted } from "../lib/title.js";
import { useData } from "../lib/use-data.js";
import { Badge } from "../parts/badge.js";
import { Card } from "../parts/card.js";
import { Heading } from "../parts/heading.js";
import { Loaded } from "../parts/loaded.js";
import { PagedRows } from "../parts/paged-rows.js";
import { pageSize } from "../parts/pager.js";
import { Row } from "../parts/row.js";

/** The downtimes by selector, and then the checks that any downtime covers. */
export function DowntimesView({ params }: Address): VNode {
  const list = useData<DowntimesReply>("downtimes", 5000);
  const covered = useData<ListReply>(withQuery("placements", { state: "downtime", limit: pageSize }), 5000).value;
  return (
    <>
      <Heading title="Downtimes" detail="Checks in downtime go on running, but nobody is told of their failures.">
        <SelectorDowntimeButton match="" />
      </Heading>
      <Loaded data={list}>
        {({ downtimes }) => (
          <PagedRows
            params={params}
            items={downtimes}
            row={(downtime) => <DowntimeItem key={downtime.id} downtime={downtime} />}
            empty={[
              "No downtime by selector",
              "One silences a whole team or namespace for a while, with the checks that appear later.",
            ]}
          />
        )}
      </Loaded>
      {covered && covered.total > 0 && (
        <Card
          title="Checks with a downtime"
          aside={<a href={linkTo("checks", { state: "downtime" })}>{counted(covered.total, "check")}</a>}
        >
          <ul class="rows">
            {covered.placements.map((check) => (
              <CheckItem key={check.key} check={check} />
            ))}
          </ul>
        </Card>
      )}
    </>
  );
}

function DowntimeItem({ downtime }: { readonly downtime: DowntimeRow }): VNode {
  const { match, namespaces, start, end, in_effect: inEffect, author, comment, checks } = downtime;
  const { changes } = useSession().caller;
  const mayEnd = changes === "all" || namespaces?.every((namespace) => changes.includes(namespace));
  return (
    <Row
      state={inEffect ? "waiting" : "overdue"}
      title={match}
      href={linkTo("checks", { q: match })}
      subtitle={dotted(counted(checks, "check"), namespaces !== null && `only in ${namespaces.join(", ")}`)}
      badges={!inEffect && <Badge>scheduled</Badge>}
      aside={mayEnd && <ActionButton action={() => cancelSelectorDowntime(downtime)}>End downtime</ActionButton>}
    >
      <p class="why">
        From {clockTime(Date.parse(start))} until {clockTime(Date.parse(end))}
        {author && `, by ${author}`}
        {comment && ": "}
        {comment && <q>{comment}</q>}
      </p>
    </Row>
  );
}
