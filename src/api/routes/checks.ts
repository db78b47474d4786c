// The routes behind the status page's list of checks, and a check's own page.
import { parseSelector } from "../../integration/selector.js";
import { UserError } from "../../runtime/errors.js";
import { json, type Route, text } from "../../transport/route.js";
import { CheckFinder, detailOf } from "../checks/detail.js";
import { findPage, groupings, type ListPage, type ListQuery, replyOf, stateFilters } from "../checks/list.js";
import type { ListSources } from "../checks/rows.js";
import { SharedScans } from "../checks/shared-scans.js";
import { choiceIn, countIn } from "../query.js";
import { byNamespace, viewRoute } from "../route-kinds.js";

export function checkRoutes(sources: ListSources): Route[] {
  const finder = new CheckFinder(sources);
  const scans = new SharedScans<ListPage>(performance);
  return [
    viewRoute("placements", async ({ query, caller }) => {
      const wanted = listQueryOf(query);
      const key = JSON.stringify([String(query), caller.reads === "all" || [...caller.reads]]);
      const page = await scans.get(key, sources.view.totals().checks, () => findPage(sources, wanted, caller));
      return json(replyOf(page, sources));
    }),
    viewRoute("check", async ({ query, caller }) => {
      const id = query.get("id");
      if (!id) throw new UserError('Give "id" as the key or the identity of a check, from /muster/v1/placements.');
      const placement = await finder.find(id, caller);
      if (placement !== undefined) return json(detailOf(placement, sources, caller));
      return text("No check has this address. It may have been removed or renamed.", 404);
    }),
  ].map(byNamespace);
}

function listQueryOf(query: URLSearchParams): ListQuery {
  return {
    search: query.get("search") ?? "",
    match: parseSelector(query.get("match") ?? ""),
    state: choiceIn(query, "state", stateFilters),
    runner: query.get("runner") ?? "",
    group: choiceIn(query, "group", groupings),
    offset: countIn(query, "offset", 0, 1_000_000),
    limit: countIn(query, "limit", 100, 1000),
  };
}
