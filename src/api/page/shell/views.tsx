// The table of views: each one's address, its tab, and who may open it.
import type { FunctionComponent, VNode } from "preact";
import { useErrorBoundary } from "preact/hooks";
import type { CallerReply } from "../../routes/caller.js";
import { CheckView } from "../check/check-view.js";
import { ChecksView } from "../checks/checks-view.js";
import { IncidentView } from "../incidents/incident-view.js";
import { IncidentsView } from "../incidents/incidents-view.js";
import { type Address, linkTo } from "../lib/address.js";
import { useSession } from "../lib/session.js";
import { Heading } from "../parts/heading.js";
import { TryView } from "../try/try-view.js";
import { CoverageView } from "../views/coverage-view.js";
import { DowntimesView } from "../views/downtimes-view.js";
import { HostsView } from "../views/hosts-view.js";
import { ProblemsView } from "../views/problems-view.js";
import { RunnersView } from "../views/runners-view.js";

interface ViewSpec {
  readonly name: string;
  readonly label: string;
  readonly all: FunctionComponent<Address>;
  /** For an address that has an ID. */
  readonly one?: FunctionComponent<Address>;
  readonly isFor?: (caller: CallerReply) => boolean;
}

const views: readonly ViewSpec[] = [
  { name: "checks", label: "Checks", all: ChecksView, one: CheckView },
  { name: "incidents", label: "Incidents", all: IncidentsView, one: IncidentView },
  { name: "downtimes", label: "Downtimes", all: DowntimesView },
  { name: "problems", label: "Problems", all: ProblemsView },
  { name: "runners", label: "Runners", all: RunnersView },
  { name: "hosts", label: "Hosts", all: HostsView, isFor: ({ reads }) => reads === "all" },
  { name: "coverage", label: "Coverage", all: CoverageView },
  { name: "try", label: "Try a check", all: TryView, isFor: ({ administers }) => administers },
];

export function viewsFor(caller: CallerReply): ViewSpec[] {
  return views.filter(({ isFor }) => isFor?.(caller) ?? true);
}

export function View({ address }: { readonly address: Address }): VNode {
  const view = viewsFor(useSession().caller).find(({ name }) => name === address.view);
  const Component = address.id === "" ? view?.all : view?.one;
  // Without this, a view that fails to draw would go on showing its last data as if that were live.
  const [fault] = useErrorBoundary((error) => reportError(error));
  if (fault)
    return (
      <Heading title="This view has failed" detail={`Reload the page, since Muster may have been upgraded. ${fault}`} />
    );
  if (Component) return <Component {...address} />;
  const detail = "There is no such view, or your token does not open it.";
  return <Heading title="Not found" detail={detail} parent={{ label: "Checks", href: linkTo("checks") }} />;
}
