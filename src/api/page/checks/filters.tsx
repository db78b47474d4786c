import type { VNode } from "preact";
import type { Counts } from "../../checks/list.js";
import type { RowState } from "../../placement-rows.js";
import { type Address, setParams } from "../lib/address.js";
import { isFailing, stateLabels } from "../lib/states.js";
import { Button } from "../parts/button.js";
import { type Choice, Choices } from "../parts/choices.js";
import { SearchBox } from "../parts/search-box.js";
import { failingOf, totalOf } from "./headline.js";

export function Filters({ params, counts }: { readonly params: Address["params"]; readonly counts?: Counts }): VNode {
  const { q = "", state = "", runner, group = "team" } = params;
  return (
    <div class="filters">
      <SearchBox label="Search checks" placeholder="Search by words, or by a selector such as team=shop" value={q} />
      {runner && (
        <Button icon="close" onPress={() => setParams({ runner: "" })}>
          On {runner}
        </Button>
      )}
      <Choices
        label="State"
        choices={stateChoices(counts, state)}
        value={state}
        onChoose={(value) => setParams({ state: value })}
      />
      <select
        aria-label="Group"
        value={group}
        onChange={({ currentTarget }) => setParams({ group: currentTarget.value })}
      >
        <option value="team">By team</option>
        <option value="namespace">By namespace</option>
        <option value="none">Ungrouped</option>
      </select>
    </div>
  );
}

/** The rarer states are offered only while some check is in them. */
function stateChoices(counts: Counts | undefined, chosen: string): Choice[] {
  const isOffered = (state: RowState): boolean => state === chosen || (!isFailing(state) && Boolean(counts?.[state]));
  const rare = (Object.keys(stateLabels) as RowState[]).filter((state) => state !== "ok" && isOffered(state));
  return [
    { value: "", label: "All", count: counts && totalOf(counts) },
    { value: "failing", label: "Failing", count: counts && failingOf(counts) },
    ...(chosen === "downtime" ? [{ value: chosen, label: "In downtime" }] : []),
    ...[...rare, "ok" as const].map((value) => ({ value, label: stateLabels[value], count: counts?.[value] })),
  ];
}
