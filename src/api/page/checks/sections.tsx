import type { VNode } from "preact";
import type { ListReply, Section } from "../../checks/list.js";
import { linkTo } from "../lib/address.js";
import { Card } from "../parts/card.js";
import { CheckItem } from "./check-item.js";
import { describeCounts } from "./headline.js";

/** A card for each group's checks that need attention, and then one for each group's others. */
export function Sections({ sections, placements }: ListReply): VNode {
  const left = [...placements];
  const hasGroups = sections.some(({ group }) => group !== "");
  const cards = sections.map((section) => (
    <Card
      key={`${section.needsAttention} ${section.group}`}
      title={<SectionTitle section={section} hasGroups={hasGroups} />}
      aside={<small>{describeCounts(section.counts)}</small>}
    >
      <ul class="rows">
        {left.splice(0, section.listed).map((check) => (
          <CheckItem key={check.key} check={check} />
        ))}
      </ul>
    </Card>
  ));
  const urgent = sections.filter(({ needsAttention }) => needsAttention).length;
  return (
    <>
      {cards.slice(0, urgent)}
      {hasGroups && urgent > 0 && urgent < cards.length && <p class="divider">Not failing</p>}
      {cards.slice(urgent)}
    </>
  );
}

function SectionTitle({ section, hasGroups }: { readonly section: Section; readonly hasGroups: boolean }): VNode {
  const { group, needsAttention } = section;
  if (group === "") return <>{hasGroups ? "Other checks" : needsAttention ? "Needs attention" : "Not failing"}</>;
  return (
    <a href={linkTo("checks", { q: group })}>
      <span class="kind">{group.startsWith("team=") ? "Team" : "Namespace"}</span> {group.slice(group.indexOf("=") + 1)}
    </a>
  );
}
