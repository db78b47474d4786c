import type { VNode } from "preact";
import type { HostState } from "../../../alerting/hosts.js";
import type { HostsReply } from "../../routes/hosts.js";
import { type Address, linkTo } from "../lib/address.js";
import { withQuery } from "../lib/api.js";
import { number } from "../lib/format.js";
import { searchForTag, splitSearch } from "../lib/search-text.js";
import { dotted } from "../lib/title.js";
import { useData } from "../lib/use-data.js";
import { Badge } from "../parts/badge.js";
import { Heading } from "../parts/heading.js";
import { Empty, Loaded } from "../parts/loaded.js";
import { offsetOf, Pager, pageSize } from "../parts/pager.js";
import { Row } from "../parts/row.js";
import { SearchBox } from "../parts/search-box.js";
import { Since } from "../parts/time.js";

const looks = {
  DOWN: ["critical", "Down"],
  UNREACHABLE: ["unknown", "Unreachable"],
  UP: ["ok", "Up"],
  PENDING: ["pending", "No result"],
  UNCHECKED: ["pending", "No host check"],
} as const;

export function HostsView({ params }: Address): VNode {
  const { q = "" } = params;
  const list = useData<HostsReply>(
    withQuery("hosts", { ...splitSearch(q), offset: offsetOf(params), limit: pageSize }),
    5000,
  );
  const counts = Object.entries(list.value?.counts ?? {}).map(
    ([state, count]) => `${looks[state as HostState["state"]][1]}: ${number(count)}`,
  );
  const empty = q ? (
    <Empty title="Nothing matches" />
  ) : (
    <Empty title="No hosts">Machines show here once they are in the folder that hosts_path names.</Empty>
  );
  return (
    <>
      <Heading title="Hosts" detail={dotted(...counts)} />
      <div class="filters">
        <SearchBox
          label="Search hosts"
          placeholder="Search by name or address, or by a selector such as hostgroup=web"
          value={q}
        />
      </div>
      <Loaded data={list}>
        {({ hosts, total }) => (
          <>
            {total === 0 ? (
              empty
            ) : (
              <ul class="card rows">
                {hosts.map((host) => (
                  <HostItem key={host.name} host={host} />
                ))}
              </ul>
            )}
            <Pager params={params} total={total} />
          </>
        )}
      </Loaded>
    </>
  );
}

function HostItem({ host }: { readonly host: HostState }): VNode {
  const { name, alias, address, groups, parents, check } = host;
  const [state, label] = looks[host.state];
  const failure = state === "critical" || state === "unknown" ? check : null;
  return (
    <Row
      state={state}
      title={name}
      href={linkTo("checks", { q: searchForTag(`host:${name}`) })}
      subtitle={dotted(alias, address !== name && address, parents.length > 0 && `behind ${parents.join(", ")}`)}
      badges={groups.map((group) => <Badge key={group}>{group}</Badge>)}
      aside={
        <p class="row-state">
          <strong class={state}>{label}</strong>{" "}
          {failure?.sinceMs && (
            <span>
              for <Since atMs={failure.sinceMs} />
            </span>
          )}
        </p>
      }
    >
      {failure && <p class="why">{failure.output}</p>}
      {check?.notes && <small>{check.notes}</small>}
    </Row>
  );
}
