import * as v from "valibot";
import type { Alerting } from "../../alerting/alerting.js";
import type { CheckState } from "../../alerting/describe.js";
import type { ReactionStatus } from "../../alerting/metrics.js";
import type { Operations, Target } from "../../alerting/operations.js";
import { readStatus, within } from "../../alerting/read.js";
import type { Problem } from "../../integration/problem.js";
import { UserError } from "../../runtime/errors.js";
import { authorOf } from "../../transport/caller.js";
import { type ApiRequest, json, parseBody, type Reply, type Route, text } from "../../transport/route.js";
import { visibleProblems } from "../visible.js";
import { alertRoute, authorship, body, downtimeFields, readDowntime, scalar, words } from "./alert-requests.js";
import { type DowntimeRow, downtimeRoutes, downtimeRows } from "./downtimes.js";

export interface StatesReply {
  /** At most 1,000 of `total`. */
  readonly checks: readonly CheckState[];
  readonly total: number;
}

export interface AlertsReply extends StatesReply {
  /** Those by selector. Absent when the request names a check. */
  readonly downtimes?: readonly DowntimeRow[] | undefined;
  readonly reactions: readonly ReactionStatus[];
  readonly problems: readonly Problem[];
}

const maxListed = 1000;

const boolean = v.boolean("write true or false");
const target = { check: v.pipe(words(4096), v.nonEmpty("name a check")), all: v.optional(boolean) };
const recheckBody = body(target);
const stateBody = body({ ...target, state: scalar, output: v.optional(words(1000), "The state was set by hand.") });
const acknowledgementBody = body({ ...target, ...authorship, sticky: v.optional(boolean, false) });
const downtimeBody = body({
  ...target,
  ...downtimeFields,
  flexible: v.optional(scalar),
});
const resultBody = body({
  state: scalar,
  output: v.optional(v.string("write text"), ""),
  metrics: v.optional(v.record(v.string(), v.number("write a number"), "write an object of names and numbers"), {}),
});

type Command = (operations: Operations, request: ApiRequest) => CheckState[] | Promise<CheckState[]>;

export function alertRoutes(alerting: Alerting): Route[] {
  const command = (name: string, method: Route["method"], act: Command): Route =>
    alertRoute(`alerts_${name}`, method, `alerts/${name}`, async (request) =>
      json(listed(await act(alerting.operations, request))),
    );
  const passive = alertRoute("passive_result", "POST", "passive/:check+", (request) => submitResult(alerting, request));
  return [
    alertRoute("alerts", "GET", "alerts", async ({ query, caller }) => {
      const states = listed(alerting.operations.list(caller, query.get("check") || undefined));
      const problems = visibleProblems(alerting.problems(), caller).slice(0, maxListed);
      // Their counts and errors are about every team's notices.
      const reactions = caller.reads === "all" ? alerting.reactions() : [];
      const downtimes = query.get("check") ? undefined : await downtimeRows(alerting, caller);
      return json({ ...states, downtimes, reactions, problems } satisfies AlertsReply);
    }),
    command("recheck", "POST", (operations, request) =>
      operations.recheck({ ...parseBody(request, recheckBody), caller: request.caller }),
    ),
    command("state", "POST", (operations, request) => {
      const given = parseBody(request, stateBody);
      const status = within("state", () => readStatus(given.state));
      const { caller } = request;
      const output = caller.kind === "person" ? `${given.output} (set by ${caller.name})` : given.output;
      return operations.setState({ ...given, caller }, status, output);
    }),
    command("acknowledgement", "POST", (operations, request) => {
      const { caller } = request;
      const { check, all, author, ...details } = parseBody(request, acknowledgementBody);
      return operations.acknowledge({ check, all, caller }, { author: authorOf(caller, author), ...details });
    }),
    command("acknowledgement", "DELETE", (operations, request) => operations.unacknowledge(targetOf(request))),
    command("downtime", "POST", (operations, request) => {
      const { caller } = request;
      const given = parseBody(request, downtimeBody);
      const downtime = readDowntime({ ...given, author: authorOf(caller, given.author) }, alerting.clock.wall());
      return operations.scheduleDowntime({ ...given, caller }, downtime);
    }),
    command("downtime", "DELETE", (operations, request) =>
      operations.cancelDowntime(targetOf(request), request.query.get("id") ?? undefined),
    ),
    ...downtimeRoutes(alerting),
    { ...passive, access: alerting.passiveKey.mayMatch },
  ];
}

async function submitResult(alerting: Alerting, request: ApiRequest): Promise<Reply> {
  const token = request.headers.authorization?.slice("bearer ".length) ?? "";
  if (!(await alerting.passiveKey.matches(token))) return text("invalid session token", 403);
  const { state, output, metrics } = parseBody(request, resultBody);
  // As with a plugin, any other exit code is UNKNOWN.
  const status = /^-?\d+$/.test(String(state)) && !/^[0-3]$/.test(String(state)) ? 3 : state;
  const [after] = await alerting.operations.submit(request.params.check ?? "", {
    status: within("state", () => readStatus(status)),
    message: output,
    metrics: Object.entries(metrics).map(([name, value]) => ({ name, value, tags: [] })),
  });
  // The reply has only the state, since the webhook's key gives no right to see who acknowledged what.
  return json({ state: after?.state, type: after?.type });
}

function listed(states: readonly CheckState[]): StatesReply {
  return { checks: states.slice(0, maxListed), total: states.length };
}

function targetOf({ query, caller }: ApiRequest): Target {
  const check = query.get("check");
  if (!check) throw new UserError("Name a check, as in ?check=web.");
  return { check, caller, all: query.get("all") === "true" };
}
