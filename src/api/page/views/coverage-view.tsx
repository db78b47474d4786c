import type { VNode } from "preact";
import type { CoverageRow } from "../../../autodiscovery/coverage.js";
import type { CoverageReply } from "../../routes/coverage.js";
import { type Address, linkTo, setParams } from "../lib/address.js";
import { number, percent } from "../lib/format.js";
import { searchAmong } from "../lib/search-text.js";
import { dotted } from "../lib/title.js";
import { reloadAll, useData } from "../lib/use-data.js";
import { Button } from "../parts/button.js";
import { Choices } from "../parts/choices.js";
import { Heading } from "../parts/heading.js";
import { Loaded } from "../parts/loaded.js";
import { PagedRows } from "../parts/paged-rows.js";
import { Row } from "../parts/row.js";
import { SearchBox } from "../parts/search-box.js";

/** In the order of the list. */
const kinds = [
  { value: "uncovered", label: "Uncovered", state: "warning" },
  { value: "opted_out", label: "Opted out", state: "pending" },
  { value: "covered", label: "Covered", state: "ok" },
] as const;

/** It does not poll, since each read lists every Ingress and route of the cluster. */
export function CoverageView({ params }: Address): VNode {
  const { q = "", state = "" } = params;
  const coverage = useData<CoverageReply>("coverage", Infinity);
  const { objects = [], unread = [] } = coverage.value ?? {};
  const { found, fault } = searchAmong(objects, q, ({ kind, namespace, name, labels }) => ({
    texts: [kind, `${namespace}/${name}`],
    labels: { ...labels, kube_namespace: namespace },
  }));
  const ofKind = (value: string): CoverageRow[] => found.filter((object) => object.state === value);
  const [covered, uncovered] = [ofKind("covered").length, ofKind("uncovered").length];
  const share = `${number(covered)} of ${number(covered + uncovered)} Services, Ingresses and routes have a check: ${percent(covered / (covered + uncovered))}.`;
  const choices = [
    { value: "", label: "All", count: found.length },
    ...kinds.map((kind) => ({ ...kind, count: ofKind(kind.value).length })),
  ];
  return (
    <>
      <Heading title="Coverage" detail={covered + uncovered > 0 && share}>
        <Button onPress={reloadAll}>Read again</Button>
      </Heading>
      <div class="filters">
        <SearchBox label="Search objects" placeholder="Search by name, or by a selector of labels" value={q} />
        <Choices label="State" choices={choices} value={state} onChoose={(value) => setParams({ state: value })} />
      </div>
      {fault && <p class="notice">{fault}</p>}
      {unread.length > 0 && (
        <p class="notice">Objects may be missing, since these cannot be read: {unread.join(", ")}.</p>
      )}
      <Loaded data={coverage}>
        {() => (
          <PagedRows
            params={params}
            items={state === "" ? kinds.flatMap(({ value }) => ofKind(value)) : ofKind(state)}
            row={(object) => <CoverageItem key={`${object.kind} ${object.namespace}/${object.name}`} object={object} />}
            empty={[
              "Nothing here",
              "In a Kubernetes cluster, this lists each Service, Ingress and route, and whether a check runs for it.",
            ]}
          />
        )}
      </Loaded>
    </>
  );
}

function CoverageItem({ object }: { readonly object: CoverageRow }): VNode {
  const { state, label } = kinds.find(({ value }) => value === object.state) ?? kinds[0];
  const name = `${object.namespace}/${object.name}`;
  return (
    <Row
      state={state}
      title={name}
      href={state === "ok" ? linkTo("checks", { q: name }) : undefined}
      subtitle={dotted(object.kind, object.template)}
      aside={
        <p class="row-state">
          <strong class={state}>{label}</strong>
        </p>
      }
    >
      {object.reason && <p class="why">{object.reason}</p>}
    </Row>
  );
}
