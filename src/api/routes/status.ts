import type { SourceStatus } from "../../autodiscovery/feed.js";
import type { DispatchView, RunnerView } from "../../clusterchecks/view.js";
import type { Problem } from "../../integration/problem.js";
import { UserError } from "../../runtime/errors.js";
import { packageVersion } from "../../runtime/version.js";
import type { Caller } from "../../transport/caller.js";
import { type ApiRequest, json, jsonWithList, type Reply, type Route } from "../../transport/route.js";
import { type ConfiguredRow, configuredRowOf, findRows, type RowSources, rowStates } from "../placement-rows.js";
import { byNamespace, viewRoute } from "../route-kinds.js";
import { visibleProblems, visibleView } from "../visible.js";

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

interface StatusSources extends RowSources {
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
  function* rowsOf(view: DispatchView, name: string | null): Iterable<ConfiguredRow> {
    for (const placement of view.placements((check) => !name || check.name === name))
      yield configuredRowOf(placement, sources);
  }
  const visibleRoute = (name: string, handle: (view: DispatchView, request: ApiRequest) => Reply): Route =>
    byNamespace(viewRoute(name, (request) => handle(visibleView(dispatched, request.caller), request)));
  return [
    visibleRoute("status", (view, { caller }) => json(summary(view, caller))),
    visibleRoute("runners", (view) => json({ runners: runners(view) })),
    visibleRoute("moves", (view) => json({ moves: view.recentMoves() })),
    visibleRoute("problems", (_, { query, caller }) => {
      const all = visibleProblems(problems(), caller).toSorted((a, b) => a.severity.localeCompare(b.severity));
      const limit = count(query, "limit", 1000, 10_000);
      return json({ problems: all.slice(0, limit), total: all.length } satisfies ProblemsReply);
    }),
    viewRoute("placements", async ({ query }) => {
      const state = query.get("state") ?? "";
      if (!["", ...rowStates].includes(state)) throw new UserError(`Give "state" as one of ${rowStates.join(", ")}.`);
      const range = { offset: count(query, "offset", 0, 1_000_000), limit: count(query, "limit", 100, 1000) };
      return json(await findRows(sources, { search: query.get("search") ?? "", state, ...range }));
    }),
    visibleRoute("clusterchecks", (view, { query, caller }) => {
      const head = { summary: summary(view, caller), runners: runners(view) };
      return jsonWithList(head, "placements", rowsOf(view, query.get("check")));
    }),
  ];
}

function count(query: URLSearchParams, key: string, fallback: number, max: number): number {
  const value = Number(query.get(key) ?? fallback);
  if (Number.isInteger(value) && value >= 0 && value <= max) return value;
  throw new UserError(`Give "${key}" as a whole number from 0 to ${max}.`);
}
