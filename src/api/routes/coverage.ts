// The route behind `muster coverage`, and the gauge of the same counts.
import type { AutoConfig } from "../../autodiscovery/auto-config.js";
import {
  type CoverageRow,
  type CoverageState,
  type CoveredKind,
  coverageRowOf,
  stateOf,
  subjectsOf,
  unreadSources,
  type WhyIdle,
  withAllObjects,
} from "../../autodiscovery/coverage.js";
import { selectorKey } from "../../autodiscovery/selection.js";
import type { DispatchView } from "../../clusterchecks/view.js";
import { UserError } from "../../runtime/errors.js";
import { groupBy } from "../../runtime/group-by.js";
import { Slices } from "../../runtime/loops.js";
import type { MetricSource } from "../../runtime/telemetry.js";
import { mayRead } from "../../transport/caller.js";
import { jsonWithList, type Route } from "../../transport/route.js";
import { byNamespace, leaderRoute } from "../route-kinds.js";

export interface CoverageReply {
  /** The sources that could not be read, so that objects or checks may be missing. */
  readonly unread: readonly string[];
  readonly objects: readonly CoverageRow[];
}

const states: readonly CoverageState[] = ["covered", "uncovered", "opted_out"];

export function coverageRoute(autoConfig: AutoConfig, view: DispatchView): Route {
  const route = leaderRoute("coverage", "GET", "/muster/v1/coverage", async ({ caller }) => {
    if (view.phase() !== "leading") throw new UserError("The leader has yet to place its checks. Try again shortly.");
    const isVisible = (namespace: string): boolean => mayRead(caller, namespace);
    const { unread, objects } = await readCoverage(autoConfig, whyIdleIn(view), isVisible);
    return jsonWithList({ unread }, "objects", objects);
  });
  return byNamespace(route);
}

export function readCoverage(
  autoConfig: AutoConfig,
  whyIdle: WhyIdle,
  isVisible: (namespace: string) => boolean = () => true,
): Promise<CoverageReply> {
  return withAllObjects(autoConfig, async () => {
    const unread = unreadSources(autoConfig, isVisible);
    const objects: CoverageRow[] = [];
    const slices = new Slices(10);
    for (const subject of subjectsOf(autoConfig.resolver)) {
      if (isVisible(subject.namespace)) objects.push(coverageRowOf(subject, autoConfig.resolver, whyIdle));
      if (slices.isOver) await slices.next();
    }
    return { unread, objects };
  });
}

/** The leader's. It opens no watch, so it counts Ingresses and routes only while a file has a template for them. */
export function coverageMetrics({ resolver }: AutoConfig, view: DispatchView): MetricSource {
  return () => {
    if (view.phase() !== "leading") return [];
    const isCounted = (kind: CoveredKind): boolean =>
      kind === "Service" || resolver.templates.get(selectorKey(kind)).length > 0;
    const whyIdle = whyIdleIn(view);
    const groups = groupBy(subjectsOf(resolver), ({ kind, namespace }) => `${kind} ${namespace}`);
    const samples = [...groups.values()].flatMap((subjects) => {
      const [{ kind, namespace }] = subjects as [(typeof subjects)[number]];
      if (!isCounted(kind)) return [];
      const byState = groupBy(subjects, (subject) => stateOf(subject, whyIdle));
      return states.map((state) => ({
        labels: { kind, kube_namespace: namespace, state },
        value: byState.get(state)?.length ?? 0,
      }));
    });
    const help = "Services, Ingresses and routes, by whether a check runs for them.";
    return [{ name: "muster_coverage_objects", help, type: "gauge", samples }];
  };
}

function whyIdleIn(view: DispatchView): WhyIdle {
  return (digest) => view.placement(digest)?.waiting ?? "It is not dispatched.";
}
