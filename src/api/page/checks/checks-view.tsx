import type { VNode } from "preact";
import type { ListReply } from "../../checks/list.js";
import { SelectorDowntimeButton } from "../actions/downtime-buttons.js";
import { type Address, linkTo } from "../lib/address.js";
import { withQuery } from "../lib/api.js";
import { splitSearch } from "../lib/search-text.js";
import { useData } from "../lib/use-data.js";
import { Heading } from "../parts/heading.js";
import { Empty, Loaded } from "../parts/loaded.js";
import { offsetOf, Pager, pageSize } from "../parts/pager.js";
import { Filters } from "./filters.js";
import { headlineOf } from "./headline.js";
import { Sections } from "./sections.js";

/** All checks, with those that need attention first. */
export function ChecksView({ params }: Address): VNode {
  const { q = "", state, runner, group = "team" } = params;
  const { match, search } = splitSearch(q);
  const query = { match, search, state, runner, group: group === "none" ? "" : group };
  const list = useData<ListReply>(withQuery("placements", { ...query, offset: offsetOf(params), limit: pageSize }));
  return (
    <>
      <Heading {...(list.value ? headlineOf(list.value) : { title: "Checks" })}>
        <SelectorDowntimeButton match={match} />
      </Heading>
      <Filters params={params} counts={list.value?.matched} />
      <Loaded data={list}>
        {(reply) => (
          <>
            {reply.total === 0 ? <NoChecks hasAny={reply.checks > 0} /> : <Sections {...reply} />}
            <Pager params={params} total={reply.total} />
          </>
        )}
      </Loaded>
    </>
  );
}

function NoChecks({ hasAny }: { readonly hasAny: boolean }): VNode {
  return hasAny ? (
    <Empty title="No check matches">
      Search by words from a name, an ID, a URL, a tag or an output, or by a selector such as <code>team=shop</code>.{" "}
      <a href={linkTo("checks")}>Show all checks</a>
    </Empty>
  ) : (
    <Empty title="Add the first check">
      Put a file in <code>conf.d</code>, or annotate a Service. It shows here within seconds.
    </Empty>
  );
}
