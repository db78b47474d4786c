import type { VNode } from "preact";
import type { IncidentsReply } from "../../../alerting/history/types.js";
import { type Address, setParams } from "../lib/address.js";
import { withQuery } from "../lib/api.js";
import { number } from "../lib/format.js";
import { hasWords, splitSearch } from "../lib/search-text.js";
import { useData } from "../lib/use-data.js";
import { Button } from "../parts/button.js";
import { Choices } from "../parts/choices.js";
import { Heading } from "../parts/heading.js";
import { Loaded } from "../parts/loaded.js";
import { PagedRows } from "../parts/paged-rows.js";
import { SearchBox } from "../parts/search-box.js";
import { IncidentItem } from "./incident-item.js";

const limit = 500;
const choices = [
  { value: "", label: "All" },
  { value: "true", label: "Open" },
];

export function IncidentsView({ params }: Address): VNode {
  const { q = "", open = "", check } = params;
  const { match, search } = splitSearch(q);
  const list = useData<IncidentsReply>(withQuery("incidents", { match, open, check, limit }), 5000);
  const total = list.value?.total ?? 0;
  const cut = total > limit ? ` These are the first ${limit} of ${number(total)}: narrow them with a selector.` : "";
  return (
    <>
      <Heading
        title="Incidents"
        detail={`Each is one check's problem, from its first failure to its recovery.${cut}`}
      />
      <div class="filters">
        <SearchBox
          label="Search incidents"
          placeholder="Search by words, or by a selector such as team=shop"
          value={q}
        />
        {check && (
          <Button icon="close" onPress={() => setParams({ check: "" })}>
            Of one check
          </Button>
        )}
        <Choices label="State" choices={choices} value={open} onChoose={(value) => setParams({ open: value })} />
      </div>
      <Loaded data={list}>
        {({ incidents }) => (
          <PagedRows
            params={params}
            items={incidents.filter(({ id, name, service, output, tags }) =>
              hasWords(search, [id, name, service, output, ...tags]),
            )}
            row={(incident) => <IncidentItem key={incident.id} incident={incident} />}
            empty={[
              "No incidents",
              "When a check fails, its story is kept here: the outputs, who was told, and who acknowledged it.",
            ]}
          />
        )}
      </Loaded>
    </>
  );
}
