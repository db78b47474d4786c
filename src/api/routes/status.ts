import type { SourceStatus } from "../../autodiscovery/feed.js";
import type { DispatchView, Placement, RunnerView } from "../../clusterchecks/view.js";
import type { Problem } from "../../integration/problem.js";
import { matchesTags, parseSelector } from "../../integration/selector.js";
import { Slices } from "../../runtime/loops.js";
import { packageVersion } from "../../runtime/version.js";
import type { Caller } from "../../transport/caller.js";
import { type ApiRequest, json, jsonWithList, type Reply, type Route } from "../../transport/route.js";
import type { ListSources } from "../checks/rows.js";
import { type ConfiguredRow, configuredRowOf, type PlacementRow, rowOf, rowStateOf } from "../placement-rows.js";
import { countIn } from "../query.js";
import { byNamespace, viewRoute } from "../route-kinds.js";
import { visibleProblems, visibleView } from "../visible.js";
import { checkRoutes } from "./checks.js";

export interface Summary {
  readonly version: string;
  /** The one that answers: the leader, if there is one. */
  readonly replica: string;
  readonly phase: ReturnType<DispatchView["phase"]>;
  /** `cluster_checks.enabled`. */
  readonly enabled: boolean;
  readonly nowMs: number;
  readonly checks: number;
  readonly waiting: number;
  readonly runners: number;
  readonly problems: number;
  readonly sources: readonly SourceStatus[];
}

export interface ProblemsReply {
  readonly problems: readonly Problem[];
  readonly total: number;
}

export interface ClusterChecksReply {
  readonly summary: Summary;
  readonly runners: readonly RunnerView[];
  readonly placements: readonly ConfiguredRow[];
}

interface StatusSources extends ListSources {
  /** Without the local checks that `view` has too. */
  readonly dispatched: DispatchView;
  readonly replica: string;
  readonly enabled: boolean;
  readonly problems: () => readonly Problem[];
  readonly sourceStatuses: () => readonly SourceStatus[];
}

export function statusRoutes(sources: StatusSources): Route[] {
  const { dispatched, replica, enabled, problems } = sources;
  const version = packageVersion();
  const runners = (view: DispatchView): RunnerView[] => view.runners().toSorted((a, b) => (a.id < b.id ? -1 : 1));
  const summary = (view: DispatchView, caller: Caller): Summary => ({
    version,
    replica,
    phase: view.phase(),
    enabled,
    nowMs: Date.now(),
    ...view.totals(),
    runners: view.runners().length,
    problems: visibleProblems(problems(), caller).length,
    // They name files and other teams' namespaces.
    sources: caller.reads === "all" ? sources.sourceStatuses() : [],
  });
  function* rowsOf(placements: readonly Placement[], isBrief: boolean): Iterable<PlacementRow> {
    for (const placement of placements) yield isBrief ? rowOf(placement, sources) : configuredRowOf(placement, sources);
  }
  const visibleRoute = (
    name: string,
    handle: (view: DispatchView, request: ApiRequest) => Reply | Promise<Reply>,
  ): Route => byNamespace(viewRoute(name, (request) => handle(visibleView(dispatched, request.caller), request)));
  return [
    visibleRoute("status", (view, { caller }) => json(summary(view, caller))),
    ...checkRoutes(sources),
    visibleRoute("runners", (view) => json({ runners: runners(view) })),
    visibleRoute("moves", (view) => json({ moves: view.recentMoves() })),
    visibleRoute("problems", (_, { query, caller }) => {
      const all = visibleProblems(problems(), caller).toSorted((a, b) => a.severity.localeCompare(b.severity));
      const limit = countIn(query, "limit", 1000, 10_000);
      return json({ problems: all.slice(0, limit), total: all.length } satisfies ProblemsReply);
    }),
    visibleRoute("clusterchecks", async (view, { query, caller }) => {
      const rows = rowsOf(await chosenPlacements(view, query, sources), query.get("brief") === "true");
      return jsonWithList({ summary: summary(view, caller), runners: runners(view) }, "placements", rows);
    }),
  ];
}

async function chosenPlacements(
  view: DispatchView,
  query: URLSearchParams,
  sources: StatusSources,
): Promise<Placement[]> {
  const [name, onlyFailing] = [query.get("check"), query.get("failing") === "true"];
  const selector = parseSelector(query.get("match") ?? "");
  const isFailing = (placement: Placement): boolean =>
    !["ok", "pending"].includes(rowStateOf(placement, sources.stateOf(placement.check.identity)));
  const chosen: Placement[] = [];
  const slices = new Slices(5);
  for (const placement of view.placements((check) => !name || check.name === name)) {
    const matches = selector.length === 0 || matchesTags(selector, sources.tagsOf(placement.check));
    if (matches && (!onlyFailing || isFailing(placement))) chosen.push(placement);
    if (slices.isOver) await slices.next();
  }
  return chosen;
}
