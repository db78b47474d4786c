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
import { Slices } from "../../runtime/loops.js";
import { sharedScan } from "../../runtime/shared-scan.js";
import type { MetricFamily } from "../../runtime/telemetry.js";
import { mayRead } from "../../transport/caller.js";
import { jsonWithList, type Route } from "../../transport/route.js";
import { byNamespace, leaderRoute } from "../route-kinds.js";

export interface CoverageReply {
  /** The sources that could not be read, so that objects or checks may be missing. */
  readonly unread: readonly string[];
  readonly objects: readonly CoverageRow[];
}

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
    for (const subject of await subjectsOf(autoConfig.resolver, slices)) {
      if (isVisible(subject.namespace)) objects.push(coverageRowOf(subject, autoConfig.resolver, whyIdle));
      if (slices.isOver) await slices.next();
    }
    return { unread, objects };
  });
}

/** The leader's. It opens no watch, so it counts Ingresses and routes only while a file has a template for them. */
export function coverageMetrics({ resolver }: AutoConfig, view: DispatchView): () => Promise<MetricFamily[]> {
  const isCounted = (kind: CoveredKind): boolean =>
    kind === "Service" || resolver.templates.get(selectorKey(kind)).length > 0;
  const scan = sharedScan(async (): Promise<MetricFamily[]> => {
    const [whyIdle, slices] = [whyIdleIn(view), new Slices(5)];
    const groups = new Map<string, { kind: CoveredKind; namespace: string; counts: Record<CoverageState, number> }>();
    for (const subject of await subjectsOf(resolver, slices)) {
      const { kind, namespace } = subject;
      const group = groups.get(`${kind} ${namespace}`) ?? {
        kind,
        namespace,
        counts: { covered: 0, uncovered: 0, opted_out: 0 },
      };
      group.counts[stateOf(subject, whyIdle)]++;
      if (isCounted(kind)) groups.set(`${kind} ${namespace}`, group);
      if (slices.isOver) await slices.next();
    }
    const samples = [...groups.values()].flatMap(({ kind, namespace, counts }) =>
      Object.entries(counts).map(([state, value]) => ({ labels: { kind, kube_namespace: namespace, state }, value })),
    );
    const help = "Services, Ingresses and routes, by whether a check runs for them.";
    return [{ name: "muster_coverage_objects", help, type: "gauge", samples }];
  });
  return async () => (view.phase() === "leading" ? scan() : []);
}

function whyIdleIn(view: DispatchView): WhyIdle {
  return (digest) => view.placement(digest)?.waiting ?? "It is not dispatched.";
}
