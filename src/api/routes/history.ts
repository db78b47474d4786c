import type { Alerting } from "../../alerting/alerting.js";
import type { HistoryFilter } from "../../alerting/history/queries.js";
import { numberReader, readBoolean, within } from "../../alerting/read.js";
import { parseSelector } from "../../integration/selector.js";
import { UserError } from "../../runtime/errors.js";
import { type ApiRequest, json, type Route } from "../../transport/route.js";
import { alertRoute } from "./alert-requests.js";

const defaultLimit = 100;
const maxLimit = 1000;

export function historyRoutes(alerting: Alerting): Route[] {
  return [
    alertRoute("incidents", "GET", "incidents", (request) => {
      const onlyOpen = within("open", () => readBoolean(request.query.get("open") || false));
      return json(alerting.history.incidents(filterOf(request), onlyOpen));
    }),
    alertRoute("incident", "GET", "incidents/:id", ({ params, caller }) =>
      json(alerting.history.incident(params.id ?? "", caller)),
    ),
    alertRoute("uptime", "GET", "uptime", async (request) => json(await alerting.history.uptime(filterOf(request)))),
    alertRoute("timeline", "GET", "timeline", ({ query, caller }) => {
      const check = query.get("check");
      if (!check) throw new UserError("Name a check, as in ?check=web.");
      return json(alerting.history.timeline(check, caller));
    }),
  ];
}

function filterOf({ query, caller }: ApiRequest): HistoryFilter {
  return {
    caller,
    check: query.get("check") || undefined,
    selector: within("match", () => parseSelector(query.get("match") ?? "")),
    limit: within("limit", () => numberReader(1, maxLimit, "whole")(query.get("limit") || defaultLimit)),
  };
}
